"""`groups=`: rows that belong together, such as one patient's, and so share a fold."""

import re

import numpy as np
from jaxtyping import Int

from fusedlogit._data.columns import as_column, library
from fusedlogit._data.dataset import Dataset
from fusedlogit._data.tables import as_table, require_table, warn_if_shuffled
from fusedlogit._data.types import Features, Response, Values
from fusedlogit._losses import Surv


def group_codes(
    groups: Values | str | None, X: Features, dataset: Dataset
) -> Int[np.ndarray, " n"] | None:
    """A number for each row's group, from labels or the name of a column."""
    if groups is None:
        return None
    if isinstance(groups, str):
        column = require_table(X, groups, "groups").column(groups, "groups")
    else:
        warn_if_shuffled(dataset.index, groups, "groups")
        column = as_column(groups, "groups")
    return column.with_rows(len(dataset.weights)).factorize()[1]


def without_groups(X: Features, y: Response, groups: Values | str | None) -> Features:
    """X less the column that `groups` names, which is no feature unless the formula says so."""
    table = as_table(X) if isinstance(groups, str) else None
    if table is None or not isinstance(groups, str) or groups not in table:
        return X
    if isinstance(y, str) and re.search(rf"(?<!\w){re.escape(groups)}(?!\w)", y):
        return X
    if isinstance(y, Surv) and isinstance(y.strata, str) and y.strata == groups:
        return X
    kept, native = [j for j, name in enumerate(table.names) if name != groups], table.native
    if library(native) == "pandas":
        return native.iloc[:, kept]
    return native.drop(groups) if library(native) == "polars" else native.select(kept)
