"""The recipe that turns a table into a feature matrix, learnt once and applied to new tables."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fusedlogit._data.arrays import CheckedMatrix, require_finite, side_by_side
from fusedlogit._data.columns import Column
from fusedlogit._data.messages import listing, shown
from fusedlogit._data.missing import stand_ins
from fusedlogit._data.tables import Stored, Table
from fusedlogit._data.terms import EncodedVariable, FormulaTerm, factor_levels, factor_part
from fusedlogit._data.variables import Variable
from fusedlogit._errors import InputError
from fusedlogit._runtime.memory import refuse_if_too_large

# A term as the user asked for it: a column's name, or the variables to multiply.
WantedTerm: TypeAlias = str | tuple[Variable, ...]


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
        return self._spread({i: term.names() for i, term in self.coded.items()})

    @cached_property
    def sources(self) -> tuple[str, ...]:
        return self._spread({i: [term.source] * term.width for i, term in self.coded.items()})

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The term of each feature."""
        return self._spread({i: [term.label] * term.width for i, term in self.coded.items()})

    def _spread(self, coded: dict[int, list[str]]) -> tuple[str, ...]:
        names: list[Any] = []
        start = 0
        for i, inserted in coded.items():
            names += self.terms[start:i]
            names += inserted
            start = i + 1
        return (*names, *self.terms[start:])  # pyright: ignore[reportReturnType]

    def needing(self, features: np.ndarray) -> "tuple[ModelTerms, np.ndarray]":
        """Only the terms that these features come from, and the features' places in its matrix."""
        term_of = np.repeat(np.arange(len(self.terms)), self.widths)
        kept = np.unique(term_of[features])
        places = np.searchsorted(np.flatnonzero(np.isin(term_of, kept)), features)
        return ModelTerms(tuple(self.terms[i] for i in kept.tolist())), places

    @property
    def columns(self) -> list[str]:
        """Those of the table that it reads."""
        names = (
            [t] if isinstance(t, str) else _columns(p.variable for p in t.parts) for t in self.terms
        )
        return list(dict.fromkeys(name for group in names for name in group))

    def matrix(
        self, table: Table, readings: "dict[str, Reading] | None" = None, allow_nan: bool = False
    ) -> CheckedMatrix:
        """The features of a table, whose columns may come in any order."""
        plain = [term for term in self.terms if isinstance(term, str)]
        if (stored := table.stored(plain, allow_nan, readings is not None)) is not None:
            return self._beside(stored, table, readings, allow_nan)
        if not self.coded:
            return table.numbers(plain, allow_nan)
        if readings is None:
            table.positions(self.columns)
            variables = [part.variable for term in self.coded.values() for part in term.parts]
            readings = {each.variable.text: each for each in _read(table, variables, allow_nan)}
        self._require_memory(table.n_rows)
        X = np.empty((table.n_rows, self.widths.sum()), order="F")
        starts = np.cumsum(self.widths) - self.widths
        X[:, np.delete(starts, list(self.coded))] = table.numbers(plain, allow_nan)
        for i, term in self.coded.items():
            block = np.ones((table.n_rows, 1))
            for part in term.parts:
                _, column, holes, _, codes = readings[part.variable.text]
                columns = part.encode(column, codes, holes)
                with np.errstate(over="ignore", invalid="ignore"):
                    block = block[:, :, None] * columns[:, None, :]
                block = block.reshape(table.n_rows, block.shape[1] * block.shape[2])
            X[:, starts[i] : starts[i] + term.width] = block
        if any(len(term.parts) > 1 for term in self.coded.values()):
            require_finite(X, self.feature_names, allow_nan)
        return X

    def _beside(
        self, stored: Stored, table: Table, readings: "dict[str, Reading] | None", allow_nan: bool
    ) -> CheckedMatrix:
        """The stored plain columns, with the other terms put in their places."""
        names, block = set(stored[0]), stored[1]
        is_other = np.array([not (isinstance(t, str) and t in names) for t in self.terms])
        if not is_other.any():
            return block
        others = ModelTerms(tuple(compress(self.terms, is_other))).matrix(
            table, readings, allow_nan
        )
        source = np.argsort(np.repeat(is_other, self.widths), kind="stable")
        return side_by_side(block, others, np.argsort(source))

    def _require_memory(self, n_rows: int) -> None:
        p = sum(self.widths.tolist())
        widest = max(self.coded.values(), key=lambda term: term.width)
        refuse_if_too_large(
            16.0 * n_rows * p,  # the matrix, and the engine's copy
            f"Expanding the table to {n_rows:,} rows by {p:,} features",
            f"{shown(widest.label)} alone has {widest.width:,} columns. Merge rare levels, or "
            "pass a sparse matrix.",
        )

    def to_state(self) -> list[str | list[dict[str, object]]]:
        return [t if isinstance(t, str) else [p.to_state() for p in t.parts] for t in self.terms]

    @staticmethod
    def from_state(state: Sequence[str | list[dict[str, object]]]) -> "ModelTerms":
        return ModelTerms(
            tuple(
                t if isinstance(t, str) else FormulaTerm(tuple(map(EncodedVariable.from_state, t)))
                for t in state
            )
        )


class Reading(NamedTuple):
    """A variable's values in one table, with its levels if it is a factor being learnt."""

    variable: Variable
    column: Column  # in a hole it repeats another row, if there is one
    holes: np.ndarray
    levels: np.ndarray | None = None
    codes: np.ndarray | None = None


def learn_design(
    table: Table,
    requests: Sequence[WantedTerm],
    free: np.ndarray,
    used: np.ndarray | None,
    *,
    baseline: bool = True,
    allow_nan: bool = False,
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
    readings = {}
    learnt = [_learn(variable, table, used, allow_nan) for variable in distinct.values()]
    for variable, column, holes, *_ in _read(table, learnt, allow_nan):
        factor = () if column.is_numeric else factor_levels(column, used, holes)
        readings[variable.text] = Reading(variable, column, holes, *factor)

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
            options = {"ordered": column.ordered, "penalized": not free[i]}
            parts.append(factor_part(variable, levels, has_margin=has_margin, **options))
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


def columns_of(requests: Sequence[WantedTerm]) -> list[str]:
    return _columns(variable for request in requests for variable in variables_of(request))


def _columns(variables: Iterable[Variable]) -> list[str]:
    return [name for variable in variables for name in variable.columns]


def _learn(variable: Variable, table: Table, used: np.ndarray | None, allow_nan: bool) -> Variable:
    if not (allow_nan and (holes := table.incomplete(variable.columns)).any()):
        return variable.learn(table, used)
    used = ~holes if used is None else used & ~holes
    if not used.any() and type(variable) is not Variable:
        raise InputError(f"{shown(variable.text)} is missing in every row. Leave it out.")
    return variable.learn(table.take(stand_ins(holes)), used)


def _read(table: Table, variables: list[Variable], allow_nan: bool) -> list[Reading]:
    """Each distinct variable's values; the numeric columns of interactions are read in bulk."""
    distinct = {variable.text: variable for variable in variables}
    names = [text for text, variable in distinct.items() if type(variable) is Variable]
    numeric = table.is_numeric[table.positions(names, "the formula")]
    bulk = [name for name, is_numeric in zip(names, numeric, strict=True) if is_numeric]
    ready = dict(zip(bulk, table.numbers(bulk, allow_nan).T, strict=True))

    def read(text: str, variable: Variable) -> Reading:
        if text in ready:
            holes = np.isnan(values := ready[text])
            values = np.nan_to_num(values[stand_ins(holes)]) if holes.any() else values
            return Reading(variable, Column(values, f"Column {text!r}"), holes)
        holes = table.incomplete(variable.columns) if allow_nan else np.zeros(table.n_rows, bool)
        if len(holes) and holes.all():
            return Reading(variable, Column(np.zeros(len(holes)), f"Column {text!r}"), holes)
        return Reading(
            variable, variable.read(table.take(stand_ins(holes)) if holes.any() else table), holes
        )

    return [read(text, variable) for text, variable in distinct.items()]
