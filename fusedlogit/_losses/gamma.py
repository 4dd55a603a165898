"""The gamma loss with the log link, `y·e^(−η) + η`.

Nelder and Wedderburn (1972), "Generalized linear models".
"""

import numpy as np

from .._parts import Numbers, namespace
from .rows import RowLoss, log_mean_exp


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
