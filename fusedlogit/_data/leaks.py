"""Noticing a response that is also among the features, where it would predict itself."""

import numpy as np
from jaxtyping import Float

from fusedlogit._data.columns import Column, as_column, library
from fusedlogit._data.messages import listing
from fusedlogit._data.survival import ROLES
from fusedlogit._data.tables import Table
from fusedlogit._data.types import Encoded
from fusedlogit._errors import warn
from fusedlogit._losses import Surv

# With fewer rows, one of many binary features may equal the response by chance.
_FEWEST_ROWS = 30


def _namesake(y: object, table: Table) -> str | None:
    """The column of the table whose name this series, or table of one column, carries."""
    names = getattr(y, "columns", ())
    name = names[0] if len(names) == 1 else getattr(y, "name", None)
    if isinstance(name, int | np.integer) and table.has_integer_names:
        name = str(name)
    is_alike = library(y) == library(table.native)
    return name if is_alike and isinstance(name, str) and name in table else None


def as_own_column(y: object, table: Table) -> object:
    """`fit(table, table["y"])` means `fit(table, "y")`: the response must not predict itself."""
    if isinstance(y, Surv):
        return Surv(*(as_own_column(getattr(y, role), table) for role in ROLES), cause=y.cause)
    if (name := _namesake(y, table)) is not None:
        given, own = as_column(y, "y"), table.column(name)
        if given.levels == own.levels and given.values.tolist() == own.values.tolist():
            return name
    return y


def recoded_columns(y: object, table: Table) -> list[str]:
    """The columns from which `y` was made, as `table["bmi"] > 30` is made from "bmi".

    The name alone proves nothing: `later["bmi"] > 30` is rightly predicted from an earlier "bmi".
    If there are any, a warning says that they are left out.
    """
    parts = [getattr(y, role) for role in ROLES[:2]] if isinstance(y, Surv) else [y]
    named = [(name, part) for part in parts if (name := _namesake(part, table)) is not None]
    recoded = [n for n, part in named if _is_recoding(as_column(part, "y"), table.column(n))]
    if recoded:
        warn(
            f"The response is made from the column {listing(recoded)}, which would predict it and "
            "so was left out. To silence this, drop that column from X, or compute the response "
            "in a formula, as in 'I(bmi > 30) ~ .'."
        )
    return recoded


def _is_recoding(made: Column, source: Column) -> bool:
    """Whether `made` is a simple function of `source`."""
    if made.values.shape != source.values.shape or made.values.ndim != 1:
        return False
    rows = np.flatnonzero(~(made.incomplete() | source.incomplete()))
    if not len(rows):
        return False
    made, source = made.take(rows), source.take(rows)
    new, old = _ranks(made), _ranks(source)
    by_value = np.zeros(old.max() + 1, int)
    by_value[old] = new
    if (by_value[old] != new).any():
        return False
    # Any response is some function of a column whose values all differ. So the values must repeat,
    # or the function must be simple: it cuts their range into pieces, or turns at most once.
    steps = np.sign(np.diff(by_value))
    steps, classes = steps[steps != 0], new.max() + 1
    is_cut = 2 * classes <= len(rows) and len(steps) <= classes
    return bool(2 * len(by_value) <= len(rows) or is_cut or np.count_nonzero(np.diff(steps)) <= 1)


def _ranks(column: Column) -> np.ndarray:
    if column.is_numeric:  # `factorize` would refuse an infinite value
        return np.unique(column.values, return_inverse=True)[1]
    return column.factorize()[1]


def copies_of_response(
    X: Float[np.ndarray, "n p"], y: Encoded, labels: np.ndarray | Surv, has_classes: bool
) -> list[int]:
    """`fit(table, table["y"].to_numpy())` has lost the name, so only the values can tell."""
    if len(X) < _FEWEST_ROWS:
        return []
    if isinstance(y, Surv):
        forms = [y.time]
    else:
        outputs = y.reshape(len(X), -1).T
        forms = [outputs[-1], 1 - outputs[-1]] if has_classes else [*outputs, *(1 - outputs)]
        if isinstance(labels, np.ndarray) and labels.ndim == 1 and labels.dtype.kind in "iuf":
            forms.append(labels)
    copies: set[int] = set()
    for form in forms:
        # A few rows rule out nearly all columns. The extremes are among them, for a rare class.
        rows = [form.argmin(), form.argmax(), *range(_FEWEST_ROWS)]
        suspects = np.flatnonzero((X[rows] == form[rows, None]).all(axis=0)).tolist()
        copies.update(j for j in suspects if np.array_equal(X[:, j], form))
    return sorted(copies)
