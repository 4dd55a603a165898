"""The losses for a numeric response that are one formula for each row, with nothing to estimate.

Nelder and Wedderburn (1972), "Generalized linear models"; Huber (1964), "Robust estimation of a
location parameter"; Tibshirani (1996), "Regression shrinkage and selection via the lasso". With
several responses and `Group`, the Gaussian loss gives the multi-task lasso of Obozinski, Taskar and
Jordan (2010), "Joint covariate selection and joint subspace selection for multiple classification
problems".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._errors import InputError
from .._parts import Numbers, is_traced, namespace
from .base import Expansion, Predictor, Weights
from .rows import RowLoss, harmless, log_mean_exp, scaled, weighted_mean


class Gaussian(RowLoss):
    """`½(y − η)²`, summed over the columns of `y` if it has several.

    Its likelihood takes the training rows' mean squared residual as the variance of every column.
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


class Huber(RowLoss):
    """`½r²` up to `abs(r) = delta`, and `delta·(abs(r) − ½·delta)` beyond, for `r = y − η`.

    A row with an outlying response pulls on the fit no harder than one that is `delta` away.
    `delta` has the unit of `y`.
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


class Poisson(RowLoss):
    """`e^η − yη`, for counts or rates `y ≥ 0`. The log of the exposure goes in the offset."""

    _response = "count"
    _link = "log"
    _null_is_exact = "always"
    _safe_eta = 60.0

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        return namespace(eta).exp(eta) - y * eta

    def _derivatives(self, eta: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        mean = namespace(eta).exp(eta)
        return mean - y, mean

    def _saturated(self, y: np.ndarray) -> np.ndarray:
        return y - y * np.log(np.where(y > 0, y, 1))

    def _null_intercept(self, y: Numbers, weights: Numbers, offset: Numbers) -> Numbers:
        xp, mean = namespace(y, weights, offset), weighted_mean(y, weights)
        return xp.log(xp.where(mean > 0, mean, 1e-5)) - log_mean_exp(offset, weights)

    def _constant(self, y: np.ndarray) -> np.ndarray:
        from scipy.special import gammaln

        return gammaln(y + 1)


class Gamma(RowLoss):
    """`y·e^(−η) + η`, for positive `y` whose spread grows in proportion to its mean `e^η`.

    It suits costs, durations and concentrations. Likelihoods take the training rows' mean deviance
    as the dispersion.
    """

    _response = "positive"
    _link = "log"
    _has_scale = True
    _null_is_exact = "always"
    _can_separate = False
    _safe_eta = 60.0

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        return y * namespace(eta).exp(-eta) + eta

    def _derivatives(self, eta: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        ratio = y * namespace(eta).exp(-eta)
        return 1 - ratio, ratio

    def _null_intercept(self, y: Numbers, weights: Numbers, offset: Numbers) -> Numbers:
        xp = namespace(y, weights, offset)
        return log_mean_exp(xp.log(xp.where(weights > 0, y, 1)) - offset, weights)

    def _saturated(self, y: np.ndarray) -> np.ndarray:
        return 1 + np.log(y)

    def _constant(self, y: np.ndarray) -> np.ndarray:
        return np.log(y)
