"""Survival curves, predicted by a model or estimated by Kaplan and Meier's method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printable, Printout, Table, as_text, number
from fusedlogit._losses import Surv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalCurves(Printable):
    """`survival[i, t]` is the chance that `labels[i]` outlives `time[t]`.

    Nothing is known of a curve beyond its entry in `last_seen`.
    """

    time: Float[np.ndarray, " times"]
    survival: Float[np.ndarray, "curves times"]
    labels: tuple[object, ...]
    last_seen: Float[np.ndarray, " curves"]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curves as steps, and return the axes."""
        ax, count = canvas.axes(ax), len(self.labels)
        many = count > canvas.LEGEND_LIMIT
        colors = [canvas.BLUE] * count if many else canvas.colors(count)
        lines = []
        for curve, end, color in zip(self.survival, self.last_seen, colors, strict=True):
            seen = self.time <= end
            x, y = np.r_[0, self.time[seen], end], np.r_[1, curve[seen]]
            lines += ax.step(
                x, np.r_[y, y[-1]], where="post", color=color, alpha=0.3 if many else 1
            )
        if 1 < count <= canvas.LEGEND_LIMIT:
            canvas.side_legend(ax, lines, self.labels)
        ax.set(xlabel="time", ylabel="survival", ylim=(0, 1.03), xlim=(0, None))
        return ax

    def _printout(self) -> Printout:
        times = canvas.spread(len(self.time), 6)
        shown = np.where(
            self.time[times] <= self.last_seen[:, None], self.survival[:, times], np.nan
        )
        rows = [[as_text(name), *row] for name, row in zip(self.labels, shown, strict=True)]
        header = ["time", *map(number, self.time[times])]
        return Printout("Survival", tables=[Table(header, rows[:20], omitted=len(rows[20:]))])


def by_group(
    y: Surv, group: np.ndarray, labels: Sequence[object], weights: np.ndarray
) -> SurvivalCurves:
    """One Kaplan-Meier curve for each group that has any weight."""
    time = np.unique(y.time[(y.event > 0) & (weights > 0)])
    present = np.unique(group[weights > 0])
    members = [weights * (group == code) for code in present]
    return SurvivalCurves(
        time=time,
        survival=np.array([_kaplan_meier(y, time, own) for own in members]),
        labels=tuple(labels[code] for code in present),
        last_seen=np.array([y.time[own > 0].max() for own in members]),
    )


def by_risk(y: Surv, risk: np.ndarray, weights: np.ndarray, groups: int) -> SurvivalCurves:
    """Kaplan-Meier curves of equally large groups of rows, from low risk to high."""
    cuts = np.quantile(risk[weights > 0], np.arange(1, groups) / groups)
    names = {
        1: ["all rows"],
        2: ["low risk", "high risk"],
        3: ["low risk", "medium risk", "high risk"],
    }
    labels = names.get(groups, [f"risk group {k + 1}" for k in range(groups)])
    group = np.searchsorted(cuts, risk)
    if len(np.unique(group[weights > 0])) == 1:  # a model that selects nothing ranks nothing
        group, labels = np.zeros_like(group), names[1]
    return by_group(y, group, labels, weights)


def _kaplan_meier(y: Surv, time: np.ndarray, weights: np.ndarray) -> np.ndarray:
    def weight_from(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The weight of rows whose value is at least each time."""
        reached = np.bincount(np.searchsorted(time, values, "right"), weights, len(time) + 1)
        return reached[::-1].cumsum()[::-1][1:]

    at_risk = weight_from(y.time, weights)
    if y.start is not None:
        at_risk = at_risk - weight_from(y.start, weights)
    events = np.bincount(np.searchsorted(time, y.time), weights * y.event, len(time) + 1)[:-1]
    hazard = np.divide(events, at_risk, out=np.zeros(len(time)), where=events > 0)
    return np.cumprod(1 - np.minimum(hazard, 1))
