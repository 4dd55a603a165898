"""A model's coefficients by physical position, one chain after another."""

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._results import Model
from fusedlogit._views.genome import Genome, chain_labels
from fusedlogit._views.regions import find_signed_regions

TRACK_INCHES = 0.9
_MOST_MARKS = 100


def plot_genome(model: Model, ax: Axes | None, genome: Genome, coef: np.ndarray) -> Axes:
    """Each feature reaches half-way to its neighbours. Stability is a track above."""
    ax = canvas.axes(ax, 10.0, 4.0 if genome.frequency is None else 4.8)
    features, x, starts = _lay_out(genome)
    if not len(features):
        return ax
    # A chain runs from its first feature to its last, so nothing is drawn in the gaps between.
    is_first = np.r_[True, np.diff(np.searchsorted(starts, x, "right")) > 0]
    middles = (x[1:] + x[:-1]) / 2
    left = np.where(is_first, x, np.r_[0, middles])
    right = np.where(np.r_[is_first[1:], True], x, np.r_[middles, 0])
    outline = np.column_stack([left, left, right, right]).ravel()

    def heights(values: Float[np.ndarray, " p"]) -> Float[np.ndarray, " corners"]:
        return np.outer(values[features], [0, 1, 1, 0]).ravel()

    if coef.ndim == 1:
        fill_by_sign(ax, outline, heights(coef))
        _mark_ends(model, ax, genome, dict(zip(features.tolist(), x.tolist(), strict=True)))
    else:
        draw_classes(ax, model, x, coef[features])
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlim=(starts[0], starts[-1]), xlabel="position")
    if len(starts) > 2:
        canvas.mark_chains(ax, [genome.chains[members[0]] for members in genome.members()], starts)
    if genome.frequency is not None:
        track = _track_above(ax)
        track.fill_between(outline, heights(genome.frequency), color="#555555", linewidth=0.3)
        track.set(xticks=[], yticks=[0, 0.5, 1], ylabel="selection\nfrequency")
        track.spines[["top", "right"]].set_visible(False)
    return ax


def fill_by_sign(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """Fill from zero to an outline: red above, and blue below."""
    for part, color in ((np.maximum(y, 0), canvas.RED), (np.minimum(y, 0), canvas.BLUE)):
        ax.fill_between(x, part, color=color, linewidth=0.6)


def draw_classes(ax: Axes, model: Model, x: np.ndarray, coef: np.ndarray) -> None:
    """A line of steps for each class's coefficients, and their legend."""
    lines = [
        ax.step(x, column, where="mid", color=color, linewidth=1)[0]
        for column, color in zip(coef.T, canvas.colors(coef.shape[1]), strict=True)
    ]
    canvas.side_legend(ax, lines, model._output_names())


def _track_above(ax: Axes) -> Axes:
    """Narrow axes on top of `ax`, with the same x axis.

    Their height is in inches. As a share of the height of `ax`, it would change while Matplotlib's
    layout makes room for it.
    """
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    top = ScaledTranslation(0, 1, ax.transAxes)  # pyright: ignore[reportArgumentType]
    from_top = ax.figure.dpi_scale_trans + top
    place = blended_transform_factory(ax.transAxes, from_top)
    bounds = (0, 0.18, 1, TRACK_INCHES - 0.18)
    return ax.inset_axes(bounds, transform=place, xlim=ax.get_xlim(), ylim=(0, 1))


def _lay_out(
    genome: Genome,
) -> tuple[Int[np.ndarray, " m"], Float[np.ndarray, " m"], Float[np.ndarray, " chains+1"]]:
    """The features from left to right, their places, and the edges of the chains."""
    features, places, starts, chains = [], [], [], genome.members()
    edge, positions = 0.0, genome.positions
    for members in chains:
        own = np.arange(len(members)) + 0.5 if positions is None else positions[members]
        order, margin = np.argsort(own, kind="stable"), (np.ptp(own) or 1) / len(own) / 2
        # One chain keeps its own coordinates; several each start at 0, as chromosomes do.
        origin = own.min() - margin if len(chains) == 1 else min(own.min(), 0)
        edge = origin if len(chains) == 1 else edge
        starts.append(edge)
        features += members[order].tolist()
        places += (edge + (own[order] - origin)).tolist()
        edge = places[-1] + margin
    return np.array(features, int), np.array(places), np.array([*starts, edge])


def _mark_ends(model: Model, ax: Axes, genome: Genome, x: dict[int, float]) -> None:
    if chain_labels(model) is None:  # only a penalty on neighbours favours the ends
        return
    regions = [region for region in find_signed_regions(model, genome) if region.at_end]
    if not 0 < len(regions) <= _MOST_MARKS:
        return
    middles = [(x[region.start] + x[region.stop - 1]) / 2 for region in regions]
    at_foot = {"transform": ax.get_xaxis_transform(), "clip_on": False}
    name = "region at a chain's end"
    ax.plot(middles, [0.02] * len(middles), "^", color="black", markersize=4, label=name, **at_foot)
    ax.margins(y=0.1)
    corner = {"loc": "upper right", "bbox_to_anchor": (1, -0.07), "borderaxespad": 0}
    ax.legend(frameon=False, fontsize="small", handletextpad=0, **corner)
