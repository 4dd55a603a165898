"""The Poisson loss with the log link, `e^η − yη`.

Nelder and Wedderburn (1972), "Generalized linear models".
"""

import numpy as np

from .._parts import Numbers, namespace
from .rows import RowLoss, log_mean_exp, weighted_mean


class Poisson(RowLoss):
    """Poisson regression, for counts or rates with the mean e^η.

    A row's loss is

        e^η − y·η

    and a coefficient is the log of a rate ratio. The log of each row's exposure goes in `offset=`.

    Examples:
        >>> visits = {"smoker": [0, 0, 1, 1], "count": [1, 3, 5, 7]}
        >>> fl.fit(visits, "count", loss=fl.Poisson()).predict({"smoker": [0, 1]}).round(2)
        array([2., 6.])
    """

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
