"""The squared-error loss, `½(y − η)²`.

Tibshirani (1996), "Regression shrinkage and selection via the lasso". With several responses and
`Group` it is the multi-task lasso of Obozinski, Taskar and Jordan (2010), "Joint covariate
selection and joint subspace selection for multiple classification problems".
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._errors import InputError
from .._parts import Numbers, namespace
from .base import Expansion, Predictor, Weights
from .rows import RowLoss, harmless, scaled, weighted_mean, weighted_sum


class Gaussian(RowLoss):
    """`½(y − η)²`, summed over the columns of `y` if it has several.

    Its likelihood takes the training rows' mean squared residual as the variance of every column.
    """

    _response = "real"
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

    @property
    def curvature_bound(self) -> float:
        return 1.0

    @property
    def _depends_on_differences(self) -> bool:
        return self._has_formulas

    def _null_intercept(self, y: Numbers, weights: Numbers, offset: Numbers) -> Numbers:
        return weighted_mean(y - offset, weights)

    def _has_exact_null(self, has_offset: bool) -> bool:
        return self._has_formulas

    def _log_likelihood(self, eta: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._held_out("cvl", eta, y, weights, weights)

    def _residuals(self, eta: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return y - eta

    def _criterion_scale(self, deviance: np.ndarray, outputs: int) -> np.ndarray:
        variance = np.maximum(deviance / outputs, np.finfo(float).tiny)
        return outputs * (np.log(2 * np.pi * variance) + 1)

    def _needs_training_rows(self, kind: str) -> bool:
        return kind == "cvl"

    def _held_out(
        self, kind: str, eta: np.ndarray, y: np.ndarray, train: np.ndarray | None, test: np.ndarray
    ) -> np.ndarray:
        if kind != "cvl":
            return super()._held_out(kind, eta, y, train, test)
        train, outputs = test if train is None else train, math.prod(y.shape[1:])
        variance = np.maximum(2 * self._mean_loss(eta, y, train) / outputs, np.finfo(float).tiny)
        squares = weighted_sum(self._quiet_rows(eta, y), test)
        return -squares / variance - outputs * test.sum() * np.log(2 * np.pi * variance) / 2

    def _refuse_intervals(self, y: np.ndarray) -> None:
        super()._refuse_intervals(y)
        if y.ndim > 1:
            raise InputError(f"infer takes one response at a time, but y has {y.shape[1]} columns.")
