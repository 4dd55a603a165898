"""The recipe that turns a table into a feature matrix, learnt once and applied to new tables.

`ModelTerms` is a list of terms. A term is a numeric column, or a `FormulaTerm`: the product of some
`EncodedVariable`s, each of which is a factor, a transform or a column.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, product
from math import prod
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from fusedlogit._data.arrays import CheckedMatrix, require_finite, side_by_side
from fusedlogit._data.columns import Column, is_number, label_array, reads_as_number
from fusedlogit._data.messages import in_row, listing, shown
from fusedlogit._data.state import labels_from_state, levels_to_state
from fusedlogit._data.tables import Stored, Table
from fusedlogit._data.variables import Variable, variable_from_state
from fusedlogit._errors import InputError
from fusedlogit._runtime.memory import refuse_if_too_large

Coding = Literal["numbers", "every_level", "drop_first", "steps"]

_LEAVE_OUT = 'Drop it from the table, or leave it out with a formula such as "y ~ . - name".'
_MISSING_MARKS = {"na", "n/a", "n.a.", "nan", "nd", "n.d.", "null", "#n/a", "?", "-", "."}
_MOST_NUMBERED_LEVELS = 10
_MISSING_LEVEL = "(missing)"
# `C(site)` has the levels of its column; `C(np.where(age > 60, "old", "young"))` has its own.
_PLAIN_FACTOR = re.compile(r"""C\(\s*(`[^`]+`|[\w.]+|Q\([^)]+\))\s*[,)]""")

# A term as the user asked for it: a column's name, or the variables to multiply.
WantedTerm: TypeAlias = str | tuple[Variable, ...]


class Reading(NamedTuple):
    """A variable's values in one table, with its levels if it is a factor being learnt."""

    variable: Variable
    column: Column  # a hole holds the value of a complete row, if there is one
    holes: np.ndarray
    levels: np.ndarray | None = None
    codes: np.ndarray | None = None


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

    @property
    def column(self) -> str:
        """The variable's text, but just the column for `C(column)`, whose levels are its values."""
        columns = self.variable.columns
        is_column = len(columns) == 1 and _PLAIN_FACTOR.match(self.variable.text)
        return columns[0] if is_column else self.variable.text

    @property
    def has_missing_level(self) -> bool:
        """Whether a missing value is a level of its own, which is then the last."""
        return self.levels is not None and self.levels[-1] == _MISSING_LEVEL

    def labels(self) -> list[str]:
        """The names in plain words, for readers."""
        if self.levels is None:
            return self.names()
        sign = " ≥ " if self.coding == "steps" else ": "
        against = f" against {self.levels[0]}" * (self.coding == "drop_first")
        return [f"{self.column}{sign}{level}{against}" for level in self.levels[-self.width :]]

    def encode(self, reading: Reading) -> Float[np.ndarray, "n width"]:
        """The columns. A hole gets the level for missing values if there is one, or else NaN."""
        _, column, holes, _, codes = reading  # only the training table comes with its codes
        is_empty = holes.all()
        if self.levels is None:
            block = 0 if is_empty else column.numbers().reshape(len(column), self.width)
            return np.where(holes[:, None], np.full(self.width, np.nan), block)
        if codes is None:
            codes = np.zeros(len(holes), int) if is_empty else column.codes(self.levels, "level")
        if self.has_missing_level:
            codes, holes = np.where(holes, len(self.levels) - 1, codes), holes & False
        kept = np.arange(len(self.levels))[-self.width :]
        block = codes[:, None] >= kept if self.coding == "steps" else codes[:, None] == kept
        return np.where(holes[:, None], np.nan, block)

    def to_state(self) -> dict[str, object]:
        coded = {"variable": self.variable.to_state(), "levels": levels_to_state(self.levels)}
        return vars(self) | coded

    @staticmethod
    def from_state(state: dict[str, Any]) -> "EncodedVariable":
        levels = labels_from_state(state["levels"])
        variable = variable_from_state(state["variable"])
        return EncodedVariable(variable, state["coding"], levels, int(state["width"]))


@dataclass(frozen=True, eq=False)
class FormulaTerm:
    """The products of its parts' columns."""

    parts: tuple[EncodedVariable, ...]

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(part.variable for part in self.parts)

    @property
    def width(self) -> int:
        return prod(part.width for part in self.parts)

    def names(self) -> list[str]:
        return [":".join(names) for names in product(*(part.names() for part in self.parts))]

    def labels(self) -> list[str]:
        return [" × ".join(labels) for labels in product(*(part.labels() for part in self.parts))]


def _coding(n_levels: int, is_ordered: bool, is_penalized: bool, has_margin: bool) -> Coding:
    """How to code a factor in a term.

    The margin is the same term without this factor: `a` for `a:f`, and the intercept for `f`.
    Unless the model has it, no level can be the baseline.
    """
    if n_levels == 1 or not has_margin:
        return "every_level"
    if is_ordered:
        return "steps"
    return "every_level" if is_penalized and n_levels > 2 else "drop_first"


def _factor_levels(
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


@dataclass(frozen=True, eq=False)
class ModelTerms:
    """Terms in order. A plain numeric column is just its name, so that 20,000 cost little."""

    terms: tuple[str | FormulaTerm, ...]

    @cached_property
    def coded(self) -> dict[int, FormulaTerm]:
        """The terms that are not plain columns, by position."""
        return {i: term for i, term in enumerate(self.terms) if type(term) is FormulaTerm}

    @cached_property
    def widths(self) -> np.ndarray:
        widths = np.ones(len(self.terms), dtype=np.intp)
        widths[list(self.coded)] = [term.width for term in self.coded.values()]
        return widths

    @cached_property
    def feature_names(self) -> tuple[str, ...]:
        return self._per_feature(FormulaTerm.names)

    @cached_property
    def plain_names(self) -> tuple[str, ...]:
        """For readers: "size: 20-50", where the feature is named "C(size, levels=...)[20-50]"."""
        return self._per_feature(FormulaTerm.labels)

    @cached_property
    def sources(self) -> tuple[str, ...]:
        return self._per_feature(lambda term: [source_of(term.variables)] * term.width)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The term of each feature."""
        return self._per_feature(lambda term: [label_of(term.variables)] * term.width)

    def _per_feature(self, describe: Callable[[FormulaTerm], list[str]]) -> tuple[str, ...]:
        """The name of each plain column, and what `describe` gives for each other term."""
        names: list[Any] = []
        start = 0
        for i, term in self.coded.items():
            names += [*self.terms[start:i], *describe(term)]
            start = i + 1
        return (*names, *self.terms[start:])  # pyright: ignore[reportReturnType]

    @property
    def parts(self) -> list[EncodedVariable]:
        """The variables of the terms that are not plain columns."""
        return [part for term in self.coded.values() for part in term.parts]

    def needing(self, features: np.ndarray) -> "tuple[ModelTerms, np.ndarray]":
        """Only the terms that these features come from, and the features' places in its matrix."""
        term_of = np.repeat(np.arange(len(self.terms)), self.widths)
        kept = np.unique(term_of[features])
        places = np.searchsorted(np.flatnonzero(np.isin(term_of, kept)), features)
        return ModelTerms(tuple(self.terms[i] for i in kept.tolist())), places

    @property
    def columns(self) -> list[str]:
        """Those of the table that it reads."""
        return columns_of(t if isinstance(t, str) else t.variables for t in self.terms)

    def matrix(
        self, table: Table, readings: dict[str, Reading] | None = None, allow_nan: bool = False
    ) -> CheckedMatrix:
        """The features of a table, whose columns may come in any order."""
        plain = [term for term in self.terms if isinstance(term, str)]
        if (stored := table.stored(plain, allow_nan, readings is not None)) is not None:
            return self._beside(stored, table, readings, allow_nan)
        if not self.coded:
            return table.numbers(plain, allow_nan)
        if readings is None:
            table.positions(self.columns)
            readings = _read(table, [part.variable for part in self.parts], allow_nan)
        self._require_memory(table.n_rows)
        X = np.empty((table.n_rows, self.widths.sum()), order="F")
        starts = np.cumsum(self.widths) - self.widths
        X[:, np.delete(starts, list(self.coded))] = table.numbers(plain, allow_nan)
        for i, term in self.coded.items():
            block = np.ones((table.n_rows, 1))
            for part in term.parts:
                columns = part.encode(readings[part.variable.text])
                with np.errstate(over="ignore", invalid="ignore"):
                    block = block[:, :, None] * columns[:, None, :]
                block = block.reshape(table.n_rows, block.shape[1] * block.shape[2])
            X[:, starts[i] : starts[i] + term.width] = block
        if any(len(term.parts) > 1 for term in self.coded.values()):
            require_finite(X, self.feature_names, allow_nan)
        return X

    def _beside(
        self, stored: Stored, table: Table, readings: dict[str, Reading] | None, allow_nan: bool
    ) -> CheckedMatrix:
        """The plain columns that stay sparse or on disk, with the other terms in their places."""
        names, block = set(stored[0]), stored[1]
        is_other = np.array([term not in names for term in self.terms])
        if not is_other.any():
            return block
        others = ModelTerms(tuple(compress(self.terms, is_other)))
        source = np.argsort(np.repeat(is_other, self.widths), kind="stable")
        return side_by_side(block, others.matrix(table, readings, allow_nan), np.argsort(source))

    def _require_memory(self, n_rows: int) -> None:
        p = sum(self.widths.tolist())
        widest = max(self.coded.values(), key=lambda term: term.width)
        refuse_if_too_large(
            16.0 * n_rows * p,  # the matrix, and the engine's copy
            f"Expanding the table to {n_rows:,} rows by {p:,} features",
            f"{shown(label_of(widest.variables))} alone has {widest.width:,} columns. Merge rare "
            "levels, or pass a sparse matrix.",
        )

    def to_state(self) -> list[str | list[dict[str, object]]]:
        return [t if isinstance(t, str) else [p.to_state() for p in t.parts] for t in self.terms]

    @staticmethod
    def from_state(state: Sequence[str | list[dict[str, object]]]) -> "ModelTerms":
        restore = EncodedVariable.from_state
        terms = (t if isinstance(t, str) else FormulaTerm(tuple(map(restore, t))) for t in state)
        return ModelTerms(tuple(terms))


def learn_design(
    table: Table,
    requests: Sequence[WantedTerm],
    free: np.ndarray,
    used: np.ndarray | None,
    baseline: bool,
    allow_nan: bool,
) -> tuple[ModelTerms, CheckedMatrix]:
    """The design and matrix of a training table.

    `free` marks the requests that no penalty touches. Levels and the states of transforms come
    from the `used` rows alone, so that a row of weight zero is as good as absent. Without a
    `baseline`, the first factor keeps every level and so stands in for the intercept, as in R.
    """
    is_name = np.array([type(request) is str for request in requests], dtype=bool)
    names: list[Any] = [request for request in requests if type(request) is str]
    plain = is_name.copy()
    plain[is_name] = table.is_numeric[table.positions(names, "the formula")]
    others = {i: variables_of(requests[i]) for i in np.flatnonzero(~plain).tolist()}

    distinct = {variable.text: variable for group in others.values() for variable in group}
    learnt = [_learn(variable, table, used, allow_nan) for variable in distinct.values()]
    readings = _read(table, learnt, allow_nan)
    for text, (variable, column, holes, *_) in readings.items():
        if not column.is_numeric:
            readings[text] = Reading(variable, column, holes, *_factor_levels(column, used, holes))

    present = {frozenset(variable.text for variable in group) for group in others.values()}
    if any(len(group) > 1 for group in others.values()):
        present.update(frozenset([name]) for name in names)
    terms: list[Any] = list(requests)
    for i, group in others.items():
        parts = []
        for variable, column, _, levels, _ in (readings[variable.text] for variable in group):
            if levels is None:
                parts.append(EncodedVariable(variable, width=column.values[0].size))
                continue
            margin = frozenset(other.text for other in group) - {variable.text}
            has_margin = margin in present if margin else baseline
            baseline = baseline or not margin
            coding = _coding(len(levels), column.ordered, not free[i], has_margin)
            width = len(levels) - (coding != "every_level")
            parts.append(EncodedVariable(variable, coding, levels, width))
        # A column of Python numbers or decimals turns out to be plain only once it is read.
        if not is_name[i] or parts[0].levels is not None or parts[0].width > 1:
            terms[i] = FormulaTerm(tuple(parts))

    design = ModelTerms(tuple(terms))
    X = design.matrix(table, readings, allow_nan)
    if design.coded and len(set(design.feature_names)) < X.shape[1]:
        repeated = [name for name, count in Counter(design.feature_names).items() if count > 1]
        raise InputError(
            f"Two features would be named {listing(repeated)}. Rename a column or a level."
        )
    return design, X


def variables_of(request: WantedTerm) -> tuple[Variable, ...]:
    return (Variable.named(request),) if isinstance(request, str) else request


def columns_of(requests: Iterable[WantedTerm]) -> list[str]:
    """The distinct columns that these terms read."""
    names: list[str] = []
    for term in requests:
        names += [term] if isinstance(term, str) else [n for v in term for n in v.columns]
    return list(dict.fromkeys(names))


def label_of(term: WantedTerm) -> str:
    return term if isinstance(term, str) else ":".join(variable.text for variable in term)


def source_of(term: WantedTerm) -> str:
    """The one column that the term is made from, or else its label."""
    columns = [term] if isinstance(term, str) else columns_of([term])
    return columns[0] if len(columns) == 1 else label_of(term)


def _learn(variable: Variable, table: Table, used: np.ndarray | None, allow_nan: bool) -> Variable:
    if not (allow_nan and (holes := table.incomplete(variable.columns)).any()):
        return variable.learn(table, used)
    used = ~holes if used is None else used & ~holes
    if not used.any() and type(variable) is not Variable:
        raise InputError(f"{shown(variable.text)} is missing in every row. Leave it out.")
    return variable.learn(table.patched(holes), used)


def _read(table: Table, variables: list[Variable], allow_nan: bool) -> dict[str, Reading]:
    """Each distinct variable's values; the numeric columns of interactions are read in bulk."""
    distinct = {variable.text: variable for variable in variables}
    names = [text for text, variable in distinct.items() if type(variable) is Variable]
    bulk = list(compress(names, table.is_numeric[table.positions(names, "the formula")]))
    ready = dict(zip(bulk, table.numbers(bulk, allow_nan).T, strict=True))
    readings = {}
    for text, variable in distinct.items():
        holes = np.zeros(table.n_rows, bool)
        if allow_nan:
            holes = np.isnan(ready[text]) if text in ready else table.incomplete(variable.columns)
        if len(holes) and holes.all():
            column = Column(np.zeros(len(holes)), f"Column {text!r}")
        elif text in ready:
            column = Column(ready[text], f"Column {text!r}").patched(holes)
        else:
            column = variable.read(table.patched(holes))
        readings[text] = Reading(variable, column, holes)
    return readings
