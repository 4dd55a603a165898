"""What every plot needs. Matplotlib is imported on the first use."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from fusedlogit._display.printout import shorten

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType
else:
    Axes = Any  # so that a view can be annotated without importing Matplotlib

BLUE, RED, GREY = "#2166ac", "#b2182b", "#888888"
LEGEND_LIMIT = 12
_CHARACTERS_ACROSS = 115


def axes(ax: Axes | None, width: float = 7.0, height: float = 4.4) -> Axes:
    """The user's axes, or those of a new figure of this size in inches."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(value: object, width: int = 36) -> str:
    """A user's text as a label: short, on one line, and never read as mathtext."""
    return shorten(value, width).replace("$", r"\$")


def colors(count: int, *, ordered: bool = False) -> list["ColorType"]:
    """Distinct colours, or a ramp for curves that have an order."""
    from matplotlib import colormaps

    if count == 1:
        return [BLUE]
    if ordered or count > 20:
        return list(colormaps["viridis"](np.linspace(0, 0.9, count)))
    strong_then_pale = [0, 2, 6, 4, *range(8, 20, 2), *range(1, 20, 2)]
    return [colormaps["tab20"](i) for i in strong_then_pale[:count]]


def side_legend(
    ax: Axes, handles: Sequence["Artist"], names: Sequence[object], title: Sequence[str] = ()
) -> None:
    """A legend beside the axes, thinned evenly when there are too many entries to read."""
    shown = spread(len(handles), LEGEND_LIMIT)
    ax.legend(
        [handles[i] for i in shown],
        # Older Matplotlib hides a label that starts with an underscore.
        [f" {label(names[i])}" for i in shown],
        title=",\n".join(textwrap.fill(label(name, 80), 24) for name in title) or None,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )


def spread(count: int, limit: int) -> list[int]:
    """At most `limit` evenly spaced indices below `count`, with both ends."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int).tolist()


def round_ticks(last: float, most: int = 6) -> Float[np.ndarray, " ticks"]:
    """At most `most` steps from 0 up to `last`, of 1, 2 or 5 times a power of ten."""
    if last <= 0:
        return np.zeros(1)
    power = math.floor(math.log10(last / most))
    step = next(size for size in (1, 2, 5, 10) if last / 10.0**power < size * (most + 1))
    ticks = np.array([float(f"{k * step}e{power}") for k in range(most + 1)])
    return ticks[ticks <= last]


def name_columns(ax: Axes, names: Sequence[object]) -> None:
    """Label positions 0, 1, ... on the x axis, slanted when they would collide."""
    texts = [label(name, 24) for name in names]
    slant: dict[str, Any] = {}
    if len(texts) * max(map(len, texts)) > 40:
        slant = {"rotation": 45 if len(texts) <= 25 else 90, "ha": "right"}
        slant |= {"rotation_mode": "anchor", "va": "center"}
    ax.set_xticks(range(len(texts)), texts, fontsize="small", **slant)


def name_rows(ax: Axes, names: Sequence[object]) -> None:
    """Label positions 0, 1, ... on the y axis."""
    ax.set_yticks(range(len(names)), [label(name) for name in names], fontsize="small")


def list_rows(ax: Axes, names: Sequence[object]) -> None:
    """Label positions 0, 1, ... from the top down, as in a table."""
    name_rows(ax, names)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)


def figures_beside(ax: Axes, texts: Sequence[str], **style: Any) -> None:
    """Write a text to the right of each row of a forest plot."""
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(range(len(texts)), texts, fontsize="small")
    beside.tick_params(length=0, **style)
    beside.spines["right"].set_visible(False)


def mark_chains(ax: Axes, labels: Sequence[object], edges: Float[np.ndarray, " edges"]) -> None:
    """Shade every other chain, and name as many as there is room for."""
    if ax.images:  # a map hides the shading
        ax.vlines(edges[1:-1], *ax.get_ylim(), color=GREY, linewidth=0.5)
    for start, stop in zip(edges[1:-1:2], edges[2::2], strict=True):
        ax.axvspan(start, stop, color="#ececec", linewidth=0, zorder=0)
    ticks, names, free = [], [], -np.inf
    for chain, middle in zip(labels, (edges[:-1] + edges[1:]) / 2, strict=True):
        name = label(chain, 16)
        reach = (len(name) + 0.5) / 2 * np.ptp(edges) / _CHARACTERS_ACROSS
        if middle - reach >= free:
            ticks.append(middle)
            names.append(name)
            free = middle + reach
    ax.set_xticks(ticks, names, fontsize="small")
    ax.tick_params(axis="x", length=0)
    ax.set_xlabel("chain")


def count_features(ax: Axes, x: np.ndarray, counts: np.ndarray) -> None:
    """Show along the top how many features each strength selects."""
    top, ticks = ax.secondary_xaxis("top"), spread(len(x), 9)
    top.set_xticks(x[ticks], [str(count) for count in counts[ticks]], fontsize="small")
    top.set_xticks([], minor=True)
    top.set_xlabel("selected features", fontsize="small")
