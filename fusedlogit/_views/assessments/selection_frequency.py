"""How often each feature is selected."""

from typing import TYPE_CHECKING

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printout, TextTable, counted, listed, number
from fusedlogit._results.selection_frequency import MAX_FALSE, THRESHOLD, SelectionFrequency
from fusedlogit._views import describing
from fusedlogit._views.plots.paths import draw_feature_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED = 15
_BARS = 30


def printout(result: SelectionFrequency) -> Printout:
    ranked, highest, mean = result._ranking()
    columns = {"mean over the grid": mean, "highest": highest}
    columns = columns if result.path.shape else {"frequency": highest}
    rows = [
        [result.feature_names[int(j)], *(column[j] for column in columns.values())]
        for j in ranked[:_LISTED]
    ]
    sizes = result.counts.sum(axis=-1) / result.subsamples
    span = " to ".join(dict.fromkeys(map(number, (sizes.min(), sizes.max()))))
    facts = describing.setting(result.path) | {
        "selected": f"{span} features in the average subsample, {len(ranked)} in any"
    }
    if result.fraction <= 0.5 and (stable := result._stable(THRESHOLD, MAX_FALSE)) is not None:
        names = listed([result.feature_names[int(j)] for j in ranked if stable[j]], 12)
        facts["stable"] = (
            f"{names or 'none'} (at a frequency of {THRESHOLD}; at most {MAX_FALSE:g} false one is "
            "expected)"
        )
    table = TextTable(["feature", *columns], rows, omitted=len(ranked) - len(rows))
    title = f"Selection frequency in {counted(result.subsamples, 'subsample')}"
    return Printout(f"{title} of {result.fraction:.0%} of the rows", facts, [table] if rows else [])


def plot(result: SelectionFrequency, ax: "Axes | None") -> "Axes":
    ranked, highest, _ = result._ranking()
    names, shape = [result.feature_names[int(j)] for j in ranked], result.path.shape
    if not shape:
        ax = canvas.axes(ax, 7.0, 1.4 + 0.2 * max(len(names[:_BARS]), 4))
        ax.barh(range(len(names[:_BARS])), highest[ranked[:_BARS]], color=canvas.BLUE)
        canvas.name_rows(ax, names[:_BARS])
        ax.set(xlabel="selection frequency", xlim=(0, 1))
        ax.set_ylim(max(len(names[:_BARS]), 1) - 0.4, -0.6)
        return ax
    others = tuple(range(1, len(shape)))
    key, values = next(iter(result.path.grid.items()))
    curves = result.counts[..., ranked].mean(axis=others) / result.subsamples
    ax = draw_feature_curves(ax, key, values.mean(axis=others), curves, names, "steadiest")
    ax.set(ylabel="selection frequency", ylim=(-0.02, 1.02))
    return ax
