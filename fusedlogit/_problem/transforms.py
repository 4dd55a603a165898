"""Changes of coordinates that make a problem easier, and that its fits must undo.

The `Origin`, a `Basis` (`basis.py`) and a `Lifting` are applied in that order. Each works in NumPy
for the everyday calls, and in JAX for `solve`. The engine's `Condensed` is a further one.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .._losses import Loss
from .._losses.base import Target
from .._parts import Numbers, namespace
from .._penalties.overlapping import LatentTerm
from .._penalties.summed import Terms

# Up to so many times the spread, a constant costs too few digits to matter.
_HARMLESS = 30


class Coefficients(NamedTuple):
    """Those of one fit, or with a leading axis those of several."""

    values: Float[Numbers, "*L K m"]
    intercept: Float[Numbers, "*L K"]
    # On the host, `values` may hold only these features, as all the others are zero.
    columns: Int[np.ndarray, " m"] | None = None

    def merged(self) -> Self:
        """With the columns in order, and the values of any that is listed twice added up."""
        assert self.columns is not None
        columns, target = np.unique(self.columns, return_inverse=True)
        return self._replace(values=_summed(self.values, target, len(columns)), columns=columns)


class Transform(Protocol):
    def inward(self, fit: Coefficients) -> Coefficients:
        """From the user's coordinates to the solver's."""
        ...

    def outward(self, fit: Coefficients) -> Coefficients: ...


def inward(transforms: Sequence[Transform], coef: Numbers, intercept: Numbers) -> Coefficients:
    """A start, given in the layout that users see, in the solver's coordinates."""
    fit = Coefficients(coef.reshape(len(coef), -1).T, intercept)
    return functools.reduce(lambda fit, transform: transform.inward(fit), transforms, fit)


def outward(transforms: Sequence[Transform], fit: Coefficients) -> Coefficients:
    return functools.reduce(lambda fit, transform: transform.outward(fit), transforms[::-1], fit)


class Origin(NamedTuple):
    """Large constants that are taken out of the response and the offset.

    Left in, they would go to the intercept, whose rounding would then swamp the other coefficients.
    """

    response: Float[Numbers, "*K"] | float = 0.0
    offset: Float[Numbers, ""] | float = 0.0

    @classmethod
    def of(
        cls, loss: Loss, y: Target, offset: Float[Numbers, "K n"], used: Numbers, typical: Numbers
    ) -> Self:
        """For a model with an intercept. `typical` lists a few of the rows that are `used`."""
        # A common level of several classes changes nothing, and their intercepts sum to zero.
        of_offset = 0.0 if len(offset) > 1 and loss._shift_invariant else _common_part(offset, used)
        # Only these losses stay the same when one number is added to both y and η.
        follows_shifts = loss._response == "real" and loss._has_formulas
        return cls(_large_median(y[typical]) if follows_shifts else 0.0, of_offset)

    def taken_from(self, y: Target) -> Target:
        return y if isinstance(self.response, float | int) else y - self.response[None]

    def inward(self, fit: Coefficients) -> Coefficients:
        return fit._replace(intercept=fit.intercept - self.response + self.offset)

    def outward(self, fit: Coefficients) -> Coefficients:
        return fit._replace(intercept=fit.intercept + self.response - self.offset)


def _common_part(offset: Numbers, used: Numbers) -> Numbers:
    """The offset nearest to zero, if all have one sign and are large. The median would not do: most
    rows may have a huge offset that rules them out, and the digits of the others would be lost."""
    xp = namespace(offset, used)
    lowest, highest = (xp.where(used[None], offset, end) for end in (np.inf, -np.inf))
    nearest = xp.minimum(xp.maximum(xp.min(lowest), 0), xp.max(highest))
    return xp.where(xp.isfinite(nearest) & (xp.abs(nearest) > _HARMLESS), nearest, 0)


def _large_median(sample: Numbers) -> Numbers:
    xp = namespace(sample)
    low, middle, high = xp.sort(sample, axis=0)[len(sample) * np.arange(1, 4) // 4]
    return xp.where(xp.abs(middle) > _HARMLESS * xp.where(high > low, high - low, 1), middle, 0)


class Lifting(NamedTuple):
    """Each coefficient is a sum of latent parts, in which overlapping sets are a group lasso.

    Every part has a slot of its own, which reads the column of its feature.
    """

    source: Int[Numbers, " parts"]  # the feature of each part
    features: int

    def split(self, values: Float[Numbers, "K p"]) -> Float[Numbers, "K parts"]:
        """Each coefficient in equal parts."""
        counts = self.summed(namespace(values).ones_like(values, shape=self.source.shape))
        return (values / counts[None])[:, self.source]

    def summed(self, parts: Float[Numbers, "*L parts"]) -> Float[Numbers, "*L p"]:
        return _summed(parts, self.source, self.features)

    def inward(self, fit: Coefficients) -> Coefficients:
        return fit._replace(values=self.split(fit.values))

    def outward(self, fit: Coefficients) -> Coefficients:
        return fit._replace(columns=np.asarray(self.source)[fit.columns]).merged()


def latent_term(terms: Terms) -> LatentTerm | None:
    """Only a penalty that is this one term is simpler in the parts."""
    alone = terms.terms[0] if len(terms.terms) == 1 else None
    return alone if isinstance(alone, LatentTerm) else None


def _summed(values: Numbers, target: Int[Numbers, " m"], size: int) -> Numbers:
    """Add the last axis's entries into `size` places."""
    shape = (*values.shape[:-1], size)
    if not isinstance(values, np.ndarray):
        return jnp.zeros_like(values, shape=shape).at[..., target].add(values)
    places = size * np.arange(math.prod(shape[:-1]))[:, None] + target
    return np.bincount(places.ravel(), values.ravel(), math.prod(shape)).reshape(shape)
