"""Coefficients along the first axis of a grid."""

from typing import TYPE_CHECKING

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.printout import number
from fusedlogit._results.grid import Index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fusedlogit._results import Path

_NAMED = 10
_DRAWN = 2000


def plot_path(path: "Path", ax: "Axes | None", rest: Index) -> "Axes":
    from matplotlib.collections import LineCollection

    along = (slice(None), *rest)
    (key, x), *fixed = ((name, values[along]) for name, values in path.grid.items())
    order = np.argsort(x)
    fits = np.arange(path.status.size).reshape(path.shape)[along][order]
    features, curves = path.stored.sizes_along(fits)
    ranked = np.argsort(-np.abs(curves).max(axis=0), kind="stable")
    named, others = ranked[:_NAMED], ranked[_NAMED:_DRAWN]

    x, ax = x[order], canvas.axes(ax, 8.2)
    canvas.strength_axis(ax, x, key)
    ax.axhline(0, color="black", linewidth=0.5)
    ax.plot(x, np.zeros(len(x)), linewidth=0)  # fixes the range when nothing is selected
    faint = [np.column_stack([x, curves[:, j]]) for j in others]
    ax.add_collection(LineCollection(faint, colors="#bbbbbb", linewidths=0.6))
    lines = [
        ax.plot(x, curves[:, j], ".-" if len(x) < 12 else "-", color=color)[0]
        for j, color in zip(named, canvas.colors(len(named)), strict=True)
    ]
    if lines:
        title = f"largest {len(named)} of {len(ranked)}" if len(others) else ""
        canvas.side_legend(ax, lines, [path.feature_names[j] for j in features[named]], [title])
    ax.set_ylabel("coefficient" if path.stored.values.ndim == 1 else "norm over the classes")
    ax.set_title(", ".join(f"{name} = {number(v[0])}" for name, v in fixed), fontsize="medium")
    canvas.count_features(ax, x, path.n_selected[along][order])
    return ax
