"""The candidates' scores and their differences."""

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import Printout, TextTable, counted, listed, to_error
from fusedlogit._families import family_of
from fusedlogit._results.baseline import EMPTY, UNPENALIZED
from fusedlogit._results.comparison import Comparison
from fusedlogit._results.gain import Gain
from fusedlogit._views import describing


def printout(comparison: Comparison) -> Printout:
    cv = comparison._cv
    rows = [
        [name, *to_error(r.se, r.mean, r.se), r.n_selected.mean()]
        for name, r in comparison.results.items()
    ]
    tables, notes = [TextTable(["model", cv.metric, "se", "mean features"], rows)], []
    # A candidate is not paired with the empty model if that is its baseline: the table of gains
    # has that comparison, and a second test might contradict it.
    pairs = [
        (a, b)
        for a, b in comparison._pairs()
        if b != EMPTY or len(comparison.results[a].cv.path.unpenalized)
    ]
    if pairs and np.count_nonzero(cv.fold_weights) > 1:
        found = {pair: comparison.difference(*pair) for pair in pairs}
        rows = [
            [
                *pair,
                *to_error(d.high - d.low, *d[:3]),
                describing.rounded_p(d.p_value),
                comparison._better(*pair, d),
            ]
            for pair, d in found.items()
        ]
        header = ["model", "against", "difference", "low", "high", "p", "better"]
        tables.append(TextTable(header, rows, "Differences, with 95% intervals"))
    if len(comparison.results) > 2:
        notes.append("Each interval and p-value holds alone, not for all the models together.")
    notes += describing.scoring_notes(cv)
    for name, result in comparison.results.items():
        notes += describing.early_end_notes(result.cv, f"The grid of {name}")
        fits = f"fits in the outer folds of {name}"
        notes += describing.status_notes(result.cv.fold_status, fits)
    facts = {"data": counted(cv.path.n_rows, "row"), "metric": describing.metric_name(cv)}
    if left_out := len(cv.weights) - cv.path.n_rows:
        facts["data"] += f", and {left_out} left out as incomplete or without weight"
    if verdicts := conclusions(comparison):
        facts = {"conclusion": " ".join(verdicts)} | facts
        tables.insert(1, _gain_table(comparison))
    return Printout(f"Comparison, nested on {describing.folds_text(cv)}", facts, tables, notes)


def conclusions(comparison: Comparison) -> list[str]:
    """Which candidates beat their baseline, by their gains alone."""
    verdicts, by_baseline = [], dict[str, dict[str, Gain]]()
    for name, (baseline, gain) in _gains(comparison).items():
        by_baseline.setdefault(baseline, {})[name] = gain
    for baseline, gains in by_baseline.items():
        other = "the empty model" if baseline == EMPTY else "the unpenalized columns alone"
        if useful := [f"“{name}”" for name, gain in gains.items() if gain.low > 0]:
            verdicts.append(f"Shown to predict better than {other}: {listed(useful)}.")
        elif all(np.isnan(gain.low) for gain in gains.values()):
            verdicts.append(describing.conclusion(comparison.results[next(iter(gains))]) or "")
        elif len(gains) < len(comparison.results) - 1:
            names = listed([f"“{name}”" for name in gains])
            verdicts.append(f"Not shown to predict better than {other}: {names}.")
        else:
            verdicts.append(f"No candidate is shown to predict better than {other}.")
    return verdicts


def _gains(comparison: Comparison) -> dict[str, tuple[str, Gain]]:
    """The baseline's name and the gain, of each candidate that has features beyond its baseline."""
    return {
        name: (UNPENALIZED if len(result.cv.path.unpenalized) else EMPTY, result.gain)
        for name, result in comparison.results.items()
        if name != EMPTY and describing.conclusion(result) is not None
    }


def _gain_table(comparison: Comparison) -> TextTable:
    rows = [
        [
            name,
            baseline,
            family_of(comparison.results[name].cv.path.loss).default_metric,
            *to_error(gain.high - gain.low, *gain[:3]),
        ]
        for name, (baseline, gain) in _gains(comparison).items()
    ]
    header = ["model", "baseline", "metric", "gain", "low", "high"]
    return TextTable(header, rows, "Gains over the baseline, with 95% intervals")


def plot(comparison: Comparison, ax: Axes | None) -> Axes:
    cv, ax = comparison._cv, canvas.axes(ax, 7.0, 1.5 + 0.5 * len(comparison.results))
    ax.axvline(comparison.mean[EMPTY], color=canvas.GREY, linestyle="--", linewidth=0.8)
    for row, (name, result) in enumerate(comparison.results.items()):
        color = canvas.GREY if name == EMPTY else canvas.BLUE
        if not (cv._summed or cv.pooled):
            below = np.full(len(result.fold_scores), row + 0.22)
            ax.plot(result.fold_scores, below, "|", color=color, alpha=0.5, markersize=6)
        ax.errorbar(result.mean, row, xerr=result.se, fmt="o", color=color, capsize=3)
    canvas.list_rows(ax, comparison.names)
    ax.set_xlabel(f"held-out {canvas.label(describing.metric_name(cv), 60)}")
    ticks = "" if cv._summed or cv.pooled else "; ticks are the folds"
    ax.set_title(f"Nested score and its standard error{ticks}", fontsize="medium")
    return ax
