"""A Cox model's hazard ratios, as a forest plot."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from fusedlogit._display import canvas
from fusedlogit._results import Model
from fusedlogit._views import describing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_WIDEST_RATIO = 1e12  # a fit with no finite optimum must not break the axis


def plot_hazard_ratios(model: Model, ax: "Axes | None", top: int) -> "Axes":
    """Per level of a factor, and per standard deviation of a number, so that they compare.

    Shrunken estimates have no honest intervals, so none are drawn.
    """
    p = len(model.coef)
    per_sd = np.zeros(p, bool) if model._spread is None else ~_is_level(model)
    steps = np.where(per_sd, 1 if model._spread is None else model._spread, 1)
    shown = describing.by_size(model, model.coef * steps)[:top]
    free = np.arange(p) if model.penalty is None else model.unpenalized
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
        canvas.label(model.feature_names[j], 28) + f", per {steps[j]:.2g}" * bool(per_sd[j])
        for j in shown.tolist()
    ]
    ax.set_yticks(rows, names, fontsize="small")
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    values = ax.secondary_yaxis("right")
    values.set_yticks(rows, [f"{ratio:#.3g}" for ratio in ratios], fontsize="small")
    values.tick_params(length=0)
    values.spines["right"].set_visible(False)
    reach = 1.15 * max(drawn.max(initial=1.4), 1 / drawn.min(initial=1))
    ax.set(xscale="log", xlim=(1 / reach, reach))
    if reach < 30:
        ticks = [0.5, 0.7, 1, 1.4, 2] if reach < 2.5 else [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20]
        ticks = [tick for tick in ticks if 1 / reach <= tick <= reach]
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_xticks([], minor=True)
    ax.set_xlabel("hazard ratio" + " (for numbers, per standard deviation)" * bool(per_sd.any()))
    if 0 < is_free.sum() < len(shown):
        ax.legend(fontsize="small")
    return ax


def _is_level(model: Model) -> Bool[np.ndarray, " p"]:
    design = model._schema.design
    if design is None:
        return np.zeros(len(model.coef), bool)
    is_factor = np.zeros(len(design.terms), bool)
    for i, term in design.coded.items():
        is_factor[i] = all(part.levels is not None for part in term.parts)
    return np.repeat(is_factor, design.widths)
