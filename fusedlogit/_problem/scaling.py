"""Centring and standardizing, and the maps between users' coefficients and a solver's `theta`.

This is NumPy for the everyday calls and JAX for `solve`. Any leading axes are folds or lanes.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from .._matrices.columns import from_stored
from .._parts import Either, Numbers, namespace

PerSlot = Float[Numbers, "*G m"]


class Scaling(NamedTuple):
    """A solver sees the column `(stored − center)/scale` in each slot.

    `variance` is that of the scaled column. Where it is zero, the solver sees a column of zeros.
    The last slot is the intercept's.
    """

    center: PerSlot
    scale: PerSlot
    variance: PerSlot

    @classmethod
    def of(
        cls,
        mean: PerSlot,
        mean_square: PerSlot,
        shift: Float[Numbers, " m"],
        *,
        standardize: bool,
        centred: bool,
        intercept: bool,
    ) -> Self:
        """From the weighted moments of the stored columns, which are `X` less `shift`."""
        xp, eps = namespace(mean), float(np.finfo(shift.dtype).eps)
        variance = mean_square - mean**2
        # A column counts as constant if its variance is lost in the rounding of the moments, or is
        # no more than the rounding of the data.
        noise = (
            64 * eps * mean_square + (4 * eps * (mean + xp.broadcast_to(shift, mean.shape))) ** 2
        )
        variance = xp.where(variance <= noise, 0, variance)
        scale = xp.sqrt(xp.where((variance > 0) & standardize, variance, 1))
        center, variance = (mean, variance) if centred else (0 * mean, mean_square)
        is_last = xp.broadcast_to(np.arange(len(shift)) == len(shift) - 1, mean.shape)
        return cls(
            xp.where(is_last, 0, center),
            xp.where(is_last, 1, scale),
            xp.where(is_last, float(intercept), variance / scale**2),
        )

    @property
    def gain(self) -> PerSlot:
        return namespace(self).where(self.variance > 0, 1 / self.scale, 0)

    def from_stored(self, products: Either) -> Either:
        return from_stored(products, self.center, self.gain)

    def to_theta(
        self, coef: Float[Numbers, "K m-1"], intercept: Float[Numbers, " K"], shift: Numbers
    ) -> Float[Numbers, "*G K m"]:
        xp, (center, scale, variance) = namespace(self, coef), (x[..., None, :] for x in self)
        coef = xp.broadcast_to(coef, (*center.shape[:-2], *coef.shape))
        means = (center + xp.broadcast_to(shift, center.shape))[..., :-1]
        level = (xp.broadcast_to(intercept, coef.shape[:-1]) + xp.sum(coef * means, -1))[..., None]
        return xp.concatenate([coef * scale[..., :-1], level * variance[..., -1:]], axis=-1)

    def from_theta(
        self, theta: Float[Numbers, "*G K m"], shift: PerSlot, shift_invariant: bool
    ) -> tuple[Float[Numbers, "*G K m-1"], Float[Numbers, "*G K"], Float[Numbers, "*G K"]]:
        """The coefficients, the intercept, and the idle level.

        Some losses do not change if a constant is added to η: Cox's, or any over several classes.
        The idle level is the constant that the solver's η has, and that of the coefficients lacks.
        """
        xp, has_intercept = namespace(theta), self.variance[..., -1:]
        coef = theta[..., :-1] / self.scale[..., None, :-1]
        means = (self.center + shift)[..., None, :-1]
        level = theta[..., -1] * has_intercept - xp.sum(coef * means, axis=-1)
        common = xp.mean(level, axis=-1, keepdims=True) * shift_invariant
        idle = xp.where(has_intercept > 0, common, level)
        return coef, level - idle, idle
