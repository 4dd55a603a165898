"""The files that a command reads its rows from."""

from argparse import Namespace
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import pandas as pd

from fusedlogit._cli.console import Console
from fusedlogit._data.files import Sheet, join_samples, read_sheet
from fusedlogit._data.files.gaps import to_frame_with_gaps
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError


@dataclass(frozen=True)
class Sources:
    """The data file and, in the same row order, the file of samples."""

    data: Sheet
    samples: Sheet | None

    def has(self, name: str) -> bool:
        return name in self.holder(name).positions

    def holder(self, name: str) -> Sheet:
        """The sheet to look in for a column."""
        return self.data if self.samples is None or name in self.data.positions else self.samples

    def frame(
        self, names: Iterable[str], factors: Collection[str] = (), optional: Collection[str] = ()
    ) -> pd.DataFrame:
        """Only the `optional` columns may have missing values."""
        names = list(names)
        frames = [
            to_frame_with_gaps(
                sheet,
                [name for name in names if self.holder(name) is sheet],
                factors=factors,
                optional=optional,
            )
            for sheet in (self.samples, self.data)
            if sheet is not None
        ]
        return frames[0] if len(frames) == 1 else pd.concat(frames, axis=1)

    def untyped(self) -> "Sources":
        """Forget Parquet's categories, for a model that knows its own."""
        samples = self.samples and replace(self.samples, categories={})
        return Sources(replace(self.data, categories={}), samples)


def read_sources(arguments: Namespace, console: Console, keep: Collection[str]) -> Sources:
    """Read DATA and --samples. The columns in `keep` are never taken for row names."""
    samples, id_column = None, arguments.id
    if arguments.samples is not None:
        samples = read_sheet(arguments.samples, decimal=arguments.decimal, keep=keep)
        if id_column in samples.positions:
            samples = read_sheet(samples.file, decimal=arguments.decimal, id_column=id_column)
        if arguments.features_in_rows and id_column == samples.row_names_from:
            id_column = None  # the data has its samples' names in the header
    data = read_sheet(
        arguments.data,
        worksheet=arguments.sheet,
        decimal=arguments.decimal,
        features_in_rows=arguments.features_in_rows,
        id_column=id_column,
        drop=arguments.drop,
        keep=keep,
    )
    if samples is not None:
        data, samples = join_samples(data, samples)
        if both := [name for name in samples.names if name in data.positions and name in keep]:
            raise InputError(
                f"Both {data.file} and {samples.file} have {listing(both)}. "
                "Leave out the data's with --drop."
            )
    for sheet in (data, samples):
        if sheet is not None:
            console.note(*sheet.notes)
    return Sources(data, samples)
