"""The squared-error loss, `½(y − η)²`.

Tibshirani (1996), "Regression shrinkage and selection via the lasso". With several responses and
`Group` it is the multi-task lasso of Obozinski, Taskar and Jordan (2010), "Joint covariate
selection and joint subspace selection for multiple classification problems".
"""

import jax.numpy as jnp
from jaxtyping import Array

from .._parts import Numbers, namespace
from .base import Expansion, Predictor, Weights
from .rows import RowLoss, harmless, scaled, weighted_mean


class Gaussian(RowLoss):
    """Linear regression, by least squares.

    A row's loss is

        ½·(y − η)²

    summed over the columns of `y` if it has several. The likelihood takes the training rows' mean
    squared residual as the variance of every column.

    Examples:
        >>> fl.fit([[1], [2], [3]], [2.0, 4.1, 6.0], loss=fl.Gaussian()).coef.round(2)
        array([2.])
    """

    curvature_bound = 1.0
    _response = "real"
    _link = "identity"
    _has_scale = True
    _null_is_exact = "always"
    _can_separate = False

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        squares = (y - eta) ** 2 / 2
        return squares if y.ndim == 1 else squares.sum(axis=-1)

    def _derivatives(self, eta: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        return eta - y, namespace(eta).ones_like(eta)

    def _expand(self, eta: Predictor, y: Array, weights: Weights) -> Expansion:
        if y.ndim == 1 or not self._has_formulas:
            return super()._expand(eta, y, weights)
        shares = jnp.broadcast_to((weights / jnp.sum(weights))[None], eta.shape)
        error = (self._masked(eta.T, weights) - harmless(y, weights)).T
        value = jnp.sum(shares * error**2) / 2
        return Expansion(value, shares * error, shares, lambda d: scaled(shares, d))

    def _null_intercept(self, y: Numbers, weights: Numbers, offset: Numbers) -> Numbers:
        return weighted_mean(y - offset, weights)
