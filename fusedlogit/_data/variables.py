"""What a term or a response is computed from: a column, or an expression such as `log(dose)`."""

import ast
import sys
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fusedlogit._data.columns import Column, as_column, label_array
from fusedlogit._data.evaluation import evaluate, is_safe
from fusedlogit._data.messages import listing, shown, suggestion
from fusedlogit._data.state import from_plain, labels_from_state, levels_to_state, to_plain
from fusedlogit._data.syntax import parse
from fusedlogit._data.tables import Table
from fusedlogit._data.transforms import FUNCTIONS, NUMPY_NAMES
from fusedlogit._errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd


_SAFE = "arithmetic, NumPy's elementwise functions and the built-in transforms"


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the table. `Expression` is the other kind."""

    text: str
    columns: tuple[str, ...] = ()

    @staticmethod
    def named(name: str) -> "Variable":
        return Variable(name, (name,))

    def learn(self, table: Table, used: np.ndarray | None) -> "Variable":
        """This variable, with whatever it must remember of the `used` training rows."""
        return self

    def read(self, table: Table, what: str = "the model") -> Column:
        return table.column(self.text, what)

    def to_state(self) -> str | dict[str, object]:
        return self.text


class _Module(NamedTuple):
    """A module by name, because modules do not pickle."""

    name: str


@dataclass(frozen=True, eq=False)
class Expression(Variable):
    """`context` holds what the text names in the caller's scope; `states` what training taught.

    `orders` has the levels of its ordered columns, which a new table may hold as plain text.
    """

    context: dict[str, object] = field(default_factory=dict)
    states: list[dict[str, object]] = field(default_factory=list)
    orders: Mapping[str, np.ndarray | None] = field(default_factory=dict)

    @staticmethod
    def written(text: str, table: Table) -> "Expression":
        """The expression as a user wrote it, with names found in the table or else their scope."""
        tree, aliases = parse(text, table)
        context, scope = {}, _callers_scope()
        called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.Name)):
            name, value = node.id, scope.get(node.id)
            if name in aliases or name in NUMPY_NAMES or (node in called and name in FUNCTIONS):
                continue
            if name in ("contr", "Treatment") and name not in scope:
                raise InputError(
                    f"The formula's {shown(text)} sets contrasts, which are not supported. "
                    "Use C(x, levels=[...]) to choose the first level."
                )
            if node in called and not callable(value):
                raise InputError(
                    f"The formula calls {name!r}, which is not defined. Define it, or use one of "
                    f"{listing(FUNCTIONS, len(FUNCTIONS))}, or NumPy's functions as np.name."
                )
            # Rows must come from the table, or a new table could not supply them.
            if name not in scope or _length(value) == table.n_rows:
                raise InputError(
                    f"X has no column {name!r}, which {shown(text)} needs. "
                    + suggestion(name, table.names)
                )
            context[name] = _Module(value.__name__) if isinstance(value, ModuleType) else value
        if not aliases:
            raise InputError(f"The formula's {shown(text)} uses no column of X. Remove it.")
        table.positions(list(aliases.values()), shown(text))
        return Expression(text, tuple(aliases.values()), context)

    def learn(self, table: Table, used: np.ndarray | None) -> "Expression":
        columns = {name: table.column(name) for name in self.columns}
        orders = {name: label_array(c.levels or []) for name, c in columns.items() if c.ordered}
        learnt = replace(self, states=[], orders=orders)
        rows = np.arange(table.n_rows) if used is None else np.flatnonzero(used)
        values = learnt._compute(table, rows, learnt.states).values
        if not self._is_safe() and len(rows) > 3:
            # A row's value must not change when it is computed from half of the rows. Both halves
            # are tried, since one of them has the same maximum, or first row, as the whole.
            halves = np.array_split(rows, 2)
            apart = [learnt._compute(table, h, deepcopy(learnt.states)).values for h in halves]
            if not all(map(_same, apart, np.array_split(values, 2))):
                warn(
                    f"{shown(self.text)} depends on other rows, so it will mean something else in "
                    "a new table. Use center(), scale() or a spline, which remember the training "
                    "rows, or compute the column first."
                )
        return learnt

    def read(self, table: Table, what: str = "the model") -> Column:
        table.positions(self.columns, what)
        return self._compute(table, slice(None), deepcopy(self.states))

    def _compute(
        self, table: Table, rows: np.ndarray | slice, states: list[dict[str, object]]
    ) -> Column:
        tree, aliases = parse(self.text, self.columns)
        series = {
            alias: _series(table.column(name), rows, self.orders.get(name))
            for alias, name in aliases.items()
        }
        n_rows = len(next(iter(series.values())))
        values: dict[str, object] = dict(series)
        for name, value in self.context.items():
            values[name] = import_module(value.name) if isinstance(value, _Module) else value
        what = f"The formula's {shown(self.text)}"
        try:
            with np.errstate(all="ignore"):  # A NaN is reported later, with its row.
                result: Any = evaluate(tree, values, states)
        except Exception as error:
            raise InputError(f"{what} cannot be computed: {str(error).rstrip('.')}.") from error
        shape = np.shape(result)
        if shape[:1] != (n_rows,) or len(shape) > 2 or 0 in shape[1:]:
            raise InputError(f"{what} has shape {shape}. It must give a value for each row.")
        return as_column(result, what)

    def _is_safe(self) -> bool:
        tree, aliases = parse(self.text, self.columns)
        constants = {name for name, value in self.context.items() if _is_constant(value)}
        return bool(aliases) and is_safe(tree, constants.union(aliases))

    def to_state(self) -> dict[str, object]:
        if not self._is_safe():
            raise InputError(
                f"The formula's {shown(self.text)} cannot be saved, because loading must run no "
                f"code. Keep to {_SAFE}, or compute that column in the table and fit again."
            )
        return {
            "text": self.text,
            "columns": list(self.columns),
            "constants": to_plain(self.context),
            "states": to_plain(self.states),
            "orders": {name: levels_to_state(levels) for name, levels in self.orders.items()},
        }


def variable_from_state(state: str | dict[str, Any]) -> Variable:
    """The inverse of `to_state`. It refuses an expression that could run code."""
    if isinstance(state, str):
        return Variable.named(state)
    constants, states = from_plain(state["constants"]), from_plain(state["states"])
    orders = {name: labels_from_state(v) for name, v in state.get("orders", {}).items()}
    expression = Expression(state["text"], tuple(state["columns"]), constants, states, orders)
    if not expression._is_safe():
        raise InputError(
            f"The saved formula has {shown(expression.text)}, which goes beyond {_SAFE}. "
            "fusedlogit never writes such a file, so it was not loaded."
        )
    return expression


def _series(column: Column, rows: np.ndarray | slice, order: np.ndarray | None) -> "pd.Series":
    """A pandas Series, as formulas elsewhere have, so that ordered levels compare in order."""
    import pandas as pd

    # Checked first, because a comparison would hide a missing value.
    if column.is_numeric:
        column.numbers()
    else:
        column.factorize()
    if order is not None:
        codes = column.codes(order, "level")[rows]
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(order), ordered=True))
    if column.levels is None or column.ordered:  # an order that training lacked does not count
        return pd.Series(column.values[rows], copy=True)
    return pd.Series(pd.Categorical(column.values[rows], column.levels))


def _callers_scope() -> dict[str, object]:
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "fusedlogit":
        frame = frame.f_back
    types = {"bool": bool, "float": float, "int": int, "str": str}
    return {**types, **frame.f_globals, **frame.f_locals}


def _length(value: Any) -> int | None:
    if isinstance(value, list | tuple) or (hasattr(type(value), "__array__") and np.ndim(value)):
        return len(value)
    return None


def _is_constant(value: Any) -> bool:
    if type(value) in (list, tuple):
        return all(map(_is_constant, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biuf"
    return isinstance(value, str | int | float)


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    if a.shape == b.shape and a.dtype.kind == b.dtype.kind == "f":
        return np.allclose(a, b, equal_nan=True)
    return a.tolist() == b.tolist()
