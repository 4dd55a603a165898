"""The one verdict on a cross-validation: how much better the model is than the baseline.

With `dₖ` the baseline's score in fold k less the model's, the gain is the folds' weighted mean of
`dₖ`, and its interval is Student's on J − 1 degrees of freedom for J folds. This is the paired
t-test of Dietterich (1998), "Approximate statistical tests for comparing supervised
classification learning algorithms". The best of many grid points would flatter `dₖ`, so each fold
is judged at the point that the other folds prefer, as in Tsamardinos, Greasidou and Borboudakis
(2018), "Bootstrapping the out-of-sample predictions for efficient and accurate cross-validation".
"""

from numbers import Real
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._errors import InputError
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.student import upper_quantile, upper_tail

# Two folds train on each other's test rows, so their gains agree by construction.
FEWEST_FOLDS = 3
# Scores this close, relative to their size, differ only by the fits' rounding.
_SAME = 1e-6

PerFold = Float[np.ndarray, " folds"]
PerPoint = Float[np.ndarray, "folds points"]


class Gain(NamedTuple):
    """How much better the chosen model is than the baseline, in the loss's default metric.

    Positive is better. `low` to `high` is the 95% interval and `p_value` is one-sided. It claims
    an effect only if `low > 0`. What cannot be known, as from too few folds, is NaN.
    """

    estimate: float
    low: float
    high: float
    p_value: float


UNKNOWN = Gain(np.nan, np.nan, np.nan, np.nan)


def check_level(level: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"level={level!r} must lie between 0 and 1, such as 0.95.")


def fold_gains(costs: PerPoint, baseline: PerFold) -> PerPoint:
    """The baseline's cost in each fold less that of each grid point."""
    with np.errstate(invalid="ignore"):
        gains = baseline[:, None] - costs
    return np.where(np.abs(gains) <= _SAME * np.abs(costs), 0.0 * gains, gains)


def chosen_by_the_others(
    gains: PerPoint, weights: PerFold, eligible: Bool[np.ndarray, " points"], repeats: int
) -> Int[np.ndarray, " folds"]:
    """For each fold, the eligible point with the best mean over the other folds of its repeat."""
    with np.errstate(invalid="ignore"):
        parts = np.where(weights[:, None] > 0, weights[:, None] * gains, 0)
    # A fit that overflowed in one fold must not be chosen by any other.
    failed = ~np.isfinite(parts).reshape(repeats, -1, gains.shape[1])
    parts = np.where(failed, 0, parts.reshape(failed.shape))
    others = parts.sum(axis=1, keepdims=True) - parts
    is_usable = eligible & (failed.sum(axis=1, keepdims=True) == failed)
    return np.where(is_usable, others, -np.inf).argmax(axis=2).ravel()


def paired_test(gains: PerFold, weights: PerFold, repeats: int, overlap: float) -> Gain:
    """The gain, from that of each fold.

    Rows that are tested again add no evidence. So repeats are averaged, and where the test sets
    of one repeat hold a row `overlap` times on average, that many folds count as one.
    """
    estimate, se = map(float, mean_and_se(gains, weights, False, repeats))
    tested = np.count_nonzero(weights) / repeats
    if tested < FEWEST_FOLDS or not np.isfinite([estimate, se]).all():
        return UNKNOWN._replace(estimate=estimate)
    se, df = se * np.sqrt(overlap), max(tested / overlap, FEWEST_FOLDS) - 1
    if se == 0:
        return Gain(estimate, estimate, estimate, float(estimate <= 0))
    reach = float(upper_quantile(0.025, df) * se)
    return Gain(estimate, estimate - reach, estimate + reach, upper_tail(estimate / se, df))
