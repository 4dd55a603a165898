"""The multinomial loss in the symmetric parametrisation, `log Σₖ exp ηₖ − η_y`.

Friedman, Hastie and Tibshirani (2010), "Regularization paths for generalized linear models via
coordinate descent".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._parts import Numbers
from .base import Eta, Expansion, Loss, Predictor, Weights
from .rows import RowLoss, scaled

# A class that is absent from a training fold starts so low that its gradient is negligible.
_RAREST = 1e-12


class Multinomial(RowLoss):
    """`logsumexp(η) − η_y`, for one-hot `y` of shape `(n, K)`. The intercepts sum to zero."""

    _response = "classes"
    _has_probabilities = True
    _shift_invariant = True

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        if isinstance(eta, jax.Array):
            return _softmax(eta.T, jnp.asarray(y).T)[0]
        centred = eta - eta.max(axis=-1, keepdims=True)
        return np.log(np.exp(centred).sum(axis=-1)) - np.einsum("...k,...k->...", centred, y)

    def _expand(self, eta: Predictor, y: Array, weights: Weights) -> Expansion:
        if not self._has_formulas:
            return Loss._expand(self, eta, y, weights)
        shares = (weights / jnp.sum(weights))[None]
        eta = jnp.where((shares > 0) | (jnp.abs(eta) < self._safe_eta), eta, 0)
        rows, probability = _softmax(eta, y.T)
        mass = shares * jnp.sum(y, axis=1)[None]
        expected = mass * probability

        def hessian(direction: Predictor) -> Predictor:
            pull = scaled(expected, direction)
            return pull - probability * jnp.sum(pull, axis=0, keepdims=True)

        return Expansion(
            jnp.sum(shares[0] * rows),
            expected - shares * y.T,
            expected * (1 - probability),
            hessian,
            coupling=jnp.sqrt(mass) * probability,
        )

    @property
    def curvature_bound(self) -> float:
        return 0.5

    def _null_intercept(self, y: Array, weights: Weights, offset: Eta) -> Float[Array, " K"]:
        shares = (weights / jnp.sum(weights))[:, None]
        logs = jnp.log(jnp.maximum(jnp.sum(shares * y, axis=0), _RAREST))
        logs -= jnp.sum(jnp.where(shares > 0, shares * offset, 0), axis=0)
        return logs - jnp.mean(logs)

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        odds = np.exp(eta - eta.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)


def _softmax(eta: Predictor, y: Predictor) -> tuple[Float[Array, " n"], Predictor]:
    """Each row's loss, and its probabilities."""
    centred = eta - jax.lax.stop_gradient(jnp.max(eta, axis=0, keepdims=True))
    odds = jnp.exp(centred)
    total = jnp.sum(odds, axis=0)
    return jnp.log(total) * jnp.sum(y, axis=0) - jnp.sum(y * centred, axis=0), odds / total[None]
