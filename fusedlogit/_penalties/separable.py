"""The lasso, the ridge and the elastic net.

    λ·Σⱼ vⱼ·(α·|βⱼ| + (1 − α)·βⱼ²/2)

The prox of the first part is soft thresholding. Tibshirani (1996), "Regression shrinkage and
selection via the lasso"; Zou and Hastie (2005), "Regularization and variable selection via the
elastic net".
"""

from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._numerics.shrinkage import absolute, soft_threshold
from .._parts import Numbers
from .arguments import (
    Layout,
    PerFeature,
    Strength,
    capped,
    ratio_or_axis,
    strength_or_axis,
    weights_of,
)
from .base import BuiltIn, NamedFeatures, Resolver
from .moves import Move
from .terms import KinkedTerm, PerSlot, ProxTerm, QuadraticTerm, Term, Theta, WeightedTerm

if TYPE_CHECKING:
    from scipy.sparse import sparray


class AbsoluteTerm(WeightedTerm, ProxTerm):
    stage = 1
    selects = True

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.weights * absolute(theta))

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return soft_threshold(v, step[None] * self.strength * self.weights)

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        is_smooth = (jnp.sign(theta) * trial > 0) | (self.strength * self.weights == 0)
        return jnp.where(is_smooth, trial, 0)

    def kinks(self, theta: Theta, slack: Theta | float) -> tuple[Array, float]:
        return (jnp.abs(theta) <= slack) & (self.strength * self.weights > 0), 0.0

    def composes_with(self, others: list[KinkedTerm]) -> bool:
        return True

    def per_slot(self) -> list[Numbers]:
        return [self.weights]


class SquareTerm(WeightedTerm, QuadraticTerm):
    is_uniform: bool = eqx.field(static=True)

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.weights * theta**2) / 2

    def gradient(self, theta: Theta) -> Theta:
        return self.strength * self.weights * theta

    def bands(self) -> tuple[Numbers, int]:
        return self.strength * self.weights, 0

    def commutes_with(self, blocks: Numbers | None) -> bool:
        return self.is_uniform or (blocks is None and len(self.weights) == 1)

    def matrix(self) -> "sparray":
        from scipy import sparse

        return sparse.diags_array(np.mean(self.weights, axis=0))


class Weighted(BuiltIn):
    """A penalty with an optional weight for each feature or parameter."""

    strength: Strength
    weights: PerFeature

    def __init__(self, strength: Strength = None, weights: PerFeature = None):
        name = type(self).__name__
        self.strength = strength_or_axis(strength, name)
        self.weights = weights_of(weights, f"{name}'s weights")

    def _absolute(self, layout: Layout) -> Term:
        return AbsoluteTerm(None, self._placed(layout))

    def _square(self, layout: Layout) -> Term:
        return SquareTerm(None, self._placed(layout), self.weights is None)

    def _placed(self, layout: Layout) -> Numbers:
        return capped(layout.place(self.weights, f"{type(self).__name__}'s weights", default=1.0))

    def _touches(self, features: int) -> Bool[np.ndarray, " p"]:
        touched = super()._touches(features)
        if np.shape(self.weights)[:1] != (features,):
            return touched
        return touched & np.reshape(self.weights, (features, -1)).any(axis=1)

    def _resolve(self, per_feature: Resolver, schema: NamedFeatures) -> Self:
        what = f"{type(self).__name__}'s weights"
        return self._replace(weights=per_feature(self.weights, what, 1.0))

    def _moved(self, move: Move) -> Self:
        return self._replace(weights=move.values(self.weights, 1.0))


class L1(Weighted):
    """The lasso, `strength·Σ weightsⱼ·|βⱼ|`. Leave `strength` out for an automatic grid."""

    def __init__(self, strength: Strength = None, weights: PerFeature = None):
        super().__init__(strength, weights)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._absolute(layout)]


class L2(Weighted):
    """The ridge, `(strength/2)·Σ weightsⱼ·βⱼ²`."""

    _grid_start = "ridge"

    def __init__(self, strength: Strength = None, weights: PerFeature = None):
        super().__init__(strength, weights)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._square(layout)]


class Mixture(Weighted):
    """The lasso and another term, which share one strength in the proportion `l1_ratio`."""

    l1_ratio: Strength

    def __init__(self, strength: Strength, l1_ratio: Strength, weights: PerFeature):
        super().__init__(strength, weights)
        self.l1_ratio = ratio_or_axis(l1_ratio)

    def _strengths(self) -> list[Strength]:
        return [self.strength * self.l1_ratio, self.strength * (1 - self.l1_ratio)]


class ElasticNet(Mixture):
    """`L1(strength·l1_ratio, weights) + L2(strength·(1 − l1_ratio), weights)`."""

    def __init__(
        self, strength: Strength = None, l1_ratio: Strength = 0.5, weights: PerFeature = None
    ):
        super().__init__(strength, l1_ratio, weights)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._absolute(layout), self._square(layout)]
