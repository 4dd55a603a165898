"""The gamma loss with the log link, `y·e^(−η) + η`.

Nelder and Wedderburn (1972), "Generalized linear models".
"""

import numpy as np

from .._parts import Numbers, namespace
from .rows import RowLoss, log_mean_exp


class Gamma(RowLoss):
    """Gamma regression, for positive numbers whose spread grows with their mean e^η.

    It suits costs, durations and concentrations. A row's loss is

        y·e^(−η) + η

    and a coefficient is the log of a ratio of means. The likelihood takes the training rows' mean
    deviance as the dispersion.

    Examples:
        >>> costs = {"treated": [0, 0, 1, 1], "cost": [80.0, 120.0, 150.0, 250.0]}
        >>> fl.fit(costs, "cost", loss=fl.Gamma()).predict({"treated": [0, 1]}).round()
        array([100., 200.])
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
