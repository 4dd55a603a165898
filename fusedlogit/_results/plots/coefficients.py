"""One model's coefficients: as bars, along the chains, or by class."""

from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._errors import InputError
from fusedlogit._results import describing
from fusedlogit._results.summary import chain_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fusedlogit._results import Model

_MOST_CHAINS = 300
_MOST_LINES = 6
_CHARACTERS_ACROSS = 115


def plot_model(model: "Model", ax: "Axes | None", kind: str | None, top: int) -> "Axes":
    if not (isinstance(top, Integral) and top >= 1):
        raise InputError(f"top={top!r} must be a whole number, at least 1.")
    chains = chain_labels(model)
    if kind is None:
        kind = "chains" if chains is not None else "classes" if model.coef.ndim == 2 else "bars"
    if kind not in ("bars", "chains", "classes"):
        raise InputError(f"kind={kind!r} is not known. Use 'bars', 'chains' or 'classes'.")
    if kind == "classes" and model.coef.ndim == 1:
        raise InputError("kind='classes' needs a multinomial model. Use 'bars' or 'chains'.")
    shown = describing.by_size(model)[:top]
    title = describing.selection_size(model)
    if kind == "chains":
        ax = _along_chains(model, ax, chains)
    else:
        draw = _bars if kind == "bars" or len(shown) == 0 else _by_class
        ax = draw(model, ax, shown)
        title += f"\nthe largest {len(shown)} are shown" * (len(shown) < model.n_selected)
    ax.set_title(title, fontsize="medium")
    return ax


def _meaning(model: "Model") -> str:
    if model.classes is None or model.coef.ndim == 2:
        return "coefficient"
    return f"coefficient (positive favours {canvas.label(model.classes[-1], 20)})"


def _class_names(model: "Model") -> list[object]:
    return list(range(model.coef.shape[1]) if model.classes is None else model.classes)


def _bars(model: "Model", ax: "Axes | None", shown: np.ndarray) -> "Axes":
    ax = canvas.axes(ax, 7.0, 1.6 + 0.2 * max(len(shown), 4))
    per_class = model.coef.ndim == 2
    values = np.linalg.norm(model.coef[shown], axis=1) if per_class else model.coef[shown]
    ax.barh(range(len(shown)), values, color=[canvas.RED if v > 0 else canvas.BLUE for v in values])
    ax.axvline(0, color="black", linewidth=0.5)
    canvas.name_rows(ax, [model.feature_names[j] for j in shown])
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.set_xlabel("norm over the classes" if per_class else _meaning(model))
    if len(shown) == 0:
        box = {"facecolor": "white", "edgecolor": "none"}
        ax.text(0.5, 0.5, "nothing is selected", ha="center", bbox=box, transform=ax.transAxes)
    return ax


def _by_class(model: "Model", ax: "Axes | None", shown: np.ndarray) -> "Axes":
    classes = _class_names(model)
    # Features that speak for the same class sit together.
    shown = shown[np.argsort(model.coef[shown].argmax(axis=1), kind="stable")]
    ax = canvas.axes(ax, min(5.6 + 0.22 * len(classes), 17), 2.6 + 0.19 * max(len(shown), 4))
    _signed_map(ax, model.coef[shown])
    canvas.name_rows(ax, [model.feature_names[j] for j in shown])
    canvas.name_columns(ax, classes)
    return ax


def _signed_map(ax: "Axes", values: np.ndarray) -> None:
    limit = float(np.abs(values).max()) or 1.0
    image = ax.imshow(
        values, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label="coefficient")


def _along_chains(model: "Model", ax: "Axes | None", chains: np.ndarray | None) -> "Axes":
    p = len(model.coef)
    cuts = [] if chains is None else np.flatnonzero(chains[1:] != chains[:-1]) + 1
    edges = np.concatenate([[0], cuts, [p]]).astype(int)
    as_map = model.coef.ndim == 2 and model.coef.shape[1] > _MOST_LINES
    ax = canvas.axes(ax, 10.0, min(1.6 + 0.2 * model.coef.shape[1], 14) if as_map else 4.0)
    ax.set_ylabel("" if as_map else _meaning(model).replace(" (", "\n(", 1))
    if as_map:
        _signed_map(ax, model.coef.T)
        canvas.name_rows(ax, _class_names(model))
    elif model.coef.ndim == 1:
        x, y = np.repeat(np.arange(p + 1) - 0.5, 2)[1:-1], np.repeat(model.coef, 2)
        for part, color in ((np.maximum(y, 0), canvas.RED), (np.minimum(y, 0), canvas.BLUE)):
            ax.fill_between(x, part, color=color, linewidth=0.6)
        ax.axhline(0, color="black", linewidth=0.8)
    else:
        classes = _class_names(model)
        colors = canvas.colors(len(classes))
        lines = [
            ax.step(np.arange(p), column, where="mid", color=color, linewidth=1)[0]
            for column, color in zip(model.coef.T, colors, strict=True)
        ]
        canvas.side_legend(ax, lines, classes)
    ax.set_xlim(-0.5, p - 0.5)
    if chains is not None and 2 < len(edges) <= _MOST_CHAINS:
        _mark_chains(ax, chains, edges)
        return ax
    ticks = canvas.spread(p, 7)
    ax.set_xticks(ticks, [canvas.label(model.feature_names[j], 14) for j in ticks])
    ax.set_xlabel("feature")
    return ax


def _mark_chains(ax: "Axes", chains: np.ndarray, edges: np.ndarray) -> None:
    """Shade every other chain, and name as many as there is room for."""
    if ax.images:  # a map hides the shading
        ax.vlines(edges[1:-1] - 0.5, *ax.get_ylim(), color=canvas.GREY, linewidth=0.5)
    for start, stop in zip(edges[1:-1:2], edges[2::2], strict=True):
        ax.axvspan(start - 0.5, stop - 0.5, color="#ececec", linewidth=0, zorder=0)
    ticks, names, free = [], [], -np.inf
    for start, stop in pairwise(edges):
        name, middle = canvas.label(chains[start], 16), (start + stop - 1) / 2
        reach = (len(name) + 0.5) / 2 * edges[-1] / _CHARACTERS_ACROSS
        if middle - reach >= free:
            ticks.append(middle)
            names.append(name)
            free = middle + reach
    ax.set_xticks(ticks, names, fontsize="small")
    ax.tick_params(axis="x", length=0)
    ax.set_xlabel("chain")
