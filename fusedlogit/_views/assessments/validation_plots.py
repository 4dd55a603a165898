"""A validation's plots."""

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import number
from fusedlogit._errors import InputError
from fusedlogit._losses import Surv
from fusedlogit._results.validation import Validation
from fusedlogit._scoring import at_time
from fusedlogit._scoring.roc import roc_curve
from fusedlogit._scoring.survival_curves import by_risk
from fusedlogit._views.assessments.validation import FAR, shifts

_GROUPS, _ROWS_IN_A_GROUP, _SHOWN = 10, 30, 30
_Z95 = 1.96


def kinds(result: Validation) -> list[str]:
    """Those that this validation has, the default first."""
    is_survival, has_classes = isinstance(result._response, Surv), "auc" in result._draws
    found = ["calibration"] * (not is_survival or result.at is not None)
    found += ["discrimination"] * (is_survival or has_classes) + ["net_benefit"] * result._has_risks
    return found + ["shift"] * bool(np.isfinite(list(result.shift.values())).any())


def plot(result: Validation, ax: Axes | None, kind: str | None) -> Axes:
    if (kind := kind or kinds(result)[0]) not in kinds(result):
        raise InputError(
            f"kind={kind!r} is not a plot of this validation. Use one of {kinds(result)}."
        )
    if kind == "net_benefit":
        return result.net_benefit.plot(ax)
    return {"calibration": _calibration, "discrimination": _discrimination, "shift": _shift}[kind](
        result, ax
    )


def _series(result: Validation) -> list[tuple[str, np.ndarray, np.ndarray | Surv]]:
    """The name, the predictions and the response of each model, or of each of many classes."""
    predictions, y = result.predictions, result._response
    if predictions.ndim == 2 and isinstance(y, np.ndarray):
        names = map(str, result.model._output_names())
        return list(zip(names, predictions.T, y.T, strict=True))[: canvas.LEGEND_LIMIT]
    other = result._other_predictions
    return [
        ("the model", predictions, y),
        *([] if other is None else [("the other model", other, y)]),
    ]


def _colors(count: int) -> list:
    return [canvas.BLUE, canvas.RED][:count] if count <= 2 else canvas.colors(count)


def _calibration(result: Validation, ax: Axes | None) -> Axes:
    """Equally large groups of rows, in the order of their predictions."""
    ax, series, weights = canvas.axes(ax, 5.4, 5.0), _series(result), result._weights
    count, lines = int(np.clip(len(weights) // _ROWS_IN_A_GROUP, 3, _GROUPS)), []
    for (_, predicted, y), color in zip(series, _colors(len(series)), strict=True):
        group = np.searchsorted(np.quantile(predicted, np.arange(1, count) / count), predicted)
        members = [weights * (group == code) for code in np.unique(group)]
        x = [own @ predicted / own.sum() for own in members]
        observed, low, high = np.transpose([_observed(result, y, own) for own in members])
        lines += ax.plot(x, observed, "o-", color=color, markersize=5, linewidth=1)
        if result._units == len(weights):  # the intervals need independent rows
            ax.vlines(x, low, high, color=color, linewidth=1, alpha=0.6)
    ends = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(ends, ends, color=canvas.GREY, linestyle=":", linewidth=1)
    what = "probability" if "brier" in result._draws else "mean"
    what = what if result.at is None else f"risk by time {number(result.at)}"
    observed = "observed " + what.replace("probability", "share")
    ax.set(xlim=ends, ylim=ends, xlabel=f"predicted {what}", ylabel=observed, title="Calibration")
    if len(series) > 1:
        names = [f" {canvas.label(name)}" for name, *_ in series]
        ax.legend(lines, names, fontsize="small", frameon=False)
    return ax


def _observed(result: Validation, y: np.ndarray | Surv, weights: np.ndarray) -> np.ndarray:
    """The risk or the mean in some rows, and its 95% interval. That of a share is Wilson's."""
    if isinstance(y, Surv):
        return 1 - at_time.observed_survival(y, result.at or 0, weights)
    mean, n, signs = weights @ y / weights.sum(), weights.sum(), np.array([-1, 1])
    if "brier" not in result._draws:
        return np.r_[mean, mean + signs * _Z95 * np.linalg.norm(weights * (y - mean)) / n]
    reach = _Z95 * np.sqrt(max(mean * (1 - mean), 0) / n + _Z95**2 / (4 * n**2))
    return np.r_[mean, (mean + _Z95**2 / (2 * n) + signs * reach) / (1 + _Z95**2 / n)]


def _discrimination(result: Validation, ax: Axes | None) -> Axes:
    if isinstance(y := result._response, Surv):
        return by_risk(y, result.predictions, result._weights, 3).plot(ax)
    classes = result.model.classes
    for name, predicted, y in _series(result):
        if isinstance(y, np.ndarray) and y.any():
            positive = "success" if classes is None else classes[-1]
            ax = roc_curve(y, predicted, result._weights, positive).plot(ax, label=name)
    assert ax is not None
    if result.predictions.ndim == 2:
        ax.set_title("ROC curves, each class against the rest")
    return ax


def _shift(result: Validation, ax: Axes | None) -> Axes:
    names, values = zip(*list(shifts(result).items())[:_SHOWN], strict=True)
    ax = canvas.axes(ax, 6.5, 1.5 + 0.2 * max(len(names), 4))
    colors = [canvas.RED if abs(value) > FAR else canvas.BLUE for value in values]
    ax.barh(range(len(names)), np.nan_to_num(values), color=colors)
    ax.axvline(0, color="black", linewidth=0.5)
    canvas.list_rows(ax, names)
    ax.set_xlabel("mean here less that in training, in standard deviations")
    return ax
