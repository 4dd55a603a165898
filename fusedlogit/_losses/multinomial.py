"""The multinomial loss, in the symmetric parametrisation."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .base import Eta, Scalar, Weights
from .rows import RowLoss

# A class that is absent from a training fold starts so low that its gradient is negligible.
_RAREST = 1e-12


class Multinomial(RowLoss):
    """`logsumexp(η) − η_y`, for one-hot `y` of shape `(n, K)`. The intercepts sum to zero."""

    _response = "classes"
    _has_probabilities = True
    _shift_invariant = True

    def _rows(self, eta: Any, y: Any) -> Any:
        if isinstance(eta, jax.Array):
            return _log_loss(eta.T, y.T)
        centred = eta - eta.max(axis=-1, keepdims=True)
        return np.log(np.exp(centred).sum(axis=-1)) - np.einsum("...k,...k->...", centred, y)

    def _value_by_class(self, eta: Float[Array, "K n"], y: Any, weights: Weights) -> Scalar:
        if type(self) is not Multinomial:  # a subclass may have a formula of its own
            return super()._value_by_class(eta, y, weights)
        # Transposing there and back would leave XLA with layouts for which it has no fast product.
        eta = jnp.where((weights > 0) | (jnp.abs(eta) < self._safe_eta), eta, 0)
        return jnp.sum(weights / jnp.sum(weights) * _log_loss(eta, y.T.astype(eta.dtype)))

    def _curvature(self, eta: Eta, y: Any, weights: Weights) -> Eta:
        probability = jax.nn.softmax(eta)
        return (weights / jnp.sum(weights))[:, None] * probability * (1 - probability)

    @property
    def curvature_bound(self) -> Any:
        return 0.5

    def _null_intercept(self, y: Any, weights: Weights, offset: Eta) -> Float[Array, " K"]:
        shares = (weights / jnp.sum(weights))[:, None]
        logs = jnp.log(jnp.maximum(jnp.sum(shares * y, axis=0), _RAREST))
        logs -= jnp.sum(jnp.where(shares > 0, shares * offset, 0), axis=0)
        return logs - jnp.mean(logs)

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        odds = np.exp(eta - eta.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)


def _log_loss(eta: Float[Array, "K n"], y: Float[Array, "K n"]) -> Float[Array, " n"]:
    centred = eta - jax.lax.stop_gradient(jnp.max(eta, axis=0))
    total = jnp.log(jnp.sum(jnp.exp(centred), axis=0))
    return total * jnp.sum(y, axis=0) - jnp.sum(y * centred, axis=0)
