"""A file of data, with the tables that describe its samples."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from fusedlogit._data.files.columns import to_frame
from fusedlogit._data.files.joins import join_samples
from fusedlogit._data.files.matrices import MatrixSheet
from fusedlogit._data.files.reading import read_sheet
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError
from fusedlogit._matrices.plink import Genotypes


@dataclass(frozen=True)
class Sources:
    """The data and, in the same row order, a file of samples and what the data's file says."""

    data: Sheet
    samples: tuple[Sheet, ...]

    @property
    def notes(self) -> list[str]:
        return [note for sheet in (self.data, *self.samples) for note in sheet.notes]

    @property
    def genotypes(self) -> Genotypes | None:
        matrix = self.data.matrix if isinstance(self.data, MatrixSheet) else None
        return matrix if isinstance(matrix, Genotypes) else None

    def has(self, name: str) -> bool:
        return name in self.holder(name).positions

    def holder(self, name: str) -> Sheet:
        """The sheet to look in for a column."""
        sheets = (self.data, *self.samples)
        return next((s for s in sheets if name in s.positions), sheets[bool(self.samples)])

    def frame(
        self, names: Iterable[str], factors: Collection[str] = (), optional: Collection[str] = ()
    ) -> pd.DataFrame:
        """Only the `optional` columns may have missing values."""
        holders, frames = {name: self.holder(name) for name in names}, []
        for sheet in (*self.samples, self.data):
            own = [name for name, holder in holders.items() if holder is sheet]
            if isinstance(sheet, MatrixSheet):
                frames.append(sheet.frame(own, factors))
            else:
                frames.append(to_frame(sheet, own, factors=factors, optional=optional))
        return frames[0] if len(frames) == 1 else pd.concat(frames, axis=1)

    def untyped(self) -> "Sources":
        """Forget the files' categories, for a model that knows its own."""
        data, *samples = (replace(sheet, categories={}) for sheet in (self.data, *self.samples))
        return Sources(data, tuple(samples))


def read_sources(
    file: str | Path,
    samples: str | Path | None,
    *,
    worksheet: str | None,
    decimal: str | None,
    header: bool | None,
    features_in_rows: bool | None,
    id_column: str | None,
    drop: Collection[str],
    keep: Collection[str],
    allow_absent: bool = False,
) -> Sources:
    """With `allow_absent`, a sample that the file of samples lacks gets missing values."""
    described = None if samples is None else _read_samples(samples, decimal, id_column, keep)
    is_key_of_samples = described is not None and id_column == described.row_names_from
    # A column that both files have, and that the model uses, is dropped only from the data.
    dropped = set(drop).difference(keep).intersection(described.names if described else ())
    described = described and described.without(dropped)
    data = read_sheet(
        file,
        worksheet=worksheet,
        decimal=decimal,
        header=header,
        features_in_rows=features_in_rows,
        # Turned data has its samples' names in the header.
        id_column=None if features_in_rows and is_key_of_samples else id_column,
        drop=drop,
        keep=keep,
        elsewhere=dropped,
    )
    keys = {sheet.row_names_from for sheet in (data, data.about, described) if sheet}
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
    others = [] if data.about is None else [data.about]
    if described is not None:
        data, described = join_samples(data, described, allow_absent)
        others.insert(0, described)
    for sheet in others:
        if both := [name for name in sheet.names if name in data.positions and name in keep]:
            raise InputError(
                f"Both {data.file} and the samples of {sheet.file} have {listing(both)}. "
                "Leave out the data's with --drop."
            )
    return Sources(data, tuple(others))


def _read_samples(
    file: str | Path, decimal: str | None, id_column: str | None, keep: Collection[str]
) -> Sheet:
    sheet = read_sheet(file, decimal=decimal, keep=keep)
    if id_column in (sheet.about or sheet).positions:
        sheet = read_sheet(file, decimal=decimal, id_column=id_column)
    return sheet.about or sheet
