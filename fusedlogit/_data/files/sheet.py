"""A file's table with named rows and columns, and the guards that all readers share."""

import importlib
from collections.abc import Generator, Iterable
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Int

from fusedlogit._data.files.cells import Cells, find_decimal
from fusedlogit._data.messages import suggestion
from fusedlogit._errors import InputError
from fusedlogit._runtime.memory import refuse_if_too_large

# "None" and "-" are not here: they are ordinary levels of a treatment or a receptor.
_MISSING = {"", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "#N/A", "NaT"}
_MISSING |= {"?", "n.a.", "N.A.", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"}

Person = tuple[str, str]  # PLINK's IDs of the family and of the individual


@dataclass(frozen=True)
class Sheet:
    """Samples in rows and variables in columns. Until it has `names`, it is the file as it lies."""

    file: str
    format: str
    cells: Cells
    lines: Int[np.ndarray, " m"]  # the file's row for each sample or, if transposed, variable
    names: list[str] = field(default_factory=list)
    decimal: str = "."
    needs_vote: bool = True  # False if no cell can have a decimal comma
    row_names: list[str] | None = None
    row_names_from: str | None = None  # the column, if it has a name
    identifiers: tuple[str, ...] = ()  # columns that tell rows apart, and are data only on request
    people: list[Person] | None = None  # for each row, if the file has both of PLINK's IDs
    subjects: list[str] | None = None  # whom each row is from, if someone has several
    is_text: bool = False
    is_plink: bool = False  # whether PLINK's codes for a missing value apply
    transposed: bool = False
    categories: dict[str, pd.CategoricalDtype] = field(default_factory=dict)
    missing: frozenset[str] = frozenset(_MISSING)
    about: "Sheet | None" = None  # what the file itself says about its samples
    not_dropped: tuple[str, ...] = ()  # names that were to be dropped, but are not in this file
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

    def column(self, j: int) -> list[str]:
        return self.cells[:, j].strings()

    def where(self, i: int, j: int) -> str:
        """A cell, as the user would look for it."""
        if self.transposed and self.row_names is not None:
            return f"row {self.lines[j]}, column {self.row_names[i]!r}"
        return f"row {self.lines[i]}"

    def rows(self, index: np.ndarray | slice) -> Self:
        lines = self.lines if self.transposed else self.lines[index]
        return replace(self, cells=self.cells[index], lines=lines)

    def without(self, names: Iterable[str]) -> Self:
        """The sheet less some columns."""
        if not (dropped := self.positions.keys() & names):
            return self
        keep = [j for j, name in enumerate(self.names) if name not in dropped]
        kept, lines = [self.names[j] for j in keep], self.lines[keep if self.transposed else ...]
        return replace(self, names=kept, cells=self.cells[:, keep], lines=lines)

    def with_column(self, name: str, values: list[str]) -> Self:
        """With a further column of text, as the first."""
        text = self.cells.text
        places = np.column_stack([len(text) + np.arange(len(values)), self.cells.places])
        text = pa.concat_arrays([text, pa.array(values, text.type)])
        lines = np.r_[self.lines[:1], self.lines] if self.transposed else self.lines
        cells = replace(self.cells, places=places, text=text)
        return replace(self, names=[name, *self.names], cells=cells, lines=lines)

    def renamed(self, old: str, new: str) -> Self:
        names = [new if name == old else name for name in self.names]
        categories = {new if name == old else name: t for name, t in self.categories.items()}
        return replace(self, names=names, categories=categories)

    def with_gaps(self, pattern: str) -> Self:
        """With a format's own words for a missing value, however this file spells them."""
        return replace(self, missing=self.missing | self.cells.matching(pattern))

    def with_decimal(self, decimal: str | None) -> Self:
        """With this decimal mark, or else the one that its text shows."""
        n, step = len(self.cells.places) * self.needs_vote, 1 + 20_000 // max(1, len(self.names))
        parts = (self.cells[i : i + step].as_arrow() for i in range(0, n, step))
        decimal = decimal or find_decimal(parts, "semicolons" in self.format, self.file)
        kind = self.format + ", decimal commas" * (decimal == ",")
        return replace(self, decimal=decimal, format=kind)

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *(f"{self.file}: {note}" for note in notes)))


def check_size(file: str, *, cells: int = 0, characters: int = 0) -> None:
    """Refuse a file that cannot be held in memory, before trying to."""
    cure = "Use fewer rows or columns, or pass a memory map in Python."
    refuse_if_too_large(48 * cells + 4 * characters, f"Reading {file}", cure)


@contextmanager
def reading_with(module: str, extra: str, file: str, kind: str) -> Generator[ModuleType]:
    """Import the optional library that a format needs, or say how to install it.

    Whatever is raised while it reads becomes one message about the file.
    """
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {file} ({kind}) needs {module}. Run: pip install 'fusedlogit[{extra}]'"
        ) from None
    try:
        yield library
    except (InputError, MemoryError):
        raise
    except Exception as error:  # their parsers meet a damaged file with errors of every type
        raise InputError(
            f"{file} cannot be read as {kind} ({error!r}). Copy it again, or save it as CSV."
        ) from error
