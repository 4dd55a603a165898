"""Losses. Each sees only the linear predictor, the response and the row weights."""

from .base import Expansion, Loss
from .classification import Logistic, Multinomial
from .cox import Cox
from .gamma import Gamma
from .gaussian import Gaussian
from .huber import Huber
from .l2e import L2E
from .negative_binomial import NegativeBinomial
from .ordinal import Ordinal
from .poisson import Poisson
from .profiled import ProfiledLoss
from .survival import Surv

LOSSES: dict[str, type[Loss]] = {
    "logistic": Logistic,
    "multinomial": Multinomial,
    "l2e": L2E,
    "gaussian": Gaussian,
    "poisson": Poisson,
    "cox": Cox,
    "ordinal": Ordinal,
    "negative_binomial": NegativeBinomial,
    "gamma": Gamma,
    "huber": Huber,
}

__all__ = [
    "L2E",
    "LOSSES",
    "Cox",
    "Expansion",
    "Gamma",
    "Gaussian",
    "Huber",
    "Logistic",
    "Loss",
    "Multinomial",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "ProfiledLoss",
    "Surv",
]
