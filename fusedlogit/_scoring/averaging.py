"""Fold scores combined into a mean and its standard error, by glmnet's rule."""

import numpy as np
from jaxtyping import Float

Scores = Float[np.ndarray, "folds *grid"]
Weights = Float[np.ndarray, " folds"]


def mean_and_se(
    scores: Scores, weights: Weights, summed: bool, repeats: int = 1
) -> tuple[Float[np.ndarray, "*grid"], Float[np.ndarray, "*grid"]]:
    """Weigh folds by their held-out weight. Summed scores give the sum and the sum's error.

    Repeats test the same rows again, so they steady the error but do not reduce it: it is the
    root mean square of each repeat's own.
    """
    if repeats > 1:
        each = zip(np.split(scores, repeats), np.split(weights, repeats), strict=True)
        means, errors = np.stack([mean_and_se(*own, summed) for own in each], axis=1)
        with np.errstate(invalid="ignore", over="ignore"):
            return means[0] + (means - means[0]).mean(0), np.sqrt((errors**2).mean(0))
    scores, weights = scores[weights > 0], weights[weights > 0]
    shares = (weights / weights.sum()).reshape(-1, *[1] * (scores.ndim - 1))
    if summed:
        scores = scores / shares
    with np.errstate(invalid="ignore", over="ignore"):  # one fold has no standard error: 0 / 0
        # Measured from one fold, so that equal scores have exactly that mean and no error.
        mean = scores[0] + (shares * (scores - scores[0])).sum(0)
        return mean, np.sqrt((shares * (scores - mean) ** 2).sum(0) / (len(weights) - 1))
