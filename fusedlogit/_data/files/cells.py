"""The grid of text that every file format is read into."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fusedlogit._runtime.memory import refuse_if_too_large

if TYPE_CHECKING:
    import pandas as pd

TEXT = np.dtypes.StringDType()
_BYTES_PER_CELL = 48  # the text, a copy of it, and the number in two tables


@dataclass(frozen=True)
class Cells:
    """A file's cells without surrounding spaces; short rows are padded with empty cells."""

    text: np.ndarray
    lengths: np.ndarray  # of each row before padding
    lines: np.ndarray  # each row's number, as an editor or a spreadsheet shows it
    format: str
    decimal: str | None = None  # known beforehand for formats that store numbers as numbers
    delimiter: str | None = None
    categories: dict[str, "pd.CategoricalDtype"] = field(default_factory=dict)  # by column
    notes: tuple[str, ...] = ()


def stack(rows: Iterable[Sequence[str]], height: int, file: str) -> tuple[np.ndarray, np.ndarray]:
    """The padded grid of at most `height` rows, and the length of each."""
    text, lengths = np.empty((height, 0), dtype=TEXT), []
    for i, row in enumerate(rows):
        if len(row) > text.shape[1]:
            width = max(len(row), text.shape[1] * 5 // 4)
            check_size(file, cells=height * width)
            text, earlier = np.empty((height, width), dtype=TEXT), text[:i]
            text[:i, : earlier.shape[1]] = earlier
        text[i, : len(row)] = _stripped(row)
        lengths.append(len(row))
    return text[: len(lengths)], np.array(lengths, dtype=int)


def _stripped(row: Sequence[str]) -> Sequence[str]:
    # Most rows hold no space at all, and one look at the whole row is ten times as fast.
    whole = "".join(row)
    if whole.isascii() and not any(space in whole for space in " \t\n\r"):
        return row
    return [cell.strip() for cell in row]


def check_size(file: str, *, cells: int = 0, characters: int = 0) -> None:
    """Refuse a file that cannot be held in memory, before trying to."""
    refuse_if_too_large(
        cells * _BYTES_PER_CELL + 4 * characters,
        f"Reading {file}",
        "Use fewer rows or columns, or pass a memory map in Python.",
    )
