"""A curve for each feature, along the first axis of a grid."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._display.printout import number
from fusedlogit._results import Path
from fusedlogit._results.grid import Index
from fusedlogit._views.labels import in_words, strength_axis

_NAMED = 10
_DRAWN = 2000


def plot_path(path: Path, ax: Axes | None, rest: Index) -> Axes:
    along = (slice(None), *rest)
    (key, x), *fixed = ((name, values[along]) for name, values in path.grid.items())
    fits = np.arange(path.status.size).reshape(path.shape)[along]
    features, curves = path._stored.sizes_along(fits)
    ranked = np.argsort(-np.abs(curves).max(axis=0), kind="stable")
    names = [path._plain_names[int(j)] for j in features[ranked]]
    ax = draw_feature_curves(ax, key, x, curves[:, ranked], names, "largest")
    ax.set_ylabel("coefficient" if path._stored.values.ndim == 1 else "norm over the classes")
    ax.set_title(
        ", ".join(f"{in_words(name)} = {number(v[0])}" for name, v in fixed), fontsize="medium"
    )
    canvas.count_features(ax, x, path.n_selected[along])
    return ax


def draw_feature_curves(
    ax: Axes | None,
    key: str,
    x: Float[np.ndarray, " points"],
    curves: Float[np.ndarray, "points features"],
    names: Sequence[str],
    ranking: str,
) -> Axes:
    """The first few features in colour and by name, over the next ones in grey."""
    from matplotlib.collections import LineCollection

    order = np.argsort(x)
    x, curves, ax = x[order], curves[order].T, canvas.axes(ax, 8.2)
    strength_axis(ax, x, key)
    ax.plot(x, np.zeros(len(x)), color="black", linewidth=0.5)
    faint = [np.column_stack([x, curve]) for curve in curves[_NAMED:_DRAWN]]
    ax.add_collection(LineCollection(faint, colors="#bbbbbb", linewidths=0.6))
    lines = [
        ax.plot(x, curve, ".-" if len(x) < 12 else "-", color=color)[0]
        for curve, color in zip(curves, canvas.colors(_NAMED), strict=False)
    ]
    if lines:
        title = [f"{ranking} {_NAMED} of {len(names)}"] if faint else []
        canvas.side_legend(ax, lines, names, title)
    return ax
