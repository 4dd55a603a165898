"""The statistics of the Cox model: its partial likelihood, baseline hazard and residuals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._losses import Cox, Loss, Surv
from .._losses.base import Eta, Scalar, Weights
from .._losses.risk_sets import PerRow, RiskSets
from .._losses.scans import running_sum
from .._parts import Numbers, Packed
from .._runtime.compiling import Program
from .._xla.settings import jax_settings
from .base import Etas, Family, Rows, Score
from .quadratic import Block, Expand, Quadratic

# From so many values of η on, NumPy's running sums take longer than compiling better ones.
_WORTH_COMPILING = 2**17


class Baseline(NamedTuple):
    """The cumulative hazard at `eta = 0`, at the event times in (stratum, time) order."""

    time: np.ndarray
    stratum: np.ndarray
    cumulative_hazard: np.ndarray


class CoxFamily(Family[Cox]):
    def mean(self, eta: Etas) -> np.ndarray:
        return np.exp(eta)

    def log_likelihood(self, eta: Etas, y: Surv, weights: Rows) -> np.ndarray:
        return np.asarray(self.loss._partial(eta, RiskSets.of(y), weights))

    def needs_training_rows(self, kind: Score) -> bool:
        return True

    def held_out(
        self, kind: Score, eta: np.ndarray, y: Surv, train: Rows | None, test: Rows
    ) -> np.ndarray:
        sets = RiskSets.of(y)

        def total(weights: Rows) -> np.ndarray:
            best = self._saturated(sets, weights) if kind == "deviance" else 0
            return self._partial_of_fits(eta, sets, weights) - best

        gain = total(test) if train is None else total(train + test) - total(train)
        return gain if kind == "cvl" else -gain / test.sum() * (2 if kind == "deviance" else 1)

    def traced_held_out(self, eta: Eta, y: RiskSets, train: Weights, test: Weights) -> Scalar:
        eta = self.loss._masked(eta, train + test)
        before, after = (self.loss._partial(eta, y, weights) for weights in (train, train + test))
        return jnp.asarray(before - after)

    def residuals(self, eta: Etas, y: Surv, weights: Rows) -> np.ndarray:
        """Martingale residuals: the events seen less the events expected."""
        events = self.loss._events(eta, RiskSets.of(y), weights)
        return np.asarray(y.event, float) - events.exposure(events.share / events.risk())

    def row_deviance(self, eta: Etas, y: Surv, weights: Rows) -> np.ndarray:
        martingale, event = self.residuals(eta, y, weights), np.asarray(y.event) > 0
        expected = np.maximum(np.where(event, 1 - martingale, 1), np.finfo(float).tiny)
        return np.maximum(-2 * (martingale + np.log(expected)), 0)

    def in_columns(self, Z: Block, y: Surv, weights: Rows) -> Expand:
        """Lin and Wei (1989), "The robust inference for the Cox proportional hazards model"."""
        sets = RiskSets.of(y)

        def expand(eta: np.ndarray) -> Quadratic:
            events = self.loss._events(eta, sets, weights)
            risk = events.risk()
            mean = events.at_risk(Z.T) / risk  # of the columns, over each event's risk set
            steps = np.vstack([np.ones(len(eta)), mean]) * events.share / risk
            # `exposure` takes the number of its lanes from the level.
            level = np.broadcast_to(events.hazards.level, steps.shape)
            exposure = events._replace(hazards=events.hazards._replace(level=level)).exposure(steps)
            expected = np.asarray(Z.T * exposure[0] - exposure[1:])
            tied = np.maximum(sets.ties.total(events.share), np.finfo(float).tiny)
            observed = sets.event * (Z.T - sets.ties.total(events.share * mean) / tied)
            value = -float(events.log_likelihood(eta, risk))
            return Quadratic(value, np.asarray(expected - observed).T, expected * weights @ Z)

        return expand

    def baseline(self, eta: Etas, y: Surv, weights: Rows) -> Baseline:
        sets = RiskSets.of(y)
        events = self.loss._events(eta, sets, weights)
        # One row for each time with an event, in the order of stratum and time.
        rows = np.asarray(sets.ties.order)[np.unique(sets.ties.last[events.weight > 0])]
        strata = np.zeros(len(rows), int) if y.strata is None else np.asarray(y.strata)[rows]
        with np.errstate(over="ignore"):
            scale = np.exp(-events.hazards.level[..., rows])
        jumps = sets.ties.total(events.share / events.risk())[..., rows] * scale
        hazard = running_sum(jumps, (strata == np.roll(strata, 1)) * 1.0)
        return Baseline(np.asarray(y.time, float)[rows], strata, np.asarray(hazard))

    def _saturated(self, y: RiskSets, weights: Rows) -> float:
        """The supremum of the log partial likelihood: each event has only its ties at risk."""
        events = self.loss._events(np.zeros(len(weights)), y, weights)
        risk = y.ties.total(events.weight) * (1 if events.discount is None else 1 - events.discount)
        return -np.sum(events.share * np.log(np.where(events.share > 0, risk, 1)))

    def _partial_of_fits(self, eta: Etas, y: RiskSets, weights: Rows) -> np.ndarray:
        if eta.size < _WORTH_COMPILING:
            return np.asarray(self.loss._partial(eta, y, weights))
        with jax_settings(True):
            same = jax.device_put((Packed.of(self.loss), y, weights.astype(float)))
            fits = eta.reshape(-1, eta.shape[-1]).astype(float)
            found = [_partial_of_fit(fit, *same) for fit in fits]
        return np.reshape([np.asarray(value) for value in found], eta.shape[:-1])


@Program
def _partial_of_fit(eta: PerRow, loss: Packed[Cox], y: RiskSets, weights: Numbers) -> Numbers:
    return loss.unpack()._partial(eta, y, weights)


def baseline_of(loss: Loss, eta: Etas, y: Surv, weights: Rows) -> Baseline:
    assert isinstance(loss, Cox)
    return CoxFamily(loss).baseline(eta, y, weights)
