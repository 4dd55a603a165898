"""The lasso, the ridge and the elastic net.

    λ·Σⱼ vⱼ·(α·|βⱼ| + (1 − α)·βⱼ²/2)

The prox of the first part is soft thresholding. Tibshirani (1996), "Regression shrinkage and
selection via the lasso"; Zou and Hastie (2005), "Regularization and variable selection via the
elastic net".
"""

from __future__ import annotations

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
from .arguments import (
    ColumnNames,
    Layout,
    NumbersLike,
    PerFeature,
    Strength,
    StrengthLike,
    WeightsLike,
    capped,
    is_learned,
    numbers,
)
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
    """The lasso, which selects a few features and sets the other coefficients to zero.

        λ·Σⱼ vⱼ·|βⱼ|

    Of features that are strongly correlated it tends to keep one; `ElasticNet` keeps them together.

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        weights (array, dict, str or callable): v, for each feature or as a mapping from column
            names. The default is 1, and infinity leaves a feature out of the model. "adaptive"
            takes 1/|β| from a ridge fit on each training set, and a function `f(X, y, row_weights)`
            gives any others there.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> fl.fit(table, "diagnosis", fl.L1(0.3)).selected
        ['worst_perimeter', 'worst_concave_points']

        Leave the strength out to have it chosen:

        >>> model = fl.cross_validate(table, "diagnosis", fl.L1()).best()
    """

    def __init__(
        self, strength: StrengthLike = None, weights: WeightsLike = None, *, on: ColumnNames = None
    ):
        super().__init__(strength, weights, on)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._absolute(layout)]


class L2(Weighted):
    """The ridge, which shrinks every coefficient and selects none. It suits many small effects.

        (λ/2)·Σⱼ vⱼ·βⱼ²

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        weights (array or dict): v, for each feature or as a mapping from column names. The default
            is 1. Zero leaves a feature unpenalized by this term, and infinity leaves it out of the
            model.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> fl.fit(table, "diagnosis", fl.L2(0.1)).n_selected
        30
    """

    _grid_start = "ridge"

    def __init__(
        self, strength: StrengthLike = None, weights: NumbersLike = None, *, on: ColumnNames = None
    ):
        super().__init__(strength, weights, on)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._square(layout)]


class Mixture(Weighted):
    """The lasso and another term, which share one strength in the proportion `l1_ratio`."""

    l1_ratio: Strength

    _n_terms = 2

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
    """A mixture of the lasso and the ridge, which selects correlated features together.

        λ·Σⱼ vⱼ·(r·|βⱼ| + (1 − r)·βⱼ²/2)

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        l1_ratio (float or Grid): r, the lasso's share, from 0 to 1. It is glmnet's `alpha`, and may
            be a `Grid` of values.
        weights (array, dict, str or callable): v, as for `L1`.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> fl.fit(table, "diagnosis", fl.ElasticNet(0.2, l1_ratio=0.5)).n_selected
        12
    """

    def __init__(
        self,
        strength: StrengthLike = None,
        l1_ratio: StrengthLike = 0.5,
        weights: WeightsLike = None,
        *,
        on: ColumnNames = None,
    ):
        super().__init__(strength, l1_ratio, weights, on)

    def _lower(self, layout: Layout) -> list[Term]:
        return [self._absolute(layout), self._square(layout)]
