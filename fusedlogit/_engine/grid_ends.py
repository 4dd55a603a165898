"""Where an automatic grid starts and ends: one rule, for the host and for programs."""

from typing import Protocol, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from .._inference.threshold import Ray
from .._losses import Loss
from .._parts import Numbers, is_traced, namespace
from .._penalties import Penalty
from .._penalties.arguments import Layout
from .._penalties.summed import Terms
from .._problem.posed import Fold
from .axes import Axis
from .ridge_range import ridge_range

# Exactly at full fusion, a fit that is merely within its tolerance could keep a tiny jump.
_PAST_FUSION = 1.001


class Survey(Protocol):
    """The measurements that a grid needs, made on all the rows."""

    @property
    def terms(self) -> Terms: ...

    @property
    def fold(self) -> Fold: ...

    def correlate(self, residuals: Float[Numbers, "L n"]) -> Float[Numbers, "L slots"]: ...

    def largest_strength(self, ray: Ray) -> Numbers:
        """λmax, or infinity if no strength empties the model. Every lane starts from the loss's
        pilot, if it has one, so the pilot too must be empty there."""
        ...


class OpenAxis(eqx.Module):
    """A strength whose values follow from the data."""

    ray: Ray
    start: str = eqx.field(static=True)  # as `Penalty._grid_start`
    ratio: float | None = eqx.field(static=True)  # of the last strength to the first, if given
    last_term: int = eqx.field(static=True)  # the place of its summand's last array-only term
    features: int = eqx.field(static=True)

    @classmethod
    def of(cls, penalty: Penalty, loss: Loss, axis: Axis, terms: Terms, layout: Layout) -> Self:
        assert axis.term is not None
        ray, term = Ray.of(penalty, axis.term, namespace(penalty)), penalty._terms[axis.term]
        slope, start = ray.of_proximal(terms).slope, term._grid_start
        start = start if is_traced(slope) or np.any(np.asarray(slope)) else "ridge"
        ratio = (axis.grid and axis.grid.min_ratio) or term._min_ratio
        ratio = ratio or (loss._min_ratio if start != "ridge" else None)
        last = sum(summand._n_terms for summand in penalty._terms[: axis.term + 1]) - 1
        return cls(ray, start, ratio, last, layout.features)

    def ends(self, survey: Survey) -> tuple[Numbers, Numbers]:
        """The first and the last strength. They are zero or NaN if no strength changes the fit."""
        term, xp = survey.terms.terms[self.last_term], namespace(survey.fold)
        top = xp.asarray(np.inf) if self.start == "ridge" else survey.largest_strength(self.ray)
        if self.start == "fused":
            first, ratio = top * _PAST_FUSION, 0.001
        else:
            is_wide = self.features > xp.count_nonzero(survey.fold.weights)
            first, ratio = top, xp.where(is_wide, 0.01, 0.001)
        last = first * (self.ratio or ratio)
        # A user's penalty may turn out to select nothing, which a program cannot know beforehand.
        if top == np.inf if xp is np else self.start == "ridge" or not term.is_built_in:
            high, low = ridge_range(term, survey.fold, survey.correlate)
            low = low if self.ratio is None else high * self.ratio
            return xp.where(top == np.inf, high, first), xp.where(top == np.inf, low, last)
        return first, last
