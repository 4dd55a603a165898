"""Tests from many splits of the rows, combined into one p-value and interval for each feature.

Split b gives `p_b = |S_b|·p` to each of the `|S_b|` coefficients that it tests, and 1 to the rest:

    P = (1 − log γ_min) · min over k ≥ γ_min·B of p₍ₖ₎·B/k

Meinshausen, Meier and Bühlmann (2009), "p-values for high-dimensional regression". The interval
holds the values that this test does not reject. Only splits that agree in sign count together,
which keeps the interval in one piece and can only raise P.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import stdtr, stdtrit

_LEAST_SHARE = 0.05
_PRICE = 1 - math.log(_LEAST_SHARE)

PerSplit = Float[np.ndarray, " splits"]


class Combined(NamedTuple):
    estimate: float
    low: float
    high: float
    p_value: float


def combine(
    estimate: PerSplit, se: PerSplit, df: PerSplit, tested: PerSplit, splits: int, level: float
) -> Combined:
    """One coefficient, from those of all the `splits` that tested it."""
    middle, ranks = float(np.median(estimate)), np.arange(1, len(estimate) + 1)
    ranks = ranks[ranks >= _LEAST_SHARE * splits - 1e-9]
    if not len(ranks):
        return Combined(middle, -np.inf, np.inf, 1.0)
    shares = ranks / splits / _PRICE
    with np.errstate(divide="ignore", invalid="ignore"):
        each = 2 * tested * stdtr(df, -np.abs(estimate) / se)
    by_sign = np.sort(np.where([estimate > 0, estimate < 0], each, np.inf), axis=1)
    p_value = min(float(np.min(by_sign[:, ranks - 1] / shares)), 1.0)

    # A value is rejected if, for some k, it lies below k of the intervals or above k of them.
    reach = -se * stdtrit(df, (1 - level) * shares[:, None] / (2 * tested))
    kth = np.arange(len(ranks)), ranks - 1
    low = -np.sort(reach - estimate, axis=1)[kth].min()
    high = np.sort(estimate + reach, axis=1)[kth].min()
    return Combined(middle, min(low, high, middle), max(low, high, middle), p_value)
