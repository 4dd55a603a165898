"""The lasso, the ridge and the elastic net.

    λ·Σⱼ vⱼ·(α·|βⱼ| + (1 − α)·βⱼ²/2)

The prox of the first part is soft thresholding. Tibshirani (1996), "Regression shrinkage and
selection via the lasso"; Zou and Hastie (2005), "Regularization and variable selection via the
elastic net".
"""

import math
from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._grid import Grid
from .._numerics.shrinkage import absolute, soft_threshold
from .._parts import Numbers
from .arguments import ColumnNames, Layout, PerFeature, Strength, capped, is_learned, numbers
from .base import WithStrength
from .terms import PerSlot, ProxTerm, QuadraticTerm, Term, Theta, WeightedTerm

if TYPE_CHECKING:
    from scipy.sparse import sparray


class AbsoluteTerm(WeightedTerm, ProxTerm):
    stage = 1
    selects = True

    def value(self, theta: Theta) -> Float[Array, ""]:
        return self.strength * jnp.sum(self.weights * absolute(theta))

    def prox(self, v: Theta, step: PerSlot, hint: Theta) -> Theta:
        return soft_threshold(v, step[None] * self.strength * self.weights)

    def hold(self, theta: Theta, trial: Theta) -> Theta:
        is_smooth = (jnp.sign(theta) * trial > 0) | (self.strength * self.weights == 0)
        return jnp.where(is_smooth, trial, 0)

    def kinks(self, theta: Theta, slack: Theta | float) -> tuple[Array, float]:
        return (jnp.abs(theta) <= slack) & (self.strength * self.weights > 0), 0.0

    def per_slot(self) -> list[Numbers]:
        return [self.weights]


class SquareTerm(WeightedTerm, QuadraticTerm):
    is_uniform: bool = eqx.field(static=True)

    def value(self, theta: Theta) -> Float[Array, ""]:
        return self.strength * (jnp.sum(self.weights * theta**2) / 2)

    def gradient(self, theta: Theta) -> Theta:
        return self.strength * self.weights * theta

    def bands(self) -> tuple[Numbers, int]:
        return self.strength * self.weights, 0

    def commutes_with(self, blocks: Numbers | None) -> bool:
        return self.is_uniform or (blocks is None and len(self.weights) == 1)

    def matrix(self) -> "sparray":
        from scipy import sparse

        return sparse.diags_array(np.mean(self.weights, axis=0))


class Weighted(WithStrength):
    """A penalty with an optional weight for each feature or parameter."""

    weights: PerFeature

    _per_feature = (("weights", 1.0),)

    def __init__(self, strength: Strength, weights: PerFeature, on: ColumnNames):
        super().__init__(strength, on)
        what = self._what("weights")
        if isinstance(weights, str) and not is_learned(weights):
            raise InputError(f'{what} must be numbers, "adaptive" or a function, not {weights!r}.')
        self.weights = weights if is_learned(weights) else numbers(weights, what, finite=False)

    def _absolute(self, layout: Layout) -> Term:
        return AbsoluteTerm(None, self._placed(layout))

    def _square(self, layout: Layout) -> Term:
        return SquareTerm(None, self._placed(layout), self.weights is None)

    def _placed(self, layout: Layout) -> Numbers:
        weights = self.weights
        if self._learns:
            # Each fold brings its own. These stand-ins all differ, so that no choice of method
            # counts on equal weights.
            weights = np.linspace(1, 2, math.prod(layout.coef_shape)).reshape(layout.coef_shape)
        return capped(layout.place(weights, self._what("weights"), default=1.0))


class L1(Weighted):
    """The lasso, `strength·Σ weightsⱼ·|βⱼ|`. Leave `strength` out for an automatic grid.

    `weights="adaptive"` takes `1/|β|` of a ridge fit on each training set, and a function
    `f(X, y, row_weights)` gives any others there. `on` limits the term to some columns: names, or a
    glob such as "mrna.*". Every penalty takes `on`.
    """

    def __init__(
        self, strength: Strength = None, weights: PerFeature = None, *, on: ColumnNames = None
    ):
        super().__init__(strength, weights, on)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._absolute(layout)]


class L2(Weighted):
    """The ridge, `(strength/2)·Σ weightsⱼ·βⱼ²`."""

    _grid_start = "ridge"

    def __init__(
        self, strength: Strength = None, weights: PerFeature = None, *, on: ColumnNames = None
    ):
        super().__init__(strength, weights, on)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._square(layout)]


class Mixture(Weighted):
    """The lasso and another term, which share one strength in the proportion `l1_ratio`."""

    l1_ratio: Strength

    def __init__(
        self, strength: Strength, l1_ratio: Strength, weights: PerFeature, on: ColumnNames
    ):
        super().__init__(strength, weights, on)
        is_grid = isinstance(l1_ratio, Grid)
        if (values := l1_ratio.values if is_grid else l1_ratio) is None:
            raise InputError("l1_ratio takes a number or its values, as in Grid([0.25, 0.5, 1]).")
        checked = numbers(values, "l1_ratio", high=1)
        self.l1_ratio = l1_ratio if is_grid else checked

    def _strengths(self) -> list[Strength]:
        return [self.strength * self.l1_ratio, self.strength * (1 - self.l1_ratio)]


class ElasticNet(Mixture):
    """`L1(strength·l1_ratio, weights) + L2(strength·(1 − l1_ratio), weights)`."""

    def __init__(
        self,
        strength: Strength = None,
        l1_ratio: Strength = 0.5,
        weights: PerFeature = None,
        *,
        on: ColumnNames = None,
    ):
        super().__init__(strength, l1_ratio, weights, on)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._absolute(layout), self._square(layout)]
