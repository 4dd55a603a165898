"""Losses. Each sees only the linear predictor, the response and the row weights."""

from .base import Baseline, Expansion, Loss
from .cox import Cox
from .gaussian import Gaussian
from .l2e import L2E
from .logistic import Logistic
from .multinomial import Multinomial
from .poisson import Poisson
from .survival import Surv

LOSSES: dict[str, type[Loss]] = {
    "logistic": Logistic,
    "multinomial": Multinomial,
    "l2e": L2E,
    "gaussian": Gaussian,
    "poisson": Poisson,
    "cox": Cox,
}

__all__ = [
    "L2E",
    "LOSSES",
    "Baseline",
    "Cox",
    "Expansion",
    "Gaussian",
    "Logistic",
    "Loss",
    "Multinomial",
    "Poisson",
    "Surv",
]
