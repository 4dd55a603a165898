"""Sums over Cox risk sets in linear time after one sort, in NumPy or in JAX."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._parts import is_traced, namespace
from .survival import Surv


class RiskSets(eqx.Module):
    """Rows ordered by stratum, then from the latest time to the earliest.

    Every field but `order` is in that order. The rows at risk at a time are then a prefix of the
    stratum, less those that have not yet entered, which are a prefix of `entry_order`.
    """

    order: Any
    event: Any
    first_tied: Any
    last_tied: Any
    opens_stratum: Any  # None without strata
    entry_order: Any  # None without start times
    last_waiting: Any  # position in `entry_order`, or -1 if every row has entered

    @classmethod
    def of(cls, y: Surv) -> "RiskSets":
        """Sort a response."""
        xp = namespace(y)
        time, event = xp.asarray(y.time), xp.asarray(y.event)
        if time.ndim != 1 or time.shape != event.shape or time.dtype.kind not in "fiu":
            raise InputError("Surv needs arrays of times and events of one length here.")
        if not is_traced(event) and not np.isin(np.asarray(event), (0, 1)).all():
            raise InputError("Surv needs events of 0 and 1 here; fit takes other codes.")
        rows = xp.arange(len(time))
        strata = xp.zeros_like(rows) if y.strata is None else _codes(y.strata)
        order = xp.lexsort((-(time * 1.0), strata))
        time, strata = time[order] * 1.0, xp.asarray(strata)[order]
        opens = (strata != xp.roll(strata, 1)) | (rows == 0)
        tie = xp.cumsum(opens | (time != xp.roll(time, 1)))
        entry_order = last_waiting = None
        if y.start is not None:
            start = xp.asarray(y.start)[order] * 1.0
            entry_order = xp.lexsort((-start, strata))
            # Merge starts with times; a start equal to a time sorts first, as it is still waiting.
            merged = xp.lexsort((-xp.concatenate([start, time]), xp.tile(strata, 2)))
            waiting = xp.cumsum(merged < len(time))[xp.argsort(merged)[len(time) :]]
            last_waiting = xp.where(waiting > xp.searchsorted(strata, strata), waiting - 1, -1)
        return cls(
            order=order,
            event=event[order].astype(float),
            first_tied=xp.searchsorted(tie, tie),
            last_tied=xp.searchsorted(tie, tie, side="right") - 1,
            opens_stratum=None if y.strata is None else opens,
            entry_order=entry_order,
            last_waiting=last_waiting,
        )

    def at_risk(self, values: Any) -> Any:
        """For each row, the sum of `values` over the rows at risk at its time."""
        total = running_sum(values, self.opens_stratum)[..., self.last_tied]
        if self.entry_order is None:
            return total
        waiting = running_sum(values[..., self.entry_order], self.opens_stratum)
        return total - waiting[..., self.last_waiting] * (self.last_waiting >= 0)

    def stratum_max(self, values: Any) -> Any:
        """For each row, the largest of `values` in its stratum. It carries no derivative."""
        opens = self.opens_stratum
        if namespace(values, opens) is np:
            if opens is None:
                return values.max(axis=-1, keepdims=True)
            largest = np.maximum.reduceat(values, np.flatnonzero(opens), axis=-1)
            return largest[..., np.cumsum(opens) - 1]
        values = jax.lax.stop_gradient(values)
        if opens is None:
            return jnp.max(values, keepdims=True)
        stratum = jnp.cumsum(opens) - 1
        return jax.ops.segment_max(values, stratum, len(values), indices_are_sorted=True)[stratum]

    def tied_so_far(self, values: Any) -> Any:
        """For each row, the sum of `values` over the rows tied with it, up to itself."""
        xp = namespace(values, self)
        return running_sum(values, self.first_tied == xp.arange(len(self.order)))

    def tied(self, values: Any) -> Any:
        """For each row, the sum of `values` over all the rows tied with it."""
        return self.tied_so_far(values)[..., self.last_tied]


def running_sum(values: Any, restarts: Any) -> Any:
    """Cumulative sums along the last axis that begin anew at `restarts`.

    Differences of one long sum would lose a small stratum that follows a large one.
    """
    if namespace(values, restarts) is np:
        if restarts is None:
            return values.cumsum(axis=-1)
        values, reach = values.copy(), 1
        run = np.cumsum(restarts)
        while reach < len(run) and (same := run[reach:] == run[:-reach]).any():
            values[..., reach:] += np.where(same, values[..., :-reach], 0)
            reach *= 2
        return values

    def add(total: jax.Array, entry: tuple[jax.Array, Any]) -> tuple[jax.Array, jax.Array]:
        total = (total if restarts is None else jnp.where(entry[1], 0, total)) + entry[0]
        return total, total

    def by_scanning(values: jax.Array) -> jax.Array:
        return jax.lax.scan(add, jnp.zeros_like(values[0]), (values, restarts))[1]

    if restarts is not None:
        return by_scanning(values)
    # On a CPU the scalar loop is five times as fast as XLA's cumulative sum.
    return jax.lax.platform_dependent(values, cpu=by_scanning, default=jnp.cumsum)


def _codes(labels: Any) -> Any:
    if isinstance(labels, jax.Array):
        return labels
    return np.unique(np.asarray(labels), return_inverse=True)[1]
