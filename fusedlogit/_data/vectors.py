"""Row weights, offsets and groups, given as values or as a column's name."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data.columns import Column, as_column, is_number
from fusedlogit._data.labels import non_negative
from fusedlogit._data.tables import beside, require_table
from fusedlogit._errors import InputError


def read_weights(X: object, value: object, n_rows: int | None) -> Float[np.ndarray, " n"]:
    column = _column(X, value, n_rows, "weights")
    weights = non_negative(column, "weight", "Weights must be zero or more.")
    with np.errstate(over="ignore"):
        total = weights.sum()
    if total == 0:
        raise InputError("weights are all zero. At least one row needs a positive weight.")
    if np.isinf(total):
        raise InputError("weights are so large that their sum overflows. Scale them down.")
    return weights


def read_offset(
    X: object, value: object, n_rows: int | None, n_outputs: int | None
) -> Float[np.ndarray, "n ..."]:
    """The offset; `n_outputs` is given when the model has a linear predictor for each class."""
    column = _column(X, value, n_rows, "offset")
    if n_outputs is None:
        return column.flat().numbers()
    if is_number(value):
        return np.repeat(column.numbers()[:, None], n_outputs, axis=1)
    if column.values.shape[1:] != (n_outputs,):
        raise InputError(
            f"offset has shape {column.values.shape}; one that all classes share would have no "
            f"effect, and several responses each need their own. Give a column for each class "
            f"or response: shape ({len(column)}, {n_outputs})."
        )
    return column.numbers()


def read_groups(X: object, value: object, n_rows: int) -> Int[np.ndarray, " n"]:
    """A number for each row's group, counted from 0."""
    if is_number(value):
        raise InputError(
            f"groups is the number {value}. Give a label for each row, such as its patient, or "
            "the name of a column."
        )
    return _column(X, value, n_rows, "groups").factorize()[1]


def _column(X: object, value: Any, n_rows: int | None, what: str) -> Column:
    if isinstance(value, str):
        column = require_table(X, value, what).column(value, what)
        return as_column(column, f"Column {value!r} ({what})")
    if is_number(value) and n_rows is not None:
        value = np.full(n_rows, float(value))
    return beside(X, value, n_rows, what)
