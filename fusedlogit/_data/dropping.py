"""`missing="drop"`: finds the incomplete rows, and puts a complete row's values in their place.

They stay, with weight zero, so that folds and predictions keep the user's row numbers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from fusedlogit._data.arrays import CheckedMatrix
from fusedlogit._data.columns import as_column, is_number
from fusedlogit._data.design import WantedTerm, columns_of
from fusedlogit._data.missing import stand_ins
from fusedlogit._data.response import UncodedResponse
from fusedlogit._data.tables import Table, pandas_index, warn_if_shuffled
from fusedlogit._data.variables import Variable
from fusedlogit._errors import InputError, warn


class RowInputs(NamedTuple):
    """Everything that has a value for each row, as the user gave it."""

    X: Table | CheckedMatrix
    given: UncodedResponse
    weights: object
    offset: object
    groups: object


def without_incomplete(
    sources: RowInputs, requests: Sequence[WantedTerm], n_rows: int
) -> tuple[RowInputs, Bool[np.ndarray, " n"]]:
    X, given, weights, offset, groups = sources
    parts = {**given.parts, "weights": weights, "offset": offset, "groups": groups}
    names, columns = columns_of(requests), {}
    for role, part in parts.items():
        if isinstance(part, Variable | str):
            names += part.columns if isinstance(part, Variable) else [part]
        elif part is not None and not is_number(part):
            warn_if_shuffled(pandas_index(X), part, role)
            columns[role] = as_column(part, role).with_rows(n_rows)

    dropped = np.zeros(n_rows, bool)
    if isinstance(X, Table):
        dropped |= X.incomplete(names)
    elif type(X) is np.ndarray:
        dropped |= np.isnan(X).any(axis=1)
    in_features = dropped.any()
    for column in columns.values():
        dropped |= column.incomplete()
    if not dropped.any():
        return sources, dropped
    if dropped.all():
        raise InputError('Every row has a missing value, so none is left. Try missing="impute".')
    warn(f"Dropped {dropped.sum():,} of {n_rows:,} rows, which have a missing value.")

    rows = stand_ins(dropped)
    parts |= {role: column.take(rows) for role, column in columns.items()}
    X = X.take(rows) if isinstance(X, Table) else X[rows] if in_features else X
    weights, offset, groups = (parts.pop(role) for role in ("weights", "offset", "groups"))
    return RowInputs(X, given._replace(parts=parts), weights, offset, groups), dropped
