"""A table and a forest plot of effects with their intervals."""

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import Printout, TextTable, as_text, counted, number
from fusedlogit._results.inference import Inference, Values
from fusedlogit._views.describing import ratios, rounded_p

_RATIOS = {
    "binary": "odds ratio",
    "classes": "odds ratio",
    "ordered": "odds ratio",
    "positive": "mean ratio",
    "count": "rate ratio",
    "survival": "hazard ratio",
}
# A ratio this far from 1, on the log scale, runs off a plot.
_FAR = 12.0


def printout(inference: Inference) -> Printout:
    shown, ratio = inference._listed(), _RATIOS.get(inference.loss._response)
    estimate, low, high, p_value = (values.ravel()[shown] for values in _columns(inference))
    columns = {"coefficient": estimate}
    if inference.se is not None:
        columns["se"] = inference.se.ravel()[shown]
    if ratio:
        columns[ratio] = _as_effect(inference, estimate)
    columns |= {"low": _as_effect(inference, low), "high": _as_effect(inference, high)}
    columns["p"] = np.array([*map(rounded_p, p_value)])
    if inference.frequency is not None:
        columns["frequency"] = inference.frequency[shown // inference.low[0].size]
    rows = list(zip(_labels(inference, shown), *columns.values(), strict=True))
    effect = (ratio or "coefficient").capitalize()
    caption = f"{effect}s per unit, with {_percent(inference)} intervals"
    if inference.estimate.ndim == 2 and inference.classes is not None:
        caption += f", against the class {as_text(inference.classes[0])}"
    omitted = np.isfinite(inference.low).sum() - len(rows)
    table = TextTable(["feature", *columns], rows, caption, omitted)
    notes = list(inference._notes)
    unbounded = int(np.isinf(inference.low).reshape(len(inference.low), -1).all(axis=1).sum())
    if unbounded and inference.se is None:
        notes.append(
            f"Too few splits tested {counted(unbounded, 'feature')} to give an interval. That "
            "is no evidence that they have no effect."
        )
    title = "Inference" if inference.se is not None else "Inference after selection"
    return Printout(title, inference._facts, [table] if rows else [], notes)


def plot(inference: Inference, ax: Axes | None) -> Axes:
    shown, ratio = inference._listed(), _RATIOS.get(inference.loss._response)
    ax = canvas.axes(ax, 8.0, 1.5 + 0.26 * max(len(shown), 3))
    estimate, low, high, p_value = (v.ravel()[shown] for v in _columns(inference))
    ends = np.r_[0, estimate, low, high]
    ends = ends[np.abs(ends) < (_FAR if ratio else np.inf)]
    margin = 0.08 * np.ptp(ends) or 1.0
    limits = ends.min() - margin, ends.max() + margin

    def placed(values: np.ndarray | float) -> np.ndarray:
        inside = np.clip(values, *limits)
        return np.exp(inside) if ratio else inside

    rows = np.arange(len(shown))
    colors = np.where(p_value < 1 - inference.level, canvas.BLUE, canvas.GREY)
    ax.axvline(float(placed(0.0)), color="black", linewidth=0.8)
    ax.hlines(rows, placed(low), placed(high), colors=colors.tolist(), linewidth=1.4)
    for at, kept, marker in (
        (estimate, (estimate > limits[0]) & (estimate < limits[1]), "s"),
        (low, low < limits[0], "<"),
        (high, high > limits[1], ">"),
    ):
        ax.scatter(placed(at[kept]), rows[kept], 24, colors[kept], marker=marker, clip_on=False)
    if ratio:
        _ratio_axis(ax, *placed(np.array(limits)))
    ax.set_xlim(*placed(np.array(limits)))
    ax.set_xlabel(f"{ratio or 'coefficient'} per unit, with its {_percent(inference)} interval")
    canvas.list_rows(ax, _labels(inference, shown))
    figures = _as_effect(inference, np.column_stack([estimate, low, high]))
    texts = ["{} ({} to {})".format(*map(_figure, row)) for row in figures]
    canvas.figures_beside(ax, texts, pad=8)
    if not len(shown):
        ax.set_title("No feature was tested in enough splits", fontsize="medium")
    return ax


def _columns(inference: Inference) -> tuple[Values, Values, Values, Values]:
    return inference.estimate, inference.low, inference.high, inference.p_value


def _as_effect(inference: Inference, values: np.ndarray) -> np.ndarray:
    """Coefficients as ratios, where the loss has them."""
    return ratios(values) if inference.loss._response in _RATIOS else values


def _percent(inference: Inference) -> str:
    return f"{number(100 * inference.level)}%"


def _labels(inference: Inference, flat: np.ndarray) -> list[str]:
    if inference.estimate.ndim == 1 or inference.classes is None:
        return [inference._schema.terms.plain_names[int(j)] for j in flat]
    pairs = (divmod(at, inference.estimate.shape[1]) for at in flat.tolist())
    return [
        f"{inference._schema.terms.plain_names[j]}: {as_text(inference.classes[k + 1])}"
        for j, k in pairs
    ]


def _figure(value: float) -> str:
    """Three digits, with their zeros, so that a limit just past 1 does not read as 1."""
    if np.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"


def _ratio_axis(ax: Axes, low: float, high: float) -> None:
    """A log scale with plain, round labels."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    ax.set_xscale("log")
    steps = (1.0, 2.0, 5.0) if high / low < 1e3 else (1.0,)
    ax.xaxis.set_major_locator(MaxNLocator(6) if high / low < 6 else LogLocator(subs=steps))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter("{x:g}")
