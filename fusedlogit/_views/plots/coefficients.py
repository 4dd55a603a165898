"""One model's coefficients: as bars, along the chains, by class, or as hazard ratios."""

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._errors import InputError, checked_count
from fusedlogit._results import Model
from fusedlogit._results.summary import Labels, Stability
from fusedlogit._views import describing
from fusedlogit._views.genome import Genome, chain_labels, locate
from fusedlogit._views.plots.genome import TRACK_INCHES, draw_classes, fill_by_sign, plot_genome

_MOST_CHAINS = 300
_MOST_LINES = 6
_WIDEST_RATIO = 1e12  # a fit with no finite optimum must not break the axis


def plot_model(
    model: Model,
    ax: Axes | None,
    kind: str | None,
    top: int,
    standardized: bool,
    location: tuple[Labels, Labels, Stability | None],
) -> Axes:
    """`location` holds the caller's chains, positions and stability."""
    genome = None if all(part is None for part in location) else locate(model, *location)
    checked_count(top, "top")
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
        ax = _forest(model, ax, top)
    elif genome is not None:
        ax = plot_genome(model, ax, genome, coef)
        ax.set_ylabel(_meaning(model, name, "\n"))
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


def _meaning(model: Model, name: str, gap: str = " ") -> str:
    """The label of the coefficients' axis. With two classes it says what the sign means."""
    if model.classes is None or model.coef.ndim == 2:
        return name
    return f"{name}{gap}(positive favours {canvas.label(model.classes[-1], 20)})"


def _bars(model: Model, ax: Axes | None, shown: np.ndarray, coef: np.ndarray, name: str) -> Axes:
    ax = canvas.axes(ax, 7.0, 1.6 + 0.2 * max(len(shown), 4))
    per_class = coef.ndim == 2
    values = np.linalg.norm(coef[shown], axis=1) if per_class else coef[shown]
    ax.barh(range(len(shown)), values, color=[canvas.RED if v > 0 else canvas.BLUE for v in values])
    ax.axvline(0, color="black", linewidth=0.5)
    canvas.list_rows(ax, [model._plain_names[j] for j in shown])
    ax.set_xlabel("norm over the classes" if per_class else _meaning(model, name))
    if len(shown) == 0:
        box = {"facecolor": "white", "edgecolor": "none"}
        ax.text(0.5, 0.5, "nothing is selected", ha="center", bbox=box, transform=ax.transAxes)
    return ax


def _by_class(
    model: Model, ax: Axes | None, shown: np.ndarray, coef: np.ndarray, name: str
) -> Axes:
    classes = model._output_names()
    # Features that speak for the same class sit together.
    shown = shown[np.argsort(coef[shown].argmax(axis=1), kind="stable")]
    ax = canvas.axes(ax, min(5.6 + 0.22 * len(classes), 17), 2.6 + 0.19 * max(len(shown), 4))
    _signed_map(ax, coef[shown], name)
    canvas.name_rows(ax, [model._plain_names[j] for j in shown])
    canvas.name_columns(ax, classes)
    return ax


def _signed_map(ax: Axes, values: np.ndarray, name: str) -> None:
    limit = float(np.abs(values).max()) or 1.0
    image = ax.imshow(
        values, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label=name)


def _along_chains(
    model: Model, ax: Axes | None, chains: np.ndarray | None, coef: np.ndarray, name: str
) -> Axes:
    p = len(coef)
    cuts = [] if chains is None else np.flatnonzero(chains[1:] != chains[:-1]) + 1
    edges = np.concatenate([[0], cuts, [p]]).astype(int)
    as_map = coef.ndim == 2 and coef.shape[1] > _MOST_LINES
    ax = canvas.axes(ax, 10.0, min(1.6 + 0.2 * coef.shape[1], 14) if as_map else 4.0)
    ax.set_ylabel("" if as_map else _meaning(model, name, "\n"))
    if as_map:
        _signed_map(ax, coef.T, name)
        canvas.name_rows(ax, model._output_names())
    elif coef.ndim == 1:
        fill_by_sign(ax, np.repeat(np.arange(p + 1) - 0.5, 2)[1:-1], np.repeat(coef, 2))
        ax.axhline(0, color="black", linewidth=0.8)
    else:
        draw_classes(ax, model, np.arange(p), coef)
    ax.set_xlim(-0.5, p - 0.5)
    if chains is not None and 2 < len(edges) <= _MOST_CHAINS:
        canvas.mark_chains(ax, chains[edges[:-1]].tolist(), edges - 0.5)
        return ax
    ticks = canvas.spread(p, 7)
    ax.set_xticks(ticks, [canvas.label(model._plain_names[j], 14) for j in ticks])
    ax.set_xlabel("feature")
    return ax


def _forest(model: Model, ax: Axes | None, top: int) -> Axes:
    """Hazard ratios: for yes against no, and per standard deviation of a number.

    Shrunken estimates have no honest intervals, so none are drawn.
    """
    words = describing.yes_or_no(model)
    per_sd = ~np.isin(np.arange(len(model.coef)), list(words)) & (model._spread is not None)
    steps = np.where(per_sd, 1 if model._spread is None else model._spread, 1)
    shown = describing.by_size(model, model.coef * steps)[:top]
    free = np.arange(len(steps)) if model.penalty is None else model.unpenalized
    shown = np.r_[np.intersect1d(shown, free), shown[~np.isin(shown, free)]]
    ratios = describing.ratios((model.coef * steps)[shown])
    drawn, rows = np.clip(ratios, 1 / _WIDEST_RATIO, _WIDEST_RATIO), np.arange(len(shown))
    is_free = np.isin(shown, free)

    ax = canvas.axes(ax, 7.0, 1.7 + 0.24 * max(len(shown), 4))
    ax.hlines(rows, 1, drawn, color="#cccccc", linewidth=0.8, linestyle=":")
    ax.axvline(1, color="black", linewidth=0.6)
    for name, own, face in (("unpenalized", is_free, "white"), ("shrunken", ~is_free, canvas.BLUE)):
        if own.any():
            ax.plot(drawn[own], rows[own], "s", color=canvas.BLUE, mfc=face, label=name)
    names = [
        canvas.label(model._plain_names[j], 36)
        + words.get(j, "")
        + f", per {steps[j]:.2g}" * bool(per_sd[j])
        for j in shown.tolist()
    ]
    ax.set_yticks(rows, names, fontsize="small")
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    canvas.figures_beside(ax, [f"{ratio:#.3g}" for ratio in ratios])
    reach = 1.15 * max(drawn.max(initial=1.4), 1 / drawn.min(initial=1))
    ax.set(xscale="log", xlim=(1 / reach, reach))
    if reach < 30:
        ticks = [0.5, 0.7, 1, 1.4, 2] if reach < 2.5 else [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20]
        ticks = [tick for tick in ticks if 1 / reach <= tick <= reach]
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_xticks([], minor=True)
    ax.set_xlabel(
        "hazard ratio" + " (for numbers, per standard deviation)" * bool(per_sd[shown].any())
    )
    if 0 < is_free.sum() < len(shown):
        ax.legend(fontsize="small")
    return ax
