"""The lasso, the ridge and the elastic net."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._shrinkage import soft_threshold
from .arguments import Layout, numbers, ratio_or_axis, strength_or_axis
from .base import BuiltIn, Resolver
from .terms import Index, PerSlot, Term, Terms, Theta


class _WeightedTerm(Term):
    weights: Any

    def restrict(self, index: Index) -> Self:
        return self._replace(weights=jnp.asarray(self.weights)[:, index])

    def free(self, direction: Theta, theta: Theta) -> Theta:
        return jnp.where(self.strength * self.weights > 0, 0, direction)

    def confines(self) -> Any:
        return (self.weights > 0).all(axis=0)


class AbsoluteTerm(_WeightedTerm):
    stage = 1
    selects = True

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.weights * jnp.abs(theta))

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return soft_threshold(v, step * self.strength * self.weights)

    def per_slot(self) -> list[Any]:
        return [self.weights]


class SquareTerm(_WeightedTerm):
    is_uniform: bool = eqx.field(static=True)

    def unit_value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.weights * theta**2) / 2

    def gradient(self, theta: Theta) -> Theta:
        return self.strength * self.weights * theta

    def bands(self) -> tuple[Any, Any]:
        return self.strength * self.weights, 0

    def commutes_with(self, terms: Terms) -> bool:
        return self.is_uniform or (terms.blocks is None and len(self.weights) == 1)

    def matrix(self) -> Any:
        from scipy import sparse

        return sparse.diags_array(np.mean(self.weights, axis=0))


class _Weighted(BuiltIn):
    """A penalty with an optional weight for each feature or parameter."""

    strength: Any
    weights: Any

    def __init__(self, strength: Any = None, weights: Any = None):
        name = type(self).__name__
        self.strength = strength_or_axis(strength, name)
        self.weights = numbers(weights, f"{name}'s weights")

    def _absolute(self, layout: Layout) -> Term:
        return AbsoluteTerm(None, self._placed(layout))

    def _square(self, layout: Layout) -> Term:
        return SquareTerm(None, self._placed(layout), self.weights is None)

    def _placed(self, layout: Layout) -> Any:
        return layout.place(self.weights, f"{type(self).__name__}'s weights", default=1.0)

    def _resolve(self, per_feature: Resolver, schema: Any) -> Self:
        what = f"{type(self).__name__}'s weights"
        return self._replace(weights=per_feature(self.weights, what, 1.0))


class L1(_Weighted):
    """The lasso, `strength·Σ weightsⱼ·|βⱼ|`. Leave `strength` out for an automatic grid."""

    _kinds = ("l1",)

    def __init__(self, strength: Any = None, weights: Any = None):
        super().__init__(strength, weights)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._absolute(layout)]


class L2(_Weighted):
    """The ridge, `(strength/2)·Σ weightsⱼ·βⱼ²`."""

    _kinds = ()
    _grid_start = "freedom"

    def __init__(self, strength: Any = None, weights: Any = None):
        super().__init__(strength, weights)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._square(layout)]


class Mixture(_Weighted):
    """The lasso and another term, which share one strength in the proportion `l1_ratio`."""

    l1_ratio: Any

    def __init__(self, strength: Any, l1_ratio: Any, weights: Any):
        super().__init__(strength, weights)
        self.l1_ratio = ratio_or_axis(l1_ratio)

    def _strengths(self) -> list[Any]:
        return [self.strength * self.l1_ratio, self.strength * (1 - self.l1_ratio)]


class ElasticNet(Mixture):
    """`L1(strength·l1_ratio, weights) + L2(strength·(1 − l1_ratio), weights)`."""

    _kinds = ("l1",)

    def __init__(self, strength: Any = None, l1_ratio: Any = 0.5, weights: Any = None):
        super().__init__(strength, l1_ratio, weights)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._absolute(layout), self._square(layout)]
