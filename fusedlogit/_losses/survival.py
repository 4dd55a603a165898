"""The response of a survival model."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

# An array of either kind, a list, a column of a table, or the name of one.
PerSubject = PyTree


class Surv(eqx.Module):
    """Survival times: arrays or, with a table, column names.

    A row is at risk on `(start, time]` and has an event at `time` if `event` is true. Rows are
    compared only within their stratum. With competing risks, `event` has a code for each cause and
    0 for a censored row, and `cause` is the code to model.
    """

    time: PerSubject
    event: PerSubject
    start: PerSubject = None
    strata: PerSubject = None
    cause: object = eqx.field(static=True, default=None, kw_only=True)
    # Once `cause` has been applied, `event` flags that cause, and this flags the other causes.
    _competing: PerSubject = eqx.field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def shape(self) -> tuple[int]:
        """`(rows,)`, by which scikit-learn's splitters know to index it like an array."""
        return (len(self),)

    def __getitem__(self, rows: np.ndarray | slice) -> "Surv":
        def take(column: PerSubject) -> PerSubject:
            if column is None:
                return None
            return (column if isinstance(column, jax.Array) else np.asarray(column))[rows]

        columns = map(take, (self.time, self.event, self.start, self.strata))
        return Surv(*columns, cause=self.cause, _competing=take(self._competing))
