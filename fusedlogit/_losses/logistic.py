"""The logistic loss, `log(1 + e^η) − yη`.

Nelder and Wedderburn (1972), "Generalized linear models".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._parts import Numbers, namespace
from .rows import RowLoss, weighted_mean

# Keeps the start finite when a training fold holds one class.
_RAREST = 1e-5


class Logistic(RowLoss):
    """`log(1 + e^η) − yη`, for `y` in {0, 1}, or a proportion with its trials as weight."""

    _response = "binary"
    _link = "logit"

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        if isinstance(eta, jax.Array):
            return _softplus(eta) - y * eta
        return np.maximum(eta, 0) - y * eta + np.log1p(np.exp(-np.abs(eta)))

    def _saturated(self, y: np.ndarray) -> np.ndarray | float:
        return -sum(share * np.log(np.where(share > 0, share, 1)) for share in (y, 1 - y))

    def _derivatives(self, eta: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        xp = namespace(eta)
        tail = xp.exp(xp.where(eta >= 0, -eta, eta))
        larger = 1 / (1 + tail)
        slope = xp.where(eta >= 0, (1 - y) - tail * larger, tail * larger - y)
        return slope, tail * larger**2

    @property
    def curvature_bound(self) -> ArrayLike:
        return 0.25

    def _null_intercept(self, y: Numbers, weights: Numbers, offset: Numbers) -> Numbers:
        xp = namespace(y, weights, offset)
        share = xp.clip(weighted_mean(y, weights), _RAREST, 1 - _RAREST)
        return xp.log(share / (1 - share)) - weighted_mean(offset, weights)


@jax.custom_jvp
def _softplus(eta: Array) -> Array:
    """By `log(1 + t) = 2·atanh(t/(2 + t))`: XLA's own logarithm in float64 is not vectorised."""
    tail = jnp.exp(-jnp.abs(eta))
    ratio, series = tail / (2 + tail), 0.0
    for power in range(33 if eta.dtype == jnp.float64 else 15, 0, -2):
        series = series * ratio**2 + 2 / power
    return jnp.maximum(eta, 0) + ratio * series


# Smooth at zero, unlike the formula.
_softplus.defjvps(lambda change, _, eta: jax.nn.sigmoid(eta) * change)
