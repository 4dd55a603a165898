"""Huber's loss: squared for small residuals, and linear for large ones.

Huber (1964), "Robust estimation of a location parameter".
"""

import jax
import numpy as np
from jaxtyping import ArrayLike

from .._errors import InputError
from .._parts import Numbers, is_traced, namespace
from .rows import RowLoss, weighted_mean


class Huber(RowLoss):
    """Linear regression that resists outlying responses.

    For the residual r = y − η, a row's loss is

        ½·r² up to |r| = delta, and delta·(|r| − ½·delta) beyond

    so no row pulls on the fit harder than one that is `delta` away.

    Args:
        delta (float): Where the loss turns from square to straight, in the unit of `y`.

    Examples:
        >>> X, y = [[1], [2], [3], [4], [5], [6]], [1.0, 2.0, 3.0, 4.0, 50.0, 6.0]
        >>> fl.fit(X, y, loss=fl.Huber(0.1)).coef.round(2)
        array([1.01])
    """

    delta: Numbers

    curvature_bound = 1.0
    _response = "real"
    _link = "identity"
    _has_scale = True
    _null_is_exact = "never"
    _can_separate = False
    _curvature_jumps = True  # pyright: ignore

    def __init__(self, delta: ArrayLike = 1.0):
        value = delta if isinstance(delta, jax.Array) else np.asarray(delta)
        is_number = value.dtype.kind in "fiu" and value.ndim == 0
        if not (is_number and (is_traced(value) or 0 < value < np.inf)):
            raise InputError(f"Huber's delta must be one number above zero, not {delta!r}.")
        self.delta = value * 1.0

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        slope = self._derivatives(eta, y)[0]
        return slope * (eta - y - slope / 2)

    def _derivatives(self, eta: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        xp, error = namespace(eta), eta - y
        delta = xp.asarray(self.delta, error.dtype)
        return xp.clip(error, -delta, delta), (xp.abs(error) <= delta).astype(error.dtype)

    def _null_intercept(self, y: Numbers, weights: Numbers, offset: Numbers) -> Numbers:
        """A few rounds of reweighted means, which take the mean away from any outliers."""
        xp, level = namespace(y, weights, offset), weighted_mean(y - offset, weights)
        for _ in range(4):
            trust = weights / xp.maximum(xp.abs(y - offset - level), self.delta)
            level = weighted_mean(y - offset, xp.where(weights > 0, trust, 0))
        return level

    def _check(self, y: np.ndarray, weights: np.ndarray) -> None:
        if y.ndim > 1:
            raise InputError(f"The huber loss takes one response, but y has {y.shape[1]} columns.")
