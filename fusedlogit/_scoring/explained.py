"""R²: one less the squared error, over that of the rows' own mean."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fusedlogit._errors import InputError
from fusedlogit._scoring.ranking import Rows, Scores


class Explained(NamedTuple):
    """Each row's weighted squared error, and its weighted squared distance from the mean."""

    errors: Scores
    spreads: Rows

    def share(self) -> Float[np.ndarray, "*grid"]:
        return 1 - self.errors.sum(axis=-1) / self.spreads.sum()

    def influence(self) -> Scores:
        """The derivative of `share` with respect to the log of each row's weight."""
        return ((1 - self.share()[..., None]) * self.spreads - self.errors) / self.spreads.sum()


def explained(predicted: np.ndarray, y: Float[np.ndarray, "n *K"], weights: Rows) -> Explained:
    if not np.ptp(y[weights > 0], axis=0).any():
        raise InputError("'r2' needs rows whose responses differ. Score more rows, or use 'mse'.")
    responses = tuple(range(1 - y.ndim, 0))
    spreads = np.sum((y - np.average(y, axis=0, weights=weights)) ** 2, axis=responses)
    return Explained(weights * np.sum((predicted - y) ** 2, axis=responses), weights * spreads)
