"""The held-out score by the number of training rows."""

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import Printout, TextTable, counted
from fusedlogit._results.learning_curve import LearningCurve
from fusedlogit._views.labels import metric_label


def printout(curve: LearningCurve) -> Printout:
    rows = np.column_stack([curve.sizes, curve.n_rows, curve.n_selected, curve.mean, curve.se])
    table = TextTable(["size", "training rows", "features", curve.metric, "se"], rows.tolist())
    title = f"Learning curve, {counted(len(curve.fold_scores), 'fold')}"
    return Printout(title, curve._facts, [table], curve._notes)


def plot(curve: LearningCurve, ax: Axes | None, label: str | None) -> Axes:
    ax, order = canvas.axes(ax), np.argsort(curve.n_rows)
    x, mean, se = curve.n_rows[order], curve.mean[order], curve.se[order]
    (line,) = ax.plot(x, mean, "o-", label=label and f" {canvas.label(label)}")
    ax.fill_between(x, mean - se, mean + se, color=line.get_color(), alpha=0.18, linewidth=0)
    ax.set(xlabel="training rows", ylabel=f"held-out {canvas.label(metric_label(curve.metric))}")
    if label:
        ax.legend(frameon=False)
    return ax
