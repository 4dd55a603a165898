"""A score over a grid: the cross-validation curve, or a selection criterion."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import counted, number
from fusedlogit._errors import InputError
from fusedlogit._results import CrossValidation, Path
from fusedlogit._results.grid import Index
from fusedlogit._results.selection import Selection
from fusedlogit._views.labels import in_words, metric_label, strength_axis

if TYPE_CHECKING:
    from matplotlib.artist import Artist


_MOST_CURVES = 8
_MARKERS = {"best": ("o", "--"), "1se": ("s", ":")}


class _Scores(NamedTuple):
    """What is drawn of a cross-validation or a selection. `marks` names its chosen points."""

    path: Path
    values: np.ndarray
    se: np.ndarray | None
    marks: dict[str, Index]
    name: str
    higher_is_better: bool
    baseline: tuple[str, float] | None = None
    # The mean number of features in the fits that were scored, if those are not the path's.
    sizes: np.ndarray | None = None


def plot_cross_validation(cv: CrossValidation, ax: Axes | None, kind: str | None) -> Axes:
    name = f"held-out {canvas.label(metric_label(cv.metric))}{' (pooled)' * cv.pooled}"
    if not cv.path.shape and kind is None:
        return _folds(cv, ax, name)
    baseline = None if cv.baseline is None else (cv.baseline.name, float(cv.baseline.mean))
    scores = _Scores(cv.path, cv.mean, cv.se, cv._marks(), name, cv.higher_is_better, baseline)
    if cv.fold_n_selected is not None:
        scores = scores._replace(sizes=cv.fold_n_selected.mean(axis=0))
    return _plot(scores, ax, kind)


def plot_selection(selection: Selection, ax: Axes | None, kind: str | None) -> Axes:
    name = selection.criterion.replace("_", " ").replace("aic", "AIC").replace("bic", "BIC")
    values = np.asarray(selection.scores)
    return _plot(_Scores(selection.path, values, None, selection._marks(), name, False), ax, kind)


def _plot(scores: _Scores, ax: Axes | None, kind: str | None) -> Axes:
    shape = scores.path.shape
    if kind is None:
        kind = "heatmap" if np.prod(shape[1:]) > _MOST_CURVES else "curves" if shape else "features"
    needed = {"features": 0, "curves": 1, "heatmap": 2}
    if kind not in needed:
        raise InputError(f"kind={kind!r} is not known. Use 'curves', 'heatmap' or 'features'.")
    if len(shape) < needed[kind]:
        raise InputError(
            f"kind={kind!r} needs a grid with {needed[kind]} or more axes, but this one has "
            f"{len(shape)}. Leave kind out."
        )
    scores = scores._replace(values=np.where(np.isfinite(scores.values), scores.values, np.nan))
    ax = canvas.axes(ax, 7.6 if len(shape) > 1 else 7.0)
    return _heatmap(scores, ax) if kind == "heatmap" else _curves(scores, ax, kind == "features")


def _curves(scores: _Scores, ax: Axes, by_features: bool) -> Axes:
    path, grid = scores.path, scores.path.grid
    key = next(iter(grid), "")
    sizes = path.n_selected if scores.sizes is None else scores.sizes
    x = sizes if by_features else grid[key]
    rests = list(np.ndindex(path.shape[1:]))
    best = scores.marks.get("best", (0,) * len(path.shape))
    lines, names = [], []
    for rest, color in zip(rests, canvas.colors(len(rests), ordered=True), strict=True):
        along = (slice(None), *rest) if path.shape else (None,)
        order = np.argsort(x[along], kind="stable")
        xs, ys = x[along][order], scores.values[along][order]
        lines += ax.plot(xs, ys, ".-" if len(xs) < 40 else "-", color=color)
        names.append(", ".join(number(grid[other][(0, *rest)]) for other in list(grid)[1:]))
        if scores.se is not None and rest == best[1:]:
            se = scores.se[along][order]
            ax.fill_between(xs, ys - se, ys + se, color=color, alpha=0.18, linewidth=0)
    marks = [_mark(ax, name, x[at], scores.values[at]) for name, at in scores.marks.items()]
    guides = _draw_guides(ax, scores, x)
    ax.set_ylabel(scores.name + "\n(far worse ones are off the scale)" * _zoom_in(ax, scores))
    if by_features:
        _count_axis(ax, x)
        ax.set_xlabel("selected features" + ", mean of the folds" * (scores.sizes is not None))
    else:
        strength_axis(ax, x, key)
    if len(rests) > 1:
        shown = canvas.spread(len(lines), canvas.LEGEND_LIMIT - 2 - len(guides))
        handles, names = [lines[i] for i in shown], [names[i] for i in shown]
        handles, names = [*handles, *marks, *guides.values()], [*names, *scores.marks, *guides]
        canvas.side_legend(ax, handles, names, list(map(in_words, grid))[1:])
        return ax
    if marks:
        names = [
            f"{k}, {counted(path.n_selected[at], 'feature')}" for k, at in scores.marks.items()
        ]
        ax.legend([*marks, *guides.values()], [*names, *guides], fontsize="small")
    if not by_features:
        canvas.count_features(ax, x, path.n_selected)
    return ax


def _draw_guides(ax: Axes, scores: _Scores, x: np.ndarray) -> dict[str, "Artist"]:
    """The score to beat, and the points that cannot be chosen."""
    guides: dict[str, Artist] = {}
    if scores.baseline is not None and np.isfinite(scores.baseline[1]):
        name, level = scores.baseline
        guides[name] = ax.axhline(level, color="black", linestyle="-.", linewidth=0.8)
    barred = ~scores.path._eligible
    return guides | _cross_out(ax, scores.path, x[barred], scores.values[barred])


def _cross_out(ax: Axes, path: Path, x: np.ndarray, y: np.ndarray) -> dict[str, "Artist"]:
    """Cross out these points, which exceed `max_features`. Returns their entry for a legend."""
    if not len(x):
        return {}
    crosses = ax.scatter(x, y, s=22, marker="x", color="#555555", linewidths=0.8, zorder=2.5)
    return {f"over {counted(path.max_features or 0, 'penalized feature')}": crosses}


def _zoom_in(ax: Axes, scores: _Scores) -> bool:
    """Cut off scores so bad that the rest of the curve would look flat. True if any were."""
    best = scores.marks.get("best")
    if not best:
        return False
    sign, line = -1 if scores.higher_is_better else 1, (slice(None), *best[1:])
    costs = sign * scores.values
    # The scale is what the best model gains on the simplest, or else a few percent of its score.
    simplest = [costs[line][scores.path.n_selected[line].argmin()]]
    simplest += [] if scores.baseline is None else [sign * scores.baseline[1]]
    error = 0 if scores.se is None else np.nan_to_num(scores.se[best])
    gain = np.nanmax([0, *np.abs(np.array(simplest) - costs[best])])
    scale = max(gain + error, 0.03 * abs(costs[best]))
    if not 0 < 4 * scale < np.nanmax(costs) - costs[best]:
        return False
    low = min(np.nanmin(costs), costs[best] - error, *simplest) - 0.3 * scale
    ax.set_ylim(*sorted([sign * low, sign * (costs[best] + 2.5 * scale)]))
    return True


def _mark(ax: Axes, name: str, x: Any, y: ArrayLike, rule: bool = True) -> "Artist":
    marker, dashes = _MARKERS[name]
    if rule:
        ax.axvline(x, color=canvas.GREY, linestyle=dashes, linewidth=0.8)
    face, size = (canvas.RED, 5.5) if name == "best" else ("none", 9)
    return ax.plot(x, y, marker, color=canvas.RED, markerfacecolor=face, markersize=size)[0]


def _count_axis(ax: Axes, counts: np.ndarray) -> None:
    if counts.max() > 200:
        ax.set_xscale("symlog", linthresh=10)
        ax.xaxis.set_major_formatter("{x:.0f}")
        ax.set_xlim(left=max(counts.min() * 0.8 - 0.5, -0.5))
    else:
        ax.locator_params(axis="x", integer=True)


def _heatmap(scores: _Scores, ax: Axes) -> Axes:
    """The first two axes of the grid, in the plane through the best point.

    Cells are placed by their rank and not their value, since each row may have its own strengths.
    """
    path = scores.path
    best = scores.marks.get("best", (0,) * len(path.shape))
    plane = (slice(None), slice(None), *best[2:])
    (x_key, x), (y_key, y), *fixed = ((in_words(k), v[plane]) for k, v in path.grid.items())
    columns, rows = np.argsort(x[:, best[1]]), np.argsort(y[best[0]])
    values = scores.values[plane][columns][:, rows]
    # Spend the colours near the best score, where the choice is made.
    cmap, clipped = ("viridis", "min") if scores.higher_is_better else ("viridis_r", "max")
    low, high = np.nanpercentile(values, [15, 100] if scores.higher_is_better else [0, 85])
    image = ax.imshow(
        values.T, cmap, vmin=low, vmax=high, origin="lower", aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label=scores.name, extend=clipped)
    ticks = np.arange(0, len(columns), -(-len(columns) // 7))
    ax.set_xticks(ticks, [f"{v:.3g}" for v in x[columns[ticks], best[1]]])
    ticks = np.arange(0, len(rows), -(-len(rows) // 10))
    ax.set_yticks(ticks, [f"{v:.3g}" for v in y[best[0], rows[ticks]]])
    differs = f" (at the best {y_key})" if np.ptp(x, axis=1).any() else ""
    ax.set(xlabel=canvas.label(x_key + differs, 90), ylabel=canvas.label(y_key, 50))
    ax.set_title(", ".join(f"{key} = {number(v[0, 0])}" for key, v in fixed), fontsize="medium")
    legend = {
        name: _mark(ax, name, np.argmax(columns == at[0]), np.argmax(rows == at[1]), rule=False)
        for name, at in scores.marks.items()
    }
    legend |= _cross_out(ax, path, *np.nonzero(~path._eligible[plane][columns][:, rows]))
    if legend:
        corner = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(legend.values(), legend, ncols=3, frameon=False, fontsize="small", **corner)
    return ax


def _folds(cv: CrossValidation, ax: Axes | None, name: str) -> Axes:
    """With no grid there is one model, so show how its score varies between the folds."""
    ax = canvas.axes(ax)
    ax.plot(cv.fold_scores, "o", color=canvas.BLUE, markersize=5 if len(cv._splits) < 100 else 2)
    if not cv._summed:
        ax.axhline(float(cv.mean), color=canvas.RED, linewidth=1)
        ax.axhspan(float(cv.mean - cv.se), float(cv.mean + cv.se), color=canvas.RED, alpha=0.12)
    ax.set(xlabel="fold", ylabel=name)
    ax.set_title(f"{'Sum' if cv._summed else 'Mean'} {number(cv.mean)} (se {number(cv.se)})")
    ax.locator_params(axis="x", integer=True)
    return ax
