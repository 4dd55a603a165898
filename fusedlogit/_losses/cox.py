"""Cox's partial likelihood.

    −Σ_events wᵢ·(ηᵢ − log Σ_{j at risk at tᵢ} wⱼ·exp ηⱼ) / Σ wᵢ

Under Efron's rule the k-th of d tied events takes (k − 1)/d of their hazard out of its risk set.
Cox (1972), "Regression models and life-tables"; Efron (1977), "The efficiency of Cox's likelihood
function for censored data". Fine and Gray (1999), "A proportional hazards model for the
subdistribution of a competing risk", keep rows in the risk set after a competing event.
"""

from numbers import Real
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from .._errors import InputError
from .._parts import Numbers, namespace
from .base import Eta, Expansion, Loss, Predictor, Scalar, Weights, checked_inputs
from .risk_sets import Hazards, PerRow, RiskSets
from .survival import Surv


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
    """Cox's proportional hazards model. It is the default for a `Surv`.

    The loss is the negative log partial likelihood over the total weight. Each event i adds

        log Σⱼ e^ηⱼ − ηᵢ, over the rows j that are at risk at its time.

    A coefficient is the log of a hazard ratio, and there is no intercept.

    Args:
        ties: "breslow" or "efron", for events at the same time. Under Efron's method a row of
            weight 2 is not the same as two rows, since those would tie with each other.
        competing: What is modelled for `Surv(time, event, cause=...)`. "fine_gray" models that
            cause's cumulative incidence. "cause_specific" models its hazard, by censoring the other
            causes.

    Examples:
        >>> study = fl.datasets.simulate_survival(n_genes=10)
        >>> model = fl.fit(study.X, study.y, fl.L1(0.1), loss=fl.Cox(ties="efron"))
        >>> model.predict_survival(study.X[:2], times=5).round(2)
        array([0.52, 0.62])
    """

    ties: str = eqx.field(static=True, default="breslow")
    competing: str = eqx.field(static=True, default="fine_gray", kw_only=True)

    _response = "survival"
    _has_intercept = False
    _by_rows = False
    _is_convex = True
    _safe_eta = 1e15

    def __check_init__(self) -> None:
        if self.ties not in ("breslow", "efron"):
            raise InputError(f'ties must be "breslow" or "efron", not {self.ties!r}.')

        if self.competing not in ("fine_gray", "cause_specific"):
            raise InputError(
                f'competing must be "fine_gray" or "cause_specific", not {self.competing!r}.'
            )

    def _arguments(self) -> dict[str, PyTree]:
        """Most models have no competing risks, so the default is not spelled out."""
        arguments = super()._arguments().items()
        return {k: v for k, v in arguments if k != "competing" or v != "fine_gray"}

    def __repr__(self) -> str:
        return self._describe()

    def __call__(self, eta: Eta, y: Surv, weights: Weights | None = None) -> Scalar:
        sets = self._prepare(y)
        eta, weights = checked_inputs(eta, weights, sets.shape)
        eta, weights = self._masked(eta, weights), weights.astype(eta.dtype)
        return jnp.asarray(-self._partial(eta, sets, weights) / jnp.sum(weights))

    def _prepare(self, y: object) -> RiskSets:
        if not isinstance(y, Surv):
            raise InputError("The cox loss needs y = Surv(time, event).")
        return RiskSets.of(self._coded(y))

    def _coded(self, y: Surv) -> Surv:
        """With any `cause` applied, and with the other causes only if they matter."""
        event, others = y.event, y._competing
        if y.cause is not None:
            codes = namespace(event).asarray(event)
            if codes.dtype.kind not in "fiu" or not isinstance(y.cause, Real) or y.cause == 0:
                raise InputError("Surv needs numbers as its codes here, and a cause other than 0.")
            event, others = codes == y.cause, (codes != y.cause) & (codes != 0)
        others = others if self.competing == "fine_gray" else None
        return Surv(y.time, event, y.start, y.strata, _competing=others)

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

    def _expand(self, eta: Predictor, y: RiskSets, weights: Weights) -> Expansion:
        if not self._has_formulas:
            raise InputError(
                f"{self._name} overrides Cox's __call__, but a fit uses Cox's own formulas, and so "
                "would ignore it. Use fl.Cox itself."
            )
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


def has_run_away(eta: Eta, y: RiskSets, weights: Weights) -> Scalar:
    """Whether a fit that stalled here did so by running out of floating-point range."""
    # Ordering every event needs a gap between each two, so η spreads far before the gradient
    # vanishes. The mean deviation, unlike the range, ignores a lone outlier.
    events = weights * y.event
    above = eta - Hazards.at(y, eta, weights).level
    spread = jnp.average(jnp.abs(eta - jnp.average(eta, weights=events)), weights=events)
    return (spread > 35) & (jnp.average(above, weights=events) > -0.1)
