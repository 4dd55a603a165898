"""Fold scores combined into a mean and its standard error, by glmnet's rule."""

import numpy as np
from jaxtyping import Float


def mean_and_se(
    scores: Float[np.ndarray, "folds *grid"], weights: Float[np.ndarray, " folds"], summed: bool
) -> tuple[Float[np.ndarray, "*grid"], Float[np.ndarray, "*grid"]]:
    """Weigh folds by their held-out weight. Summed scores give the sum and the sum's error."""
    scores, weights = scores[weights > 0], weights[weights > 0]
    shares = (weights / weights.sum()).reshape(-1, *[1] * (scores.ndim - 1))
    if summed:
        scores = scores / shares
    with np.errstate(invalid="ignore", over="ignore"):  # one fold has no standard error: 0 / 0
        # Measured from one fold, so that equal scores have exactly that mean and no error.
        mean = scores[0] + (shares * (scores - scores[0])).sum(0)
        return mean, np.sqrt((shares * (scores - mean) ** 2).sum(0) / (len(weights) - 1))
