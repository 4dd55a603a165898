"""How often each feature is selected."""

from itertools import compress

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import Printout, TextTable, counted, listed, number
from fusedlogit._results.selection_frequency import MAX_FALSE, THRESHOLD, SelectionFrequency
from fusedlogit._views import describing
from fusedlogit._views.plots.paths import draw_feature_curves

_LISTED = 15
_BARS = 30


def printout(result: SelectionFrequency) -> Printout:
    ranked, highest, mean = result._ranking()
    columns = {"mean over the grid": mean[ranked], "highest": highest[ranked]}
    columns = columns if result.path.shape else {"frequency": highest[ranked]}
    names = [result.path._plain_names[int(j)] for j in ranked]
    tables = [TextTable.of({"feature": names, **columns}, limit=_LISTED)] if names else []
    sizes = result.counts.sum(axis=-1) / result.subsamples
    span = " to ".join(dict.fromkeys(map(number, (sizes.min(), sizes.max()))))
    facts = describing.setting(result.path)
    facts["selected"] = f"{span} features in the average subsample, {len(ranked)} in any"
    if result.fraction <= 0.5 and (stable := result._stable(THRESHOLD, MAX_FALSE)) is not None:
        found = listed(compress(names, stable[ranked]), 12) or "none"
        terms = f"at a frequency of {THRESHOLD}; at most {MAX_FALSE:g} false one is expected"
        facts["stable"] = f"{found} ({terms})"
    title = f"Selection frequency in {counted(result.subsamples, 'subsample')}"
    return Printout(f"{title} of {result.fraction:.0%} of the rows", facts, tables)


def plot(result: SelectionFrequency, ax: Axes | None) -> Axes:
    ranked, highest, _ = result._ranking()
    names, shape = [result.path._plain_names[int(j)] for j in ranked], result.path.shape
    if not shape:
        ax = canvas.axes(ax, 7.0, 1.4 + 0.2 * max(len(names[:_BARS]), 4))
        ax.barh(range(len(names[:_BARS])), highest[ranked[:_BARS]], color=canvas.BLUE)
        canvas.list_rows(ax, names[:_BARS])
        ax.set(xlabel="selection frequency", xlim=(0, 1))
        return ax
    others = tuple(range(1, len(shape)))
    key, values = next(iter(result.path.grid.items()))
    curves = result.counts[..., ranked].mean(axis=others) / result.subsamples
    ax = draw_feature_curves(ax, key, values.mean(axis=others), curves, names, "steadiest")
    ax.set(ylabel="selection frequency", ylim=(-0.02, 1.02))
    return ax
