"""The ROC curve and the calibration curve of a two-class model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printable, Printout, TextTable, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RocCurve(Printable):
    """Sensitivity and specificity at every threshold of a score, from `roc`.

    Attributes:
        thresholds: A score of at least this counts as positive.
        sensitivity: The share of the positive rows that are found, at each threshold.
        specificity: The share of the other rows that are not called positive.
        auc: The area under the curve.
        positive: The positive label.

    Examples:
        >>> curve = fl.metrics.roc(["no", "no", "yes", "yes"], [0.1, 0.4, 0.35, 0.8])
        >>> print(curve.positive, curve.auc)
        yes 0.75
    """

    thresholds: Float[np.ndarray, " points"]
    sensitivity: Float[np.ndarray, " points"]
    specificity: Float[np.ndarray, " points"]
    auc: float
    positive: object

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the curve and return the axes. Pass them on, with a `label`, to compare models."""
        ax = _unit_square(ax, "1 - specificity", "sensitivity")
        name = f"AUC {self.auc:.3f}"
        name = name if label is None else f" {canvas.label(label)}: {name}"
        ax.plot(1 - self.specificity, self.sensitivity, label=name)
        ax.set_title(f"ROC curve, positive class {canvas.label(self.positive, 24)}")
        ax.legend(loc="lower right", frameon=False)
        return ax

    def _printout(self) -> Printout:
        columns = self.thresholds, self.sensitivity, self.specificity
        rows = [[column[i] for column in columns] for i in canvas.spread(len(columns[0]), 10)]
        facts = {"positive class": str(self.positive), "AUC": number(self.auc)}
        table = TextTable(["threshold", "sensitivity", "specificity"], rows)
        return Printout("ROC curve", facts, [table])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Printable):
    """Predicted against observed shares of positive rows, from `calibration`.

    Attributes:
        predicted: The mean predicted probability in each bin.
        observed: The share of its rows that are positive.
        weight: The total weight of its rows.
        positive: The positive label.

    Examples:
        >>> table = fl.metrics.calibration([0, 1, 1, 1], [0.2, 0.4, 0.7, 0.9], bins=2)
        >>> table.predicted.round(2), table.observed
        (array([0.3, 0.8]), array([0.5, 1. ]))
    """

    predicted: Float[np.ndarray, " bins"]
    observed: Float[np.ndarray, " bins"]
    weight: Float[np.ndarray, " bins"]
    positive: object
    _weighted: bool = False

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw observed against predicted, with larger marks for fuller bins; return the axes."""
        positive = canvas.label(self.positive, 20)
        ax = _unit_square(ax, f"predicted probability of {positive}", "observed share")
        (line,) = ax.plot(self.predicted, self.observed, linewidth=1)
        areas = 12 + 70 * self.weight / self.weight.max()
        ax.scatter(self.predicted, self.observed, areas, color=line.get_color(), zorder=3)
        ax.set_title("Calibration")
        return ax

    def _printout(self) -> Printout:
        rows = np.column_stack([self.predicted, self.observed, self.weight]).tolist()
        table = TextTable(["predicted", "observed", "weight" if self._weighted else "rows"], rows)
        return Printout("Calibration", {"positive class": str(self.positive)}, [table])


def roc_curve(y: np.ndarray, score: np.ndarray, weights: np.ndarray, positive: object) -> RocCurve:
    values, position = np.unique(score[weights > 0], return_inverse=True)

    def share_above(class_weights: np.ndarray) -> np.ndarray:
        running = np.bincount(position, class_weights[weights > 0])[::-1].cumsum()
        return np.concatenate([[0.0], running / running[-1]])

    hits, false_alarms = share_above(weights * y), share_above(weights * (1 - y))
    return RocCurve(
        thresholds=np.concatenate([[np.inf], values[::-1]]),
        sensitivity=hits,
        specificity=1 - false_alarms,
        auc=float(np.diff(false_alarms) @ (hits[1:] + hits[:-1]) / 2),
        positive=positive,
    )


def calibration_curve(
    y: np.ndarray, probability: np.ndarray, weights: np.ndarray, positive: object, bins: int
) -> Calibration:
    position = np.minimum((probability * bins).astype(int), bins - 1)
    weight, predicted, observed = (np.bincount(position, weights * v) for v in (1, probability, y))
    used = weight > 0
    return Calibration(
        predicted=predicted[used] / weight[used],
        observed=observed[used] / weight[used],
        weight=weight[used],
        positive=positive,
        _weighted=not np.isin(weights, (0, 1)).all(),
    )


def _unit_square(ax: "Axes | None", x_name: str, y_name: str) -> "Axes":
    ax = canvas.axes(ax, 4.8, 4.8)
    ax.plot([0, 1], [0, 1], color=canvas.GREY, linestyle=":", linewidth=1)
    ax.set(xlabel=x_name, ylabel=y_name, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect="equal")
    return ax
