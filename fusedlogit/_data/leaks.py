"""Noticing a response that is also among the features."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fusedlogit._data.messages import listing
from fusedlogit._data.types import Encoded
from fusedlogit._errors import warn
from fusedlogit._losses import Surv

# With fewer rows, one of many binary features may equal the response by chance.
_FEWEST_ROWS = 30


def warn_of_copies(X: np.ndarray, names: Sequence[str], y: Encoded, labels: Any) -> None:
    """`fit(table, table["y"].to_numpy())` leaves the column in, where it predicts itself."""
    if len(X) < _FEWEST_ROWS:
        return
    if isinstance(y, Surv):
        forms = [y.time]
    else:
        last = y.reshape(len(X), -1)[:, -1]
        forms = [last, 1 - last]
        if labels.ndim == 1 and labels.dtype.kind in "iuf":
            forms.append(labels)
    copies: set[int] = set()
    for form in forms:
        # The extremes rule out nearly all columns, also when one class is rare.
        rows = [form.argmin(), form.argmax(), *range(_FEWEST_ROWS)]
        suspects = np.flatnonzero((X[rows] == form[rows, None]).all(axis=0)).tolist()
        copies.update(j for j in suspects if np.array_equal(X[:, j], form))
    if copies:
        warn(
            f"The response is also a feature, {listing(names[j] for j in sorted(copies))}, and "
            "will predict itself. Drop that column from X or, for one response, give its name as y."
        )
