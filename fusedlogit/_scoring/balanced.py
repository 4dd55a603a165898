"""The balanced error: the mean over the classes of each one's share of mistakes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._scoring.ranking import Rows, Scores


class ClassErrors(NamedTuple):
    """Which rows are wrong, and each row's weight within its class. Absent classes do not count.

    A proportion is two rows, its failures and then its successes.
    """

    wrong: Float[np.ndarray, "*grid parts n"]
    within: Float[np.ndarray, "parts n"]
    label: Int[np.ndarray, "parts n"]

    def share(self) -> Float[np.ndarray, "*grid"]:
        return (self.wrong * self.within).sum((-1, -2)) / self.within.sum()

    def influence(self) -> Scores:
        """The derivative of `share` with respect to the log of each row's weight."""
        members = self.label[..., None] == np.arange(self.label.max() + 1)
        by_class = np.tensordot(self.wrong * self.within, members, 2)
        return ((self.wrong - by_class[..., self.label]) * self.within).sum(-2) / self.within.sum()


def class_errors(
    eta: Float[np.ndarray, "..."], y: Float[np.ndarray, "n ..."], weights: Rows
) -> ClassErrors:
    if y.ndim == 1:
        predicted = np.where(np.isnan(eta), np.nan, eta > 0)
        label, weight = np.arange(2).repeat(len(y)).reshape(2, -1), weights * np.stack([1 - y, y])
    else:
        predicted = np.where(np.isnan(eta).any(-1), np.nan, eta.argmax(-1))
        label, weight = y.argmax(-1)[None], weights[None]
    totals = np.bincount(label.ravel(), weight.ravel())
    wrong = np.minimum(np.abs(predicted[..., None, :] - label), 1)  # NaN stays NaN
    return ClassErrors(wrong, weight / np.where(totals > 0, totals, 1)[label], label)


def has_every_class(y: Float[np.ndarray, "n ..."], weights: Rows) -> bool:
    return bool((weights @ (np.column_stack([1 - y, y]) if y.ndim == 1 else y)).all())
