"""A file of data, with the tables that describe its samples."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from fusedlogit._data.files.blocks import Files, read_blocks, shared_with
from fusedlogit._data.files.columns import to_frame
from fusedlogit._data.files.joins import join_samples, with_distinct_columns
from fusedlogit._data.files.matrices import MatrixSheet
from fusedlogit._data.files.reading import read_sheet
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._errors import InputError
from fusedlogit._matrices.plink import Genotypes


@dataclass(frozen=True)
class Sources:
    """The data and, in the same row order, the files of samples and what the data's file says."""

    data: Sheet
    samples: tuple[Sheet, ...]
    blocks: tuple[Sheet, ...] = ()  # any further files of features

    @property
    def sheets(self) -> tuple[Sheet, ...]:
        return (self.data, *self.blocks, *self.samples)

    @property
    def features(self) -> list[str]:
        return [name for sheet in (self.data, *self.blocks) for name in sheet.names]

    @property
    def origin(self) -> str:
        return ", ".join(f"{sheet.file} ({sheet.format})" for sheet in (self.data, *self.blocks))

    @property
    def notes(self) -> list[str]:
        return [note for sheet in self.sheets for note in sheet.notes]

    @property
    def genotypes(self) -> Genotypes | None:
        matrix = self.data.matrix if isinstance(self.data, MatrixSheet) else None
        return matrix if isinstance(matrix, Genotypes) else None

    @property
    def subjects(self) -> list[str] | None:
        """Whom each row is from, if the files show that someone has several."""
        return next((sheet.subjects for sheet in self.samples if sheet.subjects), None)

    def has(self, name: str) -> bool:
        return name in self.holder(name).positions

    def holder(self, name: str) -> Sheet:
        """The sheet to look in for a column."""
        return next((s for s in self.sheets if name in s.positions), (*self.samples, self.data)[0])

    def frame(
        self, names: Iterable[str], factors: Collection[str] = (), optional: Collection[str] = ()
    ) -> pd.DataFrame:
        """Only the `optional` columns may have missing values."""
        holders, frames = {name: self.holder(name) for name in names}, []
        for sheet in (*self.samples, self.data, *self.blocks):
            own = [name for name, holder in holders.items() if holder is sheet]
            if isinstance(sheet, MatrixSheet):
                frames.append(sheet.frame(own, factors))
            else:
                frames.append(to_frame(sheet, own, factors=factors, optional=optional))
        return frames[0] if len(frames) == 1 else pd.concat(frames, axis=1)

    def untyped(self) -> "Sources":
        """Forget the files' categories, for a model that knows its own."""
        data, *rest = (replace(sheet, categories={}) for sheet in self.sheets)
        return Sources(data, tuple(rest[len(self.blocks) :]), tuple(rest[: len(self.blocks)]))

    def with_variants(self, min_maf: float, min_call_rate: float) -> "Sources":
        """Only the variants that pass these limits."""
        if (calls := self.genotypes) is None:
            raise InputError(f"--min-maf and --min-call-rate need a PLINK file, not {self.origin}.")
        passing = calls.filter(min_maf=min_maf, min_call_rate=min_call_rate).variants
        data = self.data.without(set(self.data.names).difference(passing))
        count = f"{len(data.names):,} of {len(self.data.names):,}"
        return replace(self, data=data.noting(f"{count} variants pass the filters."))


def read_sources(
    file: Files,
    samples: Sequence[str | Path],
    *,
    worksheet: str | None,
    decimal: str | None,
    header: bool | None,
    features_in_rows: bool | None,
    id_column: str | None,
    drop: Collection[str],
    keep: Collection[str],
    phenotypes: Collection[str] | None = None,
    allow_absent: bool = False,
    duplicates: str | None = None,
    columns_of: Files | None = None,
) -> Sources:
    """With `allow_absent`, a sample that a file of samples lacks gets missing values.

    `phenotypes` are the columns that may be cases and controls in PLINK's coding.
    """
    read = partial(read_sheet, decimal=decimal, keep=keep, phenotypes=phenotypes)
    # Turned data has its samples' names in the header, so --id may be meant for their files. Those
    # are read first to find out. Otherwise the data comes first, as PLINK's tables need its people.
    described = [_read_samples(read, name, id_column) for name in samples if features_in_rows]
    is_key_of_samples = any(sheet.row_names_from == id_column for sheet in described)
    layout = {"header": header, "features_in_rows": features_in_rows, "duplicates": duplicates}
    read_data = partial(read, **layout, id_column=None if is_key_of_samples else id_column)
    blocks = read_blocks(file, partial(read_data, worksheet=worksheet), drop, keep, allow_absent)
    if columns_of is not None:
        read_other = partial(read, **layout | {"duplicates": "number"})
        blocks = shared_with(blocks, file, columns_of, read_other, keep)
    data, *blocks = blocks
    read = partial(read, people=data.people or ())
    described = described or [_read_samples(read, name, id_column) for name in samples]
    elsewhere = {name for sheet in described for name in (*sheet.names, *sheet.identifiers)}
    for name in set(data.not_dropped) - elsewhere:
        data.find(name, "--drop")
    # A column that both files have, and that the model uses, is dropped only from the data.
    dropped = set(drop).difference(keep).union(data.not_dropped)
    keys = {sheet.row_names_from for sheet in (data, data.about, *described) if sheet}
    if id_column and id_column not in keys and (data.about or data.row_names_from):
        raise InputError(
            f"{data.file} ({data.format}) has no column {id_column!r} of names, which --id needs."
        )
    if data.about is not None and not data.names:
        raise InputError(
            f"{data.file} describes {len(data.row_names or ()):,} samples, but has no "
            "measurements. GEO keeps those of sequencing in supplementary files: give that table "
            "as the data, with --features-in-rows, and this one as --samples."
        )
    joined = []
    for sheet in described:
        data, sheet = join_samples(data, sheet.without(dropped), allow_absent)
        joined.append(sheet)
    return Sources(data, with_distinct_columns(data, joined, keep), tuple(blocks))


def _read_samples(read: Callable[..., Sheet], file: str | Path, id_column: str | None) -> Sheet:
    """`id_column` names the rows of those files that have it."""
    sheet = read(file)
    own = sheet.about or sheet
    if id_column and id_column in (*own.names, *own.identifiers):
        sheet = read(file, id_column=id_column)
    return sheet.about or sheet
