"""One model's coefficients: as bars, along the chains, or by class."""

from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._errors import InputError
from fusedlogit._results import Model
from fusedlogit._results.summary import Labels, Stability
from fusedlogit._views import describing
from fusedlogit._views.genome import Genome, chain_labels, locate
from fusedlogit._views.plots.genome import TRACK_INCHES, plot_genome
from fusedlogit._views.plots.ratios import plot_hazard_ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_CHAINS = 300
_MOST_LINES = 6


def plot_model(
    model: Model,
    ax: "Axes | None",
    kind: str | None,
    top: int,
    standardized: bool,
    location: tuple[Labels, Labels, Stability | None],
) -> "Axes":
    """`location` holds the caller's chains, positions and stability."""
    genome = None if all(part is None for part in location) else locate(model, *location)
    if not (isinstance(top, Integral) and top >= 1):
        raise InputError(f"top={top!r} must be a whole number, at least 1.")
    chains = chain_labels(model) if genome is None else genome.chains
    if kind is None:
        kind = "chains" if chains is not None else "classes" if model.coef.ndim == 2 else "bars"
    _check_kind(model, kind, genome)
    coef = model.standardized_coef if standardized else model.coef
    name = "coefficient" + " per SD" * standardized
    shown, title = describing.by_size(model, coef)[:top], describing.selection_size(model)
    if kind != "chains":
        title += f"\nthe largest {len(shown)} are shown" * (len(shown) < model.n_selected)
    if kind == "forest":
        ax = plot_hazard_ratios(model, ax, top)
    elif genome is not None:
        ax = plot_genome(model, ax, genome, coef)
        ax.set_ylabel(_meaning(model, name).replace(" (", "\n(", 1))
    elif kind == "chains":
        ax = _along_chains(model, ax, chains, coef, name)
    else:
        draw = _bars if kind == "bars" or len(shown) == 0 else _by_class
        ax = draw(model, ax, shown, coef, name)
    if genome is None or genome.frequency is None:
        ax.set_title(title, fontsize="medium")
    else:
        ax.set_title(title, fontsize="medium", y=1, pad=72 * TRACK_INCHES + 8)
    return ax


def _check_kind(model: Model, kind: str, genome: Genome | None) -> None:
    if kind not in ("bars", "chains", "classes", "forest"):
        raise InputError(
            f"kind={kind!r} is not known. Use 'bars', 'chains', 'classes' or 'forest'."
        )
    if kind == "classes" and model.coef.ndim == 1:
        raise InputError("kind='classes' needs a multinomial model. Use 'bars' or 'chains'.")
    if kind == "forest" and model._hazard is None:
        raise InputError("kind='forest' needs a Cox model. Use 'bars', or plot assess.infer(...).")
    if kind != "chains" and genome is not None:
        raise InputError(f"kind={kind!r} has no use for chains, positions or stability.")


def _meaning(model: Model, name: str) -> str:
    if model.classes is None or model.coef.ndim == 2:
        return name
    return f"{name} (positive favours {canvas.label(model.classes[-1], 20)})"


def _bars(
    model: Model, ax: "Axes | None", shown: np.ndarray, coef: np.ndarray, name: str
) -> "Axes":
    ax = canvas.axes(ax, 7.0, 1.6 + 0.2 * max(len(shown), 4))
    per_class = coef.ndim == 2
    values = np.linalg.norm(coef[shown], axis=1) if per_class else coef[shown]
    ax.barh(range(len(shown)), values, color=[canvas.RED if v > 0 else canvas.BLUE for v in values])
    ax.axvline(0, color="black", linewidth=0.5)
    canvas.name_rows(ax, [model.feature_names[j] for j in shown])
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.set_xlabel("norm over the classes" if per_class else _meaning(model, name))
    if len(shown) == 0:
        box = {"facecolor": "white", "edgecolor": "none"}
        ax.text(0.5, 0.5, "nothing is selected", ha="center", bbox=box, transform=ax.transAxes)
    return ax


def _by_class(
    model: Model, ax: "Axes | None", shown: np.ndarray, coef: np.ndarray, name: str
) -> "Axes":
    classes = model._output_names()
    # Features that speak for the same class sit together.
    shown = shown[np.argsort(coef[shown].argmax(axis=1), kind="stable")]
    ax = canvas.axes(ax, min(5.6 + 0.22 * len(classes), 17), 2.6 + 0.19 * max(len(shown), 4))
    _signed_map(ax, coef[shown], name)
    canvas.name_rows(ax, [model.feature_names[j] for j in shown])
    canvas.name_columns(ax, classes)
    return ax


def _signed_map(ax: "Axes", values: np.ndarray, name: str) -> None:
    limit = float(np.abs(values).max()) or 1.0
    image = ax.imshow(
        values, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label=name)


def _along_chains(
    model: Model, ax: "Axes | None", chains: np.ndarray | None, coef: np.ndarray, name: str
) -> "Axes":
    p = len(coef)
    cuts = [] if chains is None else np.flatnonzero(chains[1:] != chains[:-1]) + 1
    edges = np.concatenate([[0], cuts, [p]]).astype(int)
    as_map = coef.ndim == 2 and coef.shape[1] > _MOST_LINES
    ax = canvas.axes(ax, 10.0, min(1.6 + 0.2 * coef.shape[1], 14) if as_map else 4.0)
    ax.set_ylabel("" if as_map else _meaning(model, name).replace(" (", "\n(", 1))
    if as_map:
        _signed_map(ax, coef.T, name)
        canvas.name_rows(ax, model._output_names())
    elif coef.ndim == 1:
        x, y = np.repeat(np.arange(p + 1) - 0.5, 2)[1:-1], np.repeat(coef, 2)
        for part, color in ((np.maximum(y, 0), canvas.RED), (np.minimum(y, 0), canvas.BLUE)):
            ax.fill_between(x, part, color=color, linewidth=0.6)
        ax.axhline(0, color="black", linewidth=0.8)
    else:
        classes = model._output_names()
        colors = canvas.colors(len(classes))
        lines = [
            ax.step(np.arange(p), column, where="mid", color=color, linewidth=1)[0]
            for column, color in zip(coef.T, colors, strict=True)
        ]
        canvas.side_legend(ax, lines, classes)
    ax.set_xlim(-0.5, p - 0.5)
    if chains is not None and 2 < len(edges) <= _MOST_CHAINS:
        canvas.mark_chains(ax, chains[edges[:-1]].tolist(), edges - 0.5)
        return ax
    ticks = canvas.spread(p, 7)
    ax.set_xticks(ticks, [canvas.label(model.feature_names[j], 14) for j in ticks])
    ax.set_xlabel("feature")
    return ax
