"""Cox's partial likelihood.

    −Σ_events wᵢ·(ηᵢ − log Σ_{j at risk at tᵢ} wⱼ·exp ηⱼ) / Σ wᵢ

Under Efron's rule the k-th of d tied events takes (k − 1)/d of their hazard out of its risk set.
Cox (1972), "Regression models and life-tables"; Efron (1977), "The efficiency of Cox's likelihood
function for censored data".
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._parts import Numbers, Packed, namespace
from .._runtime.compiling import Program
from .._xla.settings import jax_settings
from .base import Baseline, Eta, Expansion, Loss, Predictor, Scalar, Weights, require_shapes
from .quadratic import Columns, Expand, Quadratic
from .risk_sets import Hazards, PerRow, RiskSets
from .scans import running_sum
from .survival import Surv

# From so many values of η on, NumPy's running sums take longer than compiling better ones.
_WORTH_COMPILING = 2**17


class _Events(NamedTuple):
    """Each row as an event: its term of the likelihood is `weight·η − share·log(risk·e^level)`."""

    hazards: Hazards
    weights: Numbers  # of all the rows
    weight: Numbers
    share: Numbers
    discount: Numbers | None  # Efron's
    own: PerRow  # an event's hazard, at the level of its time

    def at_risk(self, values: PerRow) -> PerRow:
        total, ties = self.hazards.at_risk(self.weights * values), self.hazards.sets.ties
        if self.discount is None:
            return total
        return total - self.discount * ties.total(self.weights * self.own * values)

    def exposure(self, values: PerRow) -> PerRow:
        """The transpose of `at_risk`, for each unit of a row's weight."""
        total, ties = self.hazards.exposure(values), self.hazards.sets.ties
        if self.discount is None:
            return total
        return total - self.own * ties.total(self.discount * values)

    def risk(self) -> PerRow:
        xp = namespace(self.own)
        risk = self.at_risk(xp.ones_like(self.own))
        return xp.where((self.share > 0) | (risk > 1e-9), risk, 1)

    def log_likelihood(self, eta: PerRow, risk: PerRow) -> Numbers:
        xp = namespace(eta)
        return xp.sum(self.weight * (eta - self.hazards.level) - self.share * xp.log(risk), axis=-1)


class Cox(Loss):
    """The negative log partial likelihood over the total weight, for `y = Surv(time, event)`.

    `ties` is `"breslow"` or `"efron"`. The model has no intercept.
    """

    ties: str = eqx.field(static=True, default="breslow")

    _response = "survival"
    _has_intercept = False
    _by_rows = False
    _is_convex = True
    _safe_eta = 1e15

    def __check_init__(self) -> None:
        if self.ties not in ("breslow", "efron"):
            raise InputError(f'ties must be "breslow" or "efron", not {self.ties!r}.')

    def __repr__(self) -> str:
        return self._describe()

    def __call__(self, eta: Eta, y: Surv, weights: Weights | None = None) -> Scalar:
        eta = jnp.asarray(eta) * 1.0
        weights = jnp.ones_like(eta) if weights is None else jnp.asarray(weights, eta.dtype)
        sets = self._prepare(y)
        require_shapes(eta, self._eta_shape(sets), weights)
        return self._value(self._masked(eta, weights), sets, weights)

    def _prepare(self, y: object) -> RiskSets:
        if not isinstance(y, Surv):
            raise InputError("The cox loss needs y = Surv(time, event).")
        return RiskSets.of(y)

    def _eta_shape(self, y: RiskSets) -> tuple[int, ...]:
        return y.event.shape

    def _events(self, eta: PerRow, y: RiskSets, weights: Numbers) -> _Events:
        xp, hazards = namespace(eta), Hazards.at(y, eta, weights)
        weight = weights * y.event.astype(eta.dtype)
        own = xp.where(weight > 0, xp.exp(xp.where(weight > 0, eta - hazards.level, 0)), 0)
        if self.ties == "breslow":
            return _Events(hazards, weights, weight, weight, None, own)
        counted = (weight > 0).astype(eta.dtype)
        count = xp.maximum(y.ties.total(counted), 1)
        discount = counted * (y.ties.so_far(counted) - 1) / count
        share = counted * y.ties.total(weight) / count
        return _Events(hazards, weights, weight, share, discount, own)

    def _partial(self, eta: PerRow, y: RiskSets, weights: Numbers) -> Numbers:
        events = self._events(eta, y, weights)
        return events.log_likelihood(eta, events.risk())

    def _partial_of_fits(self, eta: np.ndarray, y: RiskSets, weights: np.ndarray) -> np.ndarray:
        if eta.size < _WORTH_COMPILING:
            return np.asarray(self._partial(eta, y, weights))
        with jax_settings(True):
            same = jax.device_put((Packed.of(self), y, weights.astype(float)))
            fits = eta.reshape(-1, eta.shape[-1]).astype(float)
            found = [_partial_of_fit(fit, *same) for fit in fits]
        return np.reshape([np.asarray(value) for value in found], eta.shape[:-1])

    def _value(self, eta: Eta, y: RiskSets, weights: Weights) -> Scalar:
        return jnp.asarray(-self._partial(eta, y, weights) / jnp.sum(weights))

    def _expand(self, eta: Predictor, y: RiskSets, weights: Weights) -> Expansion:
        row, total = self._masked(eta[0], weights), jnp.sum(weights)
        events = self._events(row, y, weights)
        risk = events.risk()
        expected = weights * events.exposure(events.share / risk)
        # A row's expected number of events bounds the Hessian, but loosely where its own event has
        # a chance π near one. There 2π(1 − π) serves in the place of π.
        chance = jnp.minimum(weights * events.own / risk, 1)
        curvature = expected - events.share * chance * jnp.maximum(2 * chance - 1, 0)

        def hessian(direction: Predictor) -> Predictor:
            change = self._masked(direction[0], weights)
            mean = events.at_risk(change) / risk
            pull = weights * events.exposure(events.share * mean / risk)
            return jnp.asarray(expected * change - pull)[None] / total

        return Expansion(
            -jnp.asarray(events.log_likelihood(row, risk)) / total,
            jnp.asarray(expected - events.weight)[None] / total,
            jnp.maximum(curvature, 0)[None] / total,
            hessian,
            is_bound=True,
        )

    def _has_run_away(self, eta: Eta, y: RiskSets, weights: Weights) -> Scalar:
        # Ordering every event needs a gap between each two, so η spreads far before the gradient
        # vanishes. The mean deviation, unlike the range, ignores a lone outlier.
        events = weights * y.event
        above = eta - Hazards.at(y, eta, weights).level
        spread = jnp.average(jnp.abs(eta - jnp.average(eta, weights=events)), weights=events)
        return (spread > 35) & (jnp.average(above, weights=events) > -0.1)

    def _held_out_value(self, eta: Eta, y: RiskSets, train: Weights, test: Weights) -> Scalar:
        eta = self._masked(eta, train + test)
        return jnp.asarray(self._partial(eta, y, train) - self._partial(eta, y, train + test))

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(eta)

    def _log_likelihood(self, eta: np.ndarray, y: Surv, weights: np.ndarray) -> np.ndarray:
        return np.asarray(self._partial(eta, RiskSets.of(y), weights))

    def _saturated(self, y: RiskSets, weights: np.ndarray) -> float:
        """The supremum of the log partial likelihood: each event has only its ties at risk."""
        events = self._events(np.zeros(len(weights)), y, weights)
        risk = y.ties.total(events.weight) * (1 if events.discount is None else 1 - events.discount)
        return -np.sum(events.share * np.log(np.where(events.share > 0, risk, 1)))

    def _needs_training_rows(self, kind: str) -> bool:
        return True

    def _held_out(
        self, kind: str, eta: np.ndarray, y: Surv, train: np.ndarray | None, test: np.ndarray
    ) -> np.ndarray:
        sets = RiskSets.of(y)

        def total(weights: np.ndarray) -> np.ndarray:
            best = self._saturated(sets, weights) if kind == "deviance" else 0
            return self._partial_of_fits(eta, sets, weights) - best

        gain = total(test) if train is None else total(train + test) - total(train)
        return gain if kind == "cvl" else -gain / test.sum() * (2 if kind == "deviance" else 1)

    def _in_columns(self, Z: Columns, y: Surv, weights: np.ndarray) -> Expand:
        """Lin and Wei (1989), "The robust inference for the Cox proportional hazards model"."""
        sets = RiskSets.of(y)

        def expand(eta: np.ndarray) -> Quadratic:
            events = self._events(eta, sets, weights)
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

    def _baseline(self, eta: np.ndarray, y: Surv, weights: np.ndarray) -> Baseline:
        sets = RiskSets.of(y)
        events = self._events(eta, sets, weights)
        # One row for each time with an event, in the order of stratum and time.
        rows = np.asarray(sets.ties.order)[np.unique(sets.ties.last[events.weight > 0])]
        strata = np.zeros(len(rows), int) if y.strata is None else np.asarray(y.strata)[rows]
        with np.errstate(over="ignore"):
            scale = np.exp(-events.hazards.level[..., rows])
        jumps = sets.ties.total(events.share / events.risk())[..., rows] * scale
        hazard = running_sum(jumps, (strata == np.roll(strata, 1)) * 1.0)
        return Baseline(np.asarray(y.time, float)[rows], strata, np.asarray(hazard))

    def _residuals(self, eta: np.ndarray, y: Surv, weights: np.ndarray) -> np.ndarray:
        """Martingale residuals: the events seen less the events expected."""
        events = self._events(eta, RiskSets.of(y), weights)
        return np.asarray(y.event, float) - events.exposure(events.share / events.risk())

    def _row_deviance(self, eta: np.ndarray, y: Surv, weights: np.ndarray) -> np.ndarray:
        martingale, event = self._residuals(eta, y, weights), np.asarray(y.event) > 0
        expected = np.maximum(np.where(event, 1 - martingale, 1), np.finfo(float).tiny)
        return np.maximum(-2 * (martingale + np.log(expected)), 0)


@Program
def _partial_of_fit(eta: PerRow, loss: Packed[Cox], y: RiskSets, weights: Numbers) -> Numbers:
    return loss.unpack()._partial(eta, y, weights)
