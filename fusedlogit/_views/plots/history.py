"""The course of a tuning run."""

import numpy as np

from fusedlogit._display import canvas
from fusedlogit._display.canvas import Axes
from fusedlogit._results.tuning import Tuning
from fusedlogit._views.labels import in_words


def plot_history(tuning: Tuning, ax: Axes | None) -> Axes:
    ax, name = canvas.axes(ax), f"{canvas.label(tuning.metric)} on the tuning folds"
    lines = ax.plot(tuning.history["loss"], ".-", color="black")
    ax.set(xlabel="step", ylabel=name)
    ax.locator_params(axis="x", integer=True)
    strengths = {k: v for k, v in tuning.history.items() if k != "loss" and np.ndim(v) == 1}
    if strengths:
        right = ax.twinx()
        for values, color in zip(strengths.values(), canvas.colors(len(strengths)), strict=True):
            lines += right.plot(values, "--", color=color)
        right.set(ylabel="strength", yscale="log")
        right.spines["top"].set_visible(False)
        names = [name, *(canvas.label(in_words(key)) for key in strengths)]
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
        ax.legend(lines, names, ncols=min(len(names), 4), fontsize="small", **above)
    return ax
