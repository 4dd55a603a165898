"""A file's table with named rows and columns."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fusedlogit._data.messages import suggestion
from fusedlogit._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad"))


@dataclass(frozen=True)
class Sheet:
    """Samples in rows and variables in columns, whichever way the file has them; still text."""

    file: str
    format: str
    names: list[str]
    text: np.ndarray
    lines: np.ndarray  # the file's row for each sample or, if transposed, for each variable
    decimal: str
    row_names: list[str] | None = None
    row_names_from: str | None = None  # the column, if it has a name
    transposed: bool = False
    categories: dict[str, "pd.CategoricalDtype"] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # all that was left out or assumed, for the user to see

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.names)}

    def find(self, name: str, wanted_by: str) -> int:
        """The position of a column, or an error that suggests what was meant."""
        if name in self.positions:
            return self.positions[name]
        kind = "row" if self.transposed else "column"
        hint = suggestion(name, self.names)
        raise InputError(f"{self.file} has no {kind} {name!r}, which {wanted_by} needs. {hint}")

    def where(self, i: int, j: int) -> str:
        """A cell, as the user would look for it."""
        if self.transposed and self.row_names is not None:
            return f"row {self.lines[j]}, column {self.row_names[i]!r}"
        return f"row {self.lines[i]}"

    def without(self, names: Iterable[str]) -> "Sheet":
        """The sheet less some columns."""
        dropped = set(names)
        keep = [j for j, name in enumerate(self.names) if name not in dropped]
        if len(keep) == len(self.names):
            return self
        return replace(
            self,
            names=[self.names[j] for j in keep],
            text=take_columns(self.text, keep),
            lines=self.lines[keep] if self.transposed else self.lines,
        )

    def noting(self, *notes: str) -> "Sheet":
        return replace(self, notes=(*self.notes, *notes))


def take_columns(text: np.ndarray, columns: Sequence[int] | np.ndarray) -> np.ndarray:
    """Columns in ascending order: a view if they are adjacent, as text copies slowly."""
    if len(columns) and columns[-1] - columns[0] == len(columns) - 1:
        return text[:, columns[0] : columns[-1] + 1]
    return text[:, np.asarray(columns, dtype=int)]


def tidy(cell: str) -> str:
    """One spelling for text that looks the same: composed accents, single ordinary spaces."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    return " ".join(cell.split())
