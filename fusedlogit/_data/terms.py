"""Terms that are more than a numeric column: factors, transforms and interactions."""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from fusedlogit._data.columns import Column, is_number, label_array, reads_as_number
from fusedlogit._data.expressions import variable_from_state
from fusedlogit._data.messages import in_row, shown
from fusedlogit._data.state import labels_from_state, levels_to_state
from fusedlogit._data.variables import Variable
from fusedlogit._errors import InputError

Coding = Literal["numbers", "every_level", "drop_first", "steps"]

_LEAVE_OUT = 'Drop it from the table, or leave it out with a formula such as "y ~ . - name".'
_MISSING_MARKS = {"na", "n/a", "n.a.", "nan", "nd", "n.d.", "null", "#n/a", "?", "-", "."}
_MOST_NUMBERED_LEVELS = 10
_MISSING_LEVEL = "(missing)"


@dataclass(frozen=True, eq=False)
class EncodedVariable:
    """One variable of a term, and how it becomes columns."""

    variable: Variable
    coding: Coding = "numbers"
    levels: np.ndarray | None = None
    width: int = 1

    def names(self) -> list[str]:
        name = self.variable.text
        if self.levels is None:
            return [name] if self.width == 1 else [f"{name}[{j + 1}]" for j in range(self.width)]
        sign = ">=" if self.coding == "steps" else ""
        return [f"{name}[{sign}{level}]" for level in self.levels[-self.width :]]

    def encode(
        self, column: Column, codes: np.ndarray | None, holes: np.ndarray
    ) -> Float[np.ndarray, "n width"]:
        """The columns. `codes` are the rows' levels, where training has found them already.

        A hole gets the level for missing values if there is one, and otherwise NaN.
        """
        is_empty = holes.all()
        if self.levels is None:
            block = 0 if is_empty else column.numbers().reshape(len(column), self.width)
            return np.where(holes[:, None], np.full(self.width, np.nan), block)
        if codes is None:
            codes = np.zeros(len(holes), int) if is_empty else column.codes(self.levels, "level")
        if self.levels[-1] == _MISSING_LEVEL:
            codes, holes = np.where(holes, len(self.levels) - 1, codes), holes & False
        kept = np.arange(len(self.levels))[-self.width :]
        block = codes[:, None] >= kept if self.coding == "steps" else codes[:, None] == kept
        return np.where(holes[:, None], np.nan, block)

    def to_state(self) -> dict[str, object]:
        return {
            "variable": self.variable.to_state(),
            "coding": self.coding,
            "levels": levels_to_state(self.levels),
            "width": self.width,
        }

    @staticmethod
    def from_state(state: dict[str, Any]) -> "EncodedVariable":
        variable, levels = variable_from_state(state["variable"]), state["levels"]
        return EncodedVariable(
            variable, state["coding"], labels_from_state(levels), int(state["width"])
        )


@dataclass(frozen=True, eq=False)
class FormulaTerm:
    """The products of its parts' columns."""

    parts: tuple[EncodedVariable, ...]

    @property
    def label(self) -> str:
        return ":".join(part.variable.text for part in self.parts)

    @property
    def source(self) -> str:
        """The one column that the term is made from, or else its label."""
        columns = {name for part in self.parts for name in part.variable.columns}
        return columns.pop() if len(columns) == 1 else self.label

    @property
    def width(self) -> int:
        return prod(part.width for part in self.parts)

    def names(self) -> list[str]:
        return [":".join(names) for names in product(*(part.names() for part in self.parts))]


def factor_part(
    variable: Variable, levels: np.ndarray, *, ordered: bool, penalized: bool, has_margin: bool
) -> EncodedVariable:
    """Code a factor. Without the term's margin in the model, no level can be the baseline."""
    if len(levels) == 1 or not has_margin:
        return EncodedVariable(variable, "every_level", levels, len(levels))
    if ordered:
        return EncodedVariable(variable, "steps", levels, len(levels) - 1)
    if len(levels) == 2 or not penalized:
        return EncodedVariable(variable, "drop_first", levels, len(levels) - 1)
    return EncodedVariable(variable, "every_level", levels, len(levels))


def factor_levels(
    column: Column, used: np.ndarray | None, holes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A factor's levels and codes, after refusing columns that only look like factors.

    Holes get a level of their own, but not in an ordered factor, where it would have no place.
    """
    used = np.ones(len(column), bool) if used is None else used
    has_holes, used = (used & holes).any(), used & ~holes if (used & ~holes).any() else used
    first = column.values.flat[0]
    if column.levels is None and (column.values.dtype.kind in "mMc" or hasattr(first, "isoformat")):
        raise InputError(
            f"{column.what} holds values such as {shown(first)}, which are neither real numbers "
            f"nor labels. Convert it to numbers (days since a start, for dates). Or: {_LEAVE_OUT}"
        )
    levels, codes = column.factorize(used)
    if column.levels is None:
        _refuse_spoilt_numbers(column, levels.tolist())
    if len(levels) == used.sum() > 2 and not column.ordered and levels.dtype.kind in "OUS":
        raise InputError(
            f"{column.what} has a different value in every row, so it is an identifier and not a "
            f"feature. {_LEAVE_OUT}"
        )
    if has_holes and not column.ordered:
        levels = label_array([*levels.tolist(), _MISSING_LEVEL])
    return levels, codes


def _refuse_spoilt_numbers(column: Column, levels: list[object]) -> None:
    """One "n.d." makes a reader deliver a whole column of measurements as text."""
    numbers = [level for level in levels if is_number(level) or reads_as_number(level)]
    words = set(levels).difference(numbers)
    measured = len(numbers) > _MOST_NUMBERED_LEVELS or not all(
        float(str(level).replace(",", ".")).is_integer() for level in numbers if level not in (0, 1)
    )
    only_marks = bool(words) and all(str(word).strip().lower() in _MISSING_MARKS for word in words)
    if len(numbers) <= len(words) or not (measured or only_marks):
        return
    cure = "If it is a factor, make it categorical."
    if not words:
        raise InputError(
            f"{column.what} holds numbers stored as text, such as {shown(numbers[0])}. Convert it "
            f"to numbers, or drop it if it is an identifier. {cure}"
        )
    row = next(i for i, cell in enumerate(column.values.tolist()) if cell in words)
    raise InputError(
        f"{column.what} holds numbers, but has {shown(column.values[row])} {in_row(row)}. "
        f"Correct that cell and convert the column to numbers. {cure}"
    )
