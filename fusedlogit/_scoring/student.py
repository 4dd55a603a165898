"""Student's t distribution. Importing SciPy's takes longer than a small cross-validation does."""

import math

import numpy as np
from jaxtyping import Float

_STEP = 0.1
_DISTANCES = np.exp(np.arange(-45, 25, _STEP))


def _density(t: Float[np.ndarray, "..."] | float, df: float) -> Float[np.ndarray, "..."]:
    scale = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
    return np.exp(scale - (df + 1) / 2 * np.log1p(t * t / df))


def upper_tail(t: float, df: float) -> float:
    """P(T > t), for at least two degrees of freedom.

    The density is integrated over the logarithm of the distance from `t`. On that scale it is
    smooth and vanishes at both ends, so the trapezoid rule is exact to rounding.
    """
    if t < 0:
        return 1 - upper_tail(-t, df)
    distances = (1 + t) * _DISTANCES
    return float(_STEP * _density(t + distances, df) @ distances)


def upper_quantile(tail: float, df: float) -> float:
    """The `t` with P(T > t) = `tail`, below one half. Newton's steps rise to it from zero."""
    t, step = 0.0, math.inf
    while step > 1e-9:
        step = float((upper_tail(t, df) - tail) / _density(t, df))
        t += step
    return t
