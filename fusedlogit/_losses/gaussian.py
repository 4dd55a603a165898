"""The squared-error loss, `½(y − η)²`.

Tibshirani (1996), "Regression shrinkage and selection via the lasso".
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._parts import Numbers
from .base import Eta, Scalar, Weights
from .rows import RowLoss, weighted_sum


class Gaussian(RowLoss):
    """`½(y − η)²`. Its likelihood takes the training rows' mean squared residual as variance."""

    _response = "real"
    _can_separate = False

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        return (y - eta) ** 2 / 2

    def _derivatives(self, eta: Array, y: Array) -> tuple[Array, Array]:
        return eta - y, jnp.ones_like(eta)

    @property
    def curvature_bound(self) -> float:
        return 1.0

    @property
    def _depends_on_differences(self) -> bool:
        return self._has_formulas

    def _null_intercept(self, y: Array, weights: Weights, offset: Eta) -> Scalar:
        return jnp.sum(jnp.where(weights > 0, weights * (y - offset), 0)) / jnp.sum(weights)

    def _log_likelihood(self, eta: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._held_out("cvl", eta, y, weights, weights)

    def _criterion_scale(self, deviance: np.ndarray) -> np.ndarray:
        return np.log(2 * np.pi * np.maximum(deviance, np.finfo(float).tiny)) + 1

    def _needs_training_rows(self, kind: str) -> bool:
        return kind == "cvl"

    def _held_out(
        self, kind: str, eta: np.ndarray, y: np.ndarray, train: np.ndarray | None, test: np.ndarray
    ) -> np.ndarray:
        if kind != "cvl":
            return super()._held_out(kind, eta, y, train, test)
        train = test if train is None else train
        variance = np.maximum(2 * self._mean_loss(eta, y, train), np.finfo(float).tiny)
        squares = weighted_sum(self._quiet_rows(eta, y), test)
        return -squares / variance - test.sum() * np.log(2 * np.pi * variance) / 2
