"""The Poisson loss with the log link, `e^η − yη`.

Nelder and Wedderburn (1972), "Generalized linear models".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._parts import Numbers, namespace
from .base import Eta, Scalar, Weights
from .rows import RowLoss, weighted_sum


class Poisson(RowLoss):
    """`e^η − yη`, for counts or rates `y ≥ 0`. The log of the exposure goes in the offset."""

    _response = "count"
    _safe_eta = 60.0

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        return namespace(eta).exp(eta) - y * eta

    def _derivatives(self, eta: Array, y: Array) -> tuple[Array, Array]:
        mean = jnp.exp(eta)
        return mean - y, mean

    def _saturated(self, y: np.ndarray) -> np.ndarray:
        return y - y * np.log(np.where(y > 0, y, 1))

    def _null_intercept(self, y: Array, weights: Weights, offset: Eta) -> Scalar:
        counts = weights > 0
        total = jnp.sum(jnp.where(counts, weights * y, 0))
        exposure = jax.nn.logsumexp(jnp.where(counts, offset, -jnp.inf), b=weights)
        return jnp.log(jnp.where(total > 0, total, 1e-5 * jnp.sum(weights))) - exposure

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(eta)

    def _log_likelihood(self, eta: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        from scipy.special import gammaln

        return -weighted_sum(self._quiet_rows(eta, y) + gammaln(y + 1), weights)
