"""The Poisson loss with the log link, `e^η − yη`.

Nelder and Wedderburn (1972), "Generalized linear models".
"""

import numpy as np

from .._parts import Numbers, namespace
from .rows import RowLoss, weighted_mean, weighted_sum


class Poisson(RowLoss):
    """`e^η − yη`, for counts or rates `y ≥ 0`. The log of the exposure goes in the offset."""

    _response = "count"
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
        offset = xp.where(weights > 0, offset, -np.inf)
        exposure = xp.max(offset) + xp.log(weighted_mean(xp.exp(offset - xp.max(offset)), weights))
        return xp.log(xp.where(mean > 0, mean, 1e-5)) - exposure

    def _has_exact_null(self, has_offset: bool) -> bool:
        return self._has_formulas

    def _guess(self, y: np.ndarray) -> np.ndarray:
        return np.log(y + 0.5)

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(eta)

    def _log_likelihood(self, eta: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        from scipy.special import gammaln

        return -weighted_sum(self._quiet_rows(eta, y) + gammaln(y + 1), weights)
