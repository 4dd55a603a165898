"""The candidates' scores and their differences."""

from typing import TYPE_CHECKING

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printout, Table, counted
from fusedlogit._results.baseline import EMPTY
from fusedlogit._results.comparison import Comparison
from fusedlogit._views import describing
from fusedlogit._views.describing import folds_text, rounded_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def printout(comparison: Comparison) -> Printout:
    cv = comparison._cv
    rows = [[name, r.mean, r.se, r.n_selected.mean()] for name, r in comparison.results.items()]
    tables, notes = [Table(["model", cv.metric, "se", "mean features"], rows)], []
    if np.count_nonzero(cv.fold_weights) > 1:
        found = {pair: comparison.difference(*pair) for pair in comparison._pairs()}
        rows = [
            [*pair, *d[:3], rounded_p(d.p_value), comparison._better(*pair, d)]
            for pair, d in found.items()
        ]
        header = ["model", "against", "difference", "low", "high", "p", "better"]
        tables.append(Table(header, rows, "Differences, with 95% intervals"))
        if all(comparison._better(a, b, d) != a for (a, b), d in found.items() if b == EMPTY):
            notes.append("No candidate is shown to predict better than the empty model.")
        if len(found) > 1:
            notes.append("Each interval and p-value holds alone, not for all pairs together.")
    notes += describing.pooling_notes(cv)
    for name, result in comparison.results.items():
        fits = f"fits in the outer folds of {name}"
        notes += describing.status_notes(result.cv.fold_status, fits)
    facts = {"data": counted(cv.path.n_rows, "row"), "metric": describing.metric_name(cv)}
    if left_out := len(cv.weights) - cv.path.n_rows:
        facts["data"] += f", and {left_out} left out as incomplete or without weight"
    return Printout(f"Comparison, nested on {folds_text(cv)}", facts, tables, notes)


def plot(comparison: Comparison, ax: "Axes | None") -> "Axes":
    cv, count = comparison._cv, len(comparison.results)
    ax = canvas.axes(ax, 7.0, 1.5 + 0.5 * count)
    ax.axvline(comparison.mean[EMPTY], color=canvas.GREY, linestyle="--", linewidth=0.8)
    for row, (name, result) in enumerate(comparison.results.items()):
        color = canvas.GREY if name == EMPTY else canvas.BLUE
        if not (cv._summed or cv.pooled):
            below = np.full(len(result.fold_scores), row + 0.22)
            ax.plot(result.fold_scores, below, "|", color=color, alpha=0.5, markersize=6)
        ax.errorbar(result.mean, row, xerr=result.se, fmt="o", color=color, capsize=3)
    canvas.name_rows(ax, comparison.names)
    ax.set_ylim(count - 0.4, -0.6)
    ax.set_xlabel(f"held-out {canvas.label(describing.metric_name(cv), 60)}")
    ticks = "" if cv._summed or cv.pooled else "; ticks are the folds"
    ax.set_title(f"Nested score and its standard error{ticks}", fontsize="medium")
    return ax
