"""What a classifier gains by giving no answer when it is unsure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printable, Printout, TextTable, number
from fusedlogit._scoring import inputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUND_CONFIDENCES = (0.0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbstentionCurve(Printable):
    """What is gained by leaving doubtful rows unanswered, from `abstention`.

    Attributes:
        confidence: The thresholds for the best class's probability, rising.
        answered: The share of rows that reach each.
        error: The share of those whose best class is wrong.

    Examples:
        >>> fl.metrics.abstention([0, 1, 1, 1], [0.1, 0.4, 0.8, 0.9]).at(0.7)
        (0.75, 0.0)
    """

    confidence: Float[np.ndarray, " points"]
    answered: Float[np.ndarray, " points"]
    error: Float[np.ndarray, " points"]

    def at(self, min_confidence: float) -> tuple[float, float]:
        """The share answered and its error, which is NaN if no row is answered."""
        k = np.searchsorted(self.confidence, inputs.min_confidence(min_confidence))
        if k == len(self.confidence):
            return 0.0, np.nan
        return float(self.answered[k]), float(self.error[k])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the error against the share answered, with round thresholds; return the axes."""
        ax = canvas.axes(ax, 5.6, 4.4)
        (line,) = ax.plot(self.answered, self.error)
        named = np.inf
        for confidence, answered, error in self._round_points()[1:]:
            if named - answered > 0.06:  # room for the label
                ax.scatter(answered, error, s=20, color=line.get_color(), zorder=3, clip_on=False)
                name, point = number(confidence), (answered, error)
                ax.annotate(name, point, (-1, 6), textcoords="offset points", ha="right", size=8)
                named = answered
        ax.set(xlabel="share of rows answered", ylabel="error among them", xlim=(0, 1.02))
        ax.set_ylim(0, 1.12 * max(self.error.max(), 0.01))
        ax.set_title("Abstention, with min_confidence at the points", fontsize="medium")
        return ax

    def _round_points(self) -> list[tuple[float, float, float]]:
        points = [(confidence, *self.at(confidence)) for confidence in _ROUND_CONFIDENCES]
        return [point for point in points if not point[0] or 0 < point[1] < 1]

    def _printout(self) -> Printout:
        table = TextTable(["min_confidence", "answered", "error"], self._round_points())
        return Printout("Abstention", tables=[table])


def abstention_curve(
    y: Float[np.ndarray, "n K"],
    probability: Float[np.ndarray, "n K"],
    weights: Float[np.ndarray, " n"],
) -> AbstentionCurve:
    """`y` holds each row's share of each class."""
    y, probability, weights = y[weights > 0], probability[weights > 0], weights[weights > 0]
    wrong = 1 - y[np.arange(len(y)), probability.argmax(axis=1)]
    confidence, position = np.unique(probability.max(axis=1), return_inverse=True)
    answered, mistakes = (
        np.bincount(position, weights * v)[::-1].cumsum()[::-1] for v in (1, wrong)
    )
    return AbstentionCurve(
        confidence=confidence, answered=answered / answered[0], error=mistakes / answered
    )
