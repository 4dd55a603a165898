"""The response of a survival model."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

# An array of either kind, a list, a column of a table, or the name of one.
PerSubject = PyTree


class Surv(eqx.Module):
    """Survival times, as the response of a Cox model.

    A row is at risk on (start, time], and is compared only with the rows of its stratum. Each
    argument but `cause` is an array or, beside a table, the name of a column. A formula takes the
    same arguments, as in "Surv(time, event) ~ .".

    Args:
        time (array or str): When each row had its event, or was censored.
        event (array or str): Whether it had the event: boolean, 0/1, or 1/2 with 2 as the event.
            With `cause`, it holds 0 for censoring and a code for each cause.
        start (array or str): When each row came under observation, for late entry or covariates
            that change.
        strata (array or str): A label for each row. Each label gets a baseline hazard of its own.
        cause: For competing risks, the code of the cause to model.

    Examples:
        >>> trial = {"years": [1, 2, 3, 4, 5], "died": [1, 1, 0, 1, 1], "dose": [3, 1, 2, 2, 0]}
        >>> fl.fit(trial, fl.Surv("years", "died")).coef.round(2)
        array([1.08])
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
