"""Predictions of different fits on one scale, so that AUC and the C-index can compare them.

A fit moves away from the rows that it leaves out. Without a case, its intercept falls, so in
leave-one-out every case would score below every control although no feature is used (Parker,
Günter and Bedo, 2007, "Stratification bias in low signal microarray studies"). So a held-out row
is measured against the other rows under the same fit.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

Risks = Float[np.ndarray, "fits n"]
Values = Float[np.ndarray, " m"]


def risk_of(eta: Float[np.ndarray, "..."], y_ndim: int) -> Float[np.ndarray, "..."]:
    """The one number by which rows are ranked: η, or its difference between two classes."""
    return eta if y_ndim == 1 else eta[..., 1] - eta[..., 0]


def rank_among(
    risks: Risks, used: Bool[np.ndarray, " n"], fit: Int[np.ndarray, " m"], own: Values
) -> Values:
    """The share of the `used` rows whose risk under `fit` is below `own`; a tie counts half."""
    below, up_to = _shares_below(risks, used, fit, own)
    return np.where(np.isnan(own), np.nan, (below + up_to) / 2)


def rank_after_moving(risks: Risks, used: Bool[np.ndarray, " n"], moved: Risks) -> Risks:
    """The rank of each row if it alone is `moved`. The rows that tie with it move along."""
    fit = np.arange(len(risks)).repeat(risks.shape[1])
    below, up_to = _shares_below(risks, used, fit, risks.ravel())
    direction = np.sign(_rounded(moved) - _rounded(risks)).ravel()
    ranks = rank_among(risks, used, fit, moved.ravel()) - direction * (up_to - below) / 2
    # Rounded to the steps of half a row in which ranks come, so that equal ones are equal.
    steps = 2 * np.count_nonzero(used)
    return (np.round(ranks * steps) / steps).reshape(risks.shape)


def _shares_below(
    risks: Risks, used: np.ndarray, fit: np.ndarray, own: Values
) -> tuple[Values, Values]:
    """The shares of the rows below `own` and up to it, by one bisection for all the fits."""
    ordered, own = np.sort(_rounded(risks[:, used])), _rounded(own)
    size = ordered.shape[1]

    def share(is_below: np.ufunc) -> Values:
        count = np.zeros(len(own), int)
        for bit in reversed(range(size.bit_length())):
            trial = np.minimum(count + 2**bit, size)
            count = np.where(is_below(ordered[fit, trial - 1], own), trial, count)
        return count / size

    return share(np.less), share(np.less_equal)


def _rounded(risks: np.ndarray) -> np.ndarray:
    """In float32, equal rows tie even if their products were summed in another order."""
    with np.errstate(over="ignore"):
        return risks.astype(np.float32)
