"""The logistic loss."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._parts import namespace
from .base import Eta, Scalar, Weights
from .rows import RowLoss

# Keeps the start finite when a training fold holds one class.
_RAREST = 1e-5


class Logistic(RowLoss):
    """`log(1 + e^η) − yη`, for `y` in {0, 1}."""

    _response = "binary"
    _has_probabilities = True

    def _rows(self, eta: Any, y: Any) -> Any:
        return _log_loss(eta, y) if isinstance(eta, jax.Array) else _stable_log_loss(eta, y)

    @property
    def curvature_bound(self) -> Any:
        return 0.25

    def _null_intercept(self, y: Any, weights: Weights, offset: Eta) -> Scalar:
        share = jnp.clip(self._null_probability(y, weights), _RAREST, 1 - _RAREST)
        shift = jnp.sum(jnp.where(weights > 0, weights * offset, 0)) / jnp.sum(weights)
        return jnp.log(share / (1 - share)) - shift

    def _null_probability(self, y: Any, weights: Weights) -> Scalar:
        return jnp.sum(jnp.where(weights > 0, weights * y, 0)) / jnp.sum(weights)

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        tail = np.exp(-np.abs(eta))
        return np.where(eta >= 0, 1, tail) / (1 + tail)


def _stable_log_loss(eta: Any, y: Any) -> Any:
    xp = namespace(eta)
    return xp.maximum(eta, 0) - y * eta + xp.log1p(xp.exp(-xp.abs(eta)))


_log_loss = jax.custom_jvp(_stable_log_loss)


@_log_loss.defjvp
def _log_loss_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Any, Any]:
    # Smooth at zero, unlike the stable formula, and it spares a gradient the logarithm.
    (eta, y), (d_eta, d_y) = primals, tangents
    return _log_loss(eta, y), (jax.nn.sigmoid(eta) - y) * d_eta - eta * d_y
