"""Cox's partial likelihood."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._parts import namespace
from .base import Baseline, Eta, Loss, Scalar, Weights, require_shapes
from .risk_sets import RiskSets, running_sum
from .survival import Surv


class Cox(Loss):
    """The negative log partial likelihood over the total weight, for `y = Surv(time, event)`.

    `ties` is `"breslow"` or `"efron"`. The model has no intercept.
    """

    ties: str = eqx.field(static=True, default="breslow")

    _response = "survival"
    _has_intercept = False
    _by_rows = False
    _is_convex = True

    def __check_init__(self) -> None:
        if self.ties not in ("breslow", "efron"):
            raise InputError(f'ties must be "breslow" or "efron", not {self.ties!r}.')

    def __repr__(self) -> str:
        return self._describe()

    def __call__(self, eta: Eta, y: Any, weights: Weights | None = None) -> Scalar:
        eta = jnp.asarray(eta) * 1.0
        weights = jnp.ones_like(eta) if weights is None else jnp.asarray(weights, eta.dtype)
        y = self._prepare(y)
        require_shapes(eta, self._eta_shape(y), weights)
        return self._value(self._masked(eta, weights), y, weights)

    def _prepare(self, y: Any) -> RiskSets:
        if not isinstance(y, Surv):
            raise InputError("The cox loss needs y = Surv(time, event).")
        return RiskSets.of(y)

    def _eta_shape(self, y: RiskSets) -> tuple[int, ...]:
        return y.order.shape

    def _value(self, eta: Eta, y: RiskSets, weights: Weights) -> Scalar:
        return -self._partial(eta, y, weights) / jnp.sum(weights)

    def _curvature(self, eta: Eta, y: RiskSets, weights: Weights) -> Eta:
        # Each row's expected number of events, which bounds the Hessian.
        def normaliser(eta: Eta) -> Scalar:
            _, _, shares, risk, _ = self._event_terms(eta, y, weights)
            return jnp.sum(shares * jnp.log(risk)) / jnp.sum(weights)

        return jnp.maximum(jax.grad(normaliser)(eta), 0)

    def _has_run_away(self, eta: Eta, y: RiskSets, weights: Weights) -> Any:
        # Ordering every event needs a gap between each two, so hazards underflow long before the
        # gradient vanishes. The mean deviation, unlike the range, ignores a lone outlier.
        eta, events, *_ = self._event_terms(eta, y, weights)
        spread = jnp.average(jnp.abs(eta - jnp.average(eta, weights=events)), weights=events)
        # The Hessian squares the hazards, and the range is up to ten mean deviations.
        return spread > -jnp.log(jnp.finfo(eta.dtype).tiny) / 2 / 10

    def _event_terms(self, eta: Any, y: RiskSets, weights: Any) -> tuple[Any, ...]:
        """In sorted order: centred η, event weights, and each event's share, risk and discount."""
        xp = namespace(eta)
        eta, weights = eta[..., y.order], weights[y.order]
        eta = eta - _top(eta, y, weights)
        hazard = weights * xp.exp(xp.where((weights > 0) | (eta < self._safe_eta), eta, 0))
        events = weights * y.event.astype(eta.dtype)
        shares, risk, discount = events, y.at_risk(hazard), 0.0
        if self.ties == "efron":
            counted = (events > 0).astype(eta.dtype)
            count = xp.maximum(y.tied(counted), 1)
            discount = counted * (y.tied_so_far(counted) - 1) / count
            shares = counted * y.tied(events) / count
            risk = risk - discount * y.tied(hazard * counted)
        return eta, events, shares, xp.where((shares > 0) | (risk > 1e-9), risk, 1), discount

    def _partial(self, eta: Any, y: RiskSets, weights: Any) -> Any:
        xp = namespace(eta)
        eta, events, shares, risk, _ = self._event_terms(eta, y, weights)
        return xp.sum(events * eta - shares * xp.log(risk), axis=-1)

    def _held_out_value(self, eta: Eta, y: RiskSets, train: Weights, test: Weights) -> Scalar:
        eta = self._masked(eta, train + test)
        return self._partial(eta, y, train) - self._partial(eta, y, train + test)

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(eta)

    def _log_likelihood(self, eta: np.ndarray, y: Any, weights: np.ndarray) -> np.ndarray:
        return self._partial(eta, RiskSets.of(y), weights)

    def _saturated(self, y: RiskSets, weights: np.ndarray) -> float:
        """The supremum of the log partial likelihood: each event has only its ties at risk."""
        _, events, shares, _, discount = self._event_terms(np.zeros(len(weights)), y, weights)
        return -np.sum(shares * np.log(np.where(shares > 0, y.tied(events) * (1 - discount), 1)))

    def _needs_training_rows(self, kind: str) -> bool:
        return True

    def _held_out(
        self, kind: str, eta: np.ndarray, y: Any, train: np.ndarray | None, test: np.ndarray
    ) -> np.ndarray:
        sets = RiskSets.of(y)

        def total(weights: np.ndarray) -> np.ndarray:
            best = self._saturated(sets, weights) if kind == "deviance" else 0
            return self._partial(eta, sets, weights) - best

        gain = total(test) if train is None else total(train + test) - total(train)
        return gain if kind == "cvl" else -gain / test.sum() * (2 if kind == "deviance" else 1)

    def _baseline(self, eta: np.ndarray, y: Any, weights: np.ndarray) -> Baseline:
        sets = RiskSets.of(y)
        _, events, shares, risk, _ = self._event_terms(eta, sets, weights)
        last = np.unique(sets.last_tied[events > 0])
        strata = _strata(y)[sets.order[last]]
        time = np.asarray(y.time, float)[sets.order[last]]
        rising = np.lexsort((time, strata))
        time, strata = time[rising], strata[rising]
        jumps = sets.tied(shares / risk)[..., last[rising]]
        hazard = running_sum(jumps, np.diff(strata, prepend=-1) != 0)
        top = np.broadcast_to(_top(eta[..., sets.order], sets, weights[sets.order]), eta.shape)
        with np.errstate(over="ignore"):
            scale = np.exp(-top[..., last[rising]])
        return Baseline(time, strata, hazard * scale)

    def _residuals(self, eta: np.ndarray, y: Any, weights: np.ndarray) -> np.ndarray:
        """Martingale residuals: the events seen less the events expected."""
        eta, sets = eta.copy(), RiskSets.of(y)
        eta[..., sets.order] -= _top(eta[..., sets.order], sets, weights[sets.order])
        baseline = self._baseline(eta, y, weights)
        exposure = _hazard_at(baseline, np.asarray(y.time), _strata(y))
        if y.start is not None:
            exposure = exposure - _hazard_at(baseline, np.asarray(y.start), _strata(y))
        # Under Efron's rule a tied event is at risk for only part of its own time.
        _, events, shares, risk, discount = self._event_terms(eta, sets, weights)
        exposure[..., sets.order] -= (events > 0) * sets.tied(discount * shares / risk)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(y.event, float) - np.exp(eta) * exposure

    def _row_deviance(self, eta: np.ndarray, y: Any, weights: np.ndarray) -> np.ndarray:
        martingale, event = self._residuals(eta, y, weights), np.asarray(y.event) > 0
        expected = np.maximum(np.where(event, 1 - martingale, 1), np.finfo(float).tiny)
        return np.maximum(-2 * (martingale + np.log(expected)), 0)


def _top(eta: Any, y: RiskSets, weights: Any) -> Any:
    """In sorted order: the level to take off η. Each stratum has its own, or it might underflow."""
    xp = namespace(eta)
    top = y.stratum_max(xp.where(weights > 0, eta, -xp.inf))
    return xp.where(top == -xp.inf, 0, top)


def _strata(y: Surv) -> np.ndarray:
    return np.zeros(len(y), int) if y.strata is None else np.asarray(y.strata)


def _hazard_at(baseline: Baseline, time: np.ndarray, strata: np.ndarray) -> np.ndarray:
    ranks = np.unique(baseline.time)

    def key(time: np.ndarray, strata: np.ndarray) -> np.ndarray:
        return strata * (len(ranks) + 1) + np.searchsorted(ranks, time, side="right")

    step = np.searchsorted(key(baseline.time, baseline.stratum), key(time, strata), side="right")
    step = np.where(np.r_[-1, baseline.stratum][step] == strata, step, 0)
    hazard = baseline.cumulative_hazard
    return np.concatenate([np.zeros((*hazard.shape[:-1], 1)), hazard], axis=-1)[..., step]
