"""The worst fitted rows."""

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import Printout, TextTable, as_text
from fusedlogit._families import family_of
from fusedlogit._results.outliers import Outliers
from fusedlogit._views import describing

_LISTED = 10


def printout(outliers: Outliers) -> Printout:
    model, worst = outliers.model, outliers.rows[:_LISTED]
    observed = map(float if model.classes is None else as_text, outliers.observed[worst])
    values = outliers.fitted[worst], outliers.residuals[worst], outliers.deviance[worst]
    rows = list(zip(worst, observed, *values, strict=True))
    response = "observed" if model._hazard is None else "time"
    header = ["row", response, _meaning(outliers), "residual", "deviance"]
    caption = "Worst fitted, with rows counted from 0"
    table = TextTable(header, rows, caption, len(outliers.rows) - len(rows))
    return Printout("Outlier ranking", describing.setting(model), [table])


def plot(outliers: Outliers, ax: Axes | None, top: int) -> Axes:
    classes = _classes(outliers)
    if classes is None:
        ax, x, y = canvas.axes(ax), outliers.fitted, outliers.residuals
        ax.axhline(0, color="black", linewidth=0.5)
        ax.set(xlabel=_meaning(outliers), ylabel="residual")
        ax.set_xscale("linear" if outliers.model._hazard is None else "log")
    else:
        ax = canvas.axes(ax, 7.6, min(2.8 + 0.3 * len(classes), 14))
        levels = (outliers.observed[:, None] == classes).argmax(axis=1)
        # Multiples of the golden ratio spread the rows evenly, and the same way every time.
        x, y = outliers.fitted, levels + (np.arange(len(levels)) * 0.618034 % 1 - 0.5) * 0.6
        canvas.name_rows(ax, list(classes))
        ax.set(xlabel=canvas.label(_meaning(outliers), 50), ylabel="label", xlim=(-0.04, 1.04))
    worst = outliers.rows[: max(top, 0)]
    ax.scatter(x, y, 12, color=canvas.BLUE, alpha=0.5, linewidths=0)
    ax.scatter(x[worst], y[worst], 22, color=canvas.RED)
    for row in worst:
        beside = {"xytext": (4, 2), "textcoords": "offset points", "fontsize": "small"}
        ax.annotate(str(row), (float(x[row]), float(y[row])), **beside)
    return ax


def _classes(outliers: Outliers) -> np.ndarray | None:
    return outliers.model.classes if family_of(outliers.model.loss).has_probabilities else None


def _meaning(outliers: Outliers) -> str:
    classes = _classes(outliers)
    if classes is None:
        return "fitted" if outliers.model._hazard is None else "relative risk"
    return f"probability of {classes[1] if len(classes) == 2 else 'its label'}"
