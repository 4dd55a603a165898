"""Survival curves, predicted by a model or estimated by Kaplan and Meier's method."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from fusedlogit._data.times import snap
from fusedlogit._display import canvas
from fusedlogit._display.printout import Printable, Printout, TextTable, as_text, number
from fusedlogit._errors import InputError
from fusedlogit._losses import Surv
from fusedlogit._scoring import inputs, kaplan_meier
from fusedlogit._scoring.kaplan_meier import LogRank

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

Curves = Float[np.ndarray, "curves times"]

_LISTED = 20
_MOST_TESTED = 200
_MOST_TABULATED = 6
_MOST_MARKS = 500


class _Groups(NamedTuple):
    """The rows behind Kaplan-Meier curves."""

    y: Surv
    weights: Float[np.ndarray, " n"]
    curve: Int[np.ndarray, " n"]
    untested: str | None  # why the log-rank test does not apply, if it does not

    def members(self, k: int) -> Float[np.ndarray, " n"]:
        return self.weights * (self.curve == k)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalCurves(Printable):
    """Survival curves, from `kaplan_meier` or `CrossValidation.survival_curves`.

    Attributes:
        time: The times at which a curve may step.
        survival: `survival[i, t]` is the chance that group i outlives `time[t]`.
        labels: The label of each curve.
        last_seen: The time beyond which nothing is known of each curve.
        low: The lower edge of each pointwise 95% band, by Greenwood's variance on the log-log
            scale. None for predicted curves.
        high: The upper edge.

    Examples:
        >>> study = fl.datasets.simulate_survival(n_genes=10)
        >>> curves = fl.metrics.kaplan_meier(study.y, study.X["er"])
        >>> curves.labels, round(curves.log_rank.p_value, 2)
        (('negative', 'positive'), 0.64)
    """

    time: Float[np.ndarray, " times"]
    survival: Curves
    labels: tuple[object, ...]
    last_seen: Float[np.ndarray, " curves"]
    low: Curves | None = None
    high: Curves | None = None
    _groups: _Groups | None = None

    @cached_property
    def log_rank(self) -> LogRank | None:
        """The test of equal hazards, within any strata: `chi_squared`, `df` and `p_value`.

        It is None for predicted curves, for one curve, for groups by held-out risk, and unless the
        weights are whole numbers.
        """
        groups, count = self._groups, len(self.labels)
        if groups is None or count < 2 or groups.untested:
            return None
        return kaplan_meier.log_rank(groups.y, np.array([groups.members(k) for k in range(count)]))

    def at_risk(self, times: ArrayLike) -> Curves:
        """The weight of each Kaplan-Meier curve's rows that are at risk at each time."""
        if (groups := self._groups) is None:
            raise InputError("Predicted curves have no rows at risk. Use metrics.kaplan_meier.")
        asked = snap(inputs.numbers(np.atleast_1d(times), "times"), np.unique(groups.y.time))
        time, position = np.unique(asked, return_inverse=True)
        y = groups.y
        if y.start is not None:  # rows that start at zero are at risk from the outset
            y = Surv(y.time, y.event, np.where(y.start == 0, -1, y.start))
        members = map(groups.members, range(len(self.labels)))
        return np.array([kaplan_meier.at_risk(y, time, own)[position] for own in members])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curves as steps, and return the axes.

        Up to six Kaplan-Meier curves get bands, censoring marks and their numbers at risk.
        """
        count = len(self.labels)
        groups = self._groups if count <= _MOST_TABULATED else None
        ax = canvas.axes(ax, 7.0, 4.4 + (0 if groups is None else 0.2 * count))
        many = count > canvas.LEGEND_LIMIT
        colors = [canvas.BLUE] * count if many else canvas.colors(count)
        alpha = 0.3 if many else None
        lines = [
            ax.step(*self._steps(self.survival, k), where="post", color=color, alpha=alpha)[0]
            for k, color in enumerate(colors)
        ]
        if 1 < count <= canvas.LEGEND_LIMIT:
            canvas.side_legend(ax, lines, self.labels)
        ax.set(xlabel="time", ylabel=self._name(), ylim=(0, 1.03), xlim=(0, None))
        ax.set_xticks(self._round_times())
        if groups is not None:
            for k, color in enumerate(colors):
                self._draw_band_and_marks(ax, groups, k, color)
            self._draw_numbers_at_risk(ax, colors)
        if count <= _MOST_TESTED and self.log_rank is not None:
            test = f"log-rank p = {self.log_rank.p_value:.2g}"
            ax.text(0.02, 0.03, test, transform=ax.transAxes, fontsize="small")
        return ax

    def _name(self) -> str:
        return "survival" if self._groups is None else kaplan_meier.curve_name(self._groups.y)

    def _steps(self, curves: Curves, k: int) -> tuple[np.ndarray, np.ndarray]:
        """The corners of curve `k`, from time 0 to its last follow-up."""
        seen = self.time <= self.last_seen[k]
        y = np.r_[1, curves[k, seen]]
        return np.r_[0, self.time[seen], self.last_seen[k]], np.r_[y, y[-1]]

    def _at(self, times: Float[np.ndarray, " asked"]) -> Float[np.ndarray, "curves asked"]:
        passed = np.searchsorted(self.time, snap(times, self.time), "right")
        survival = np.column_stack([np.ones(len(self.labels)), self.survival])[:, passed]
        return np.where(times <= self.last_seen[:, None], survival, np.nan)

    def _round_times(self) -> Float[np.ndarray, " ticks"]:
        return canvas.round_ticks(float(self.last_seen.max(initial=0)))

    def _draw_band_and_marks(self, ax: "Axes", groups: _Groups, k: int, color: "ColorType") -> None:
        assert self.low is not None and self.high is not None
        (x, low), (_, high) = self._steps(self.low, k), self._steps(self.high, k)
        ax.fill_between(x, low, high, step="post", color=color, alpha=0.13, linewidth=0)
        censored = np.unique(
            groups.y.time[~kaplan_meier.is_seen(groups.y) & (groups.members(k) > 0)]
        )
        censored = censored[canvas.spread(len(censored), _MOST_MARKS)]
        ax.scatter(censored, self._at(censored)[k], s=36, marker="|", color=color, linewidths=0.9)

    def _draw_numbers_at_risk(self, ax: "Axes", colors: Sequence["ColorType"]) -> None:
        def write(text: str, x: float, row: int, color: "ColorType", is_name: bool) -> None:
            ax.annotate(
                text,
                (x, 0),
                (-22 * is_name, -42 - 13 * row),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                annotation_clip=False,
                ha="right" if is_name else "center",
                color=color,
                fontsize="small",
            )

        times = self._round_times()
        write("at risk", 0, 0, "black", True)
        for k, counts in enumerate(self.at_risk(times)):
            write(canvas.label(self.labels[k], 16), 0, k + 1, colors[k], True)
            for time, count in zip(times.tolist(), counts, strict=True):
                write(number(round(count, 1)), time, k + 1, colors[k], False)

    def _printout(self) -> Printout:
        def table(values: np.ndarray, caption: str = "") -> TextTable:
            rows = [[as_text(name), *row] for name, row in zip(self.labels, values, strict=True)]
            header = ["time", *map(number, times)]
            return TextTable(header, rows[:_LISTED], caption, len(rows[_LISTED:]))

        times, facts, notes = self._round_times(), {}, []
        tables = [table(self._at(times))]
        if self._groups is None:
            return Printout("Survival", tables=tables)
        tables.append(table(self.at_risk(times), "At risk"))
        if reason := self._groups.untested:
            lacking = "band or test" if np.isnan(self.low).all() else "test"  # pyright: ignore
            notes.append(f"There is no {lacking}, because {reason}.")
        elif len(self.labels) <= _MOST_TESTED and (test := self.log_rank) is not None:
            statistic = number(test.chi_squared)
            facts["log-rank"] = f"{statistic} on {test.df} df, p = {test.p_value:.3g}"
        return Printout(self._name().capitalize(), facts, tables, notes)


def by_group(
    y: Surv,
    group: Int[np.ndarray, " n"],
    labels: Sequence[object],
    weights: Float[np.ndarray, " n"],
    untested: str | None = None,
) -> SurvivalCurves:
    """One Kaplan-Meier curve for each group that has any weight.

    `untested` says why the rows are not independent, as the log-rank test needs them to be.
    """
    if untested is None and y._competing is not None:
        untested = "the log-rank test does not compare cumulative incidences"
    if untested is None and not inputs.are_counts(weights):
        untested = "the weights are not whole numbers"
    present, curve = np.unique(group[weights > 0], return_inverse=True)
    groups = _Groups(y[weights > 0], weights[weights > 0], curve, untested)
    time = kaplan_meier.event_times(y, weights)
    estimates = (kaplan_meier.estimate(groups.y, time, groups.members(k)) for k in np.unique(curve))
    survival, low, high = map(np.array, zip(*estimates, strict=True))
    return SurvivalCurves(
        time=time,
        survival=survival,
        labels=tuple(labels[code] for code in present),
        last_seen=np.array([groups.y.time[curve == k].max() for k in range(len(present))]),
        low=low,
        high=high,
        _groups=groups,
    )


def by_risk(
    y: Surv, risk: Float[np.ndarray, " n"], weights: Float[np.ndarray, " n"], groups: int
) -> SurvivalCurves:
    """Kaplan-Meier curves of equally large groups of rows, from low held-out risk to high."""
    cuts = np.quantile(risk[weights > 0], np.arange(1, groups) / groups)
    levels = {2: ["low", "high"], 3: ["low", "medium", "high"]}.get(groups, [])
    labels = [f"{level} risk" for level in levels] or [f"risk group {k + 1}" for k in range(groups)]
    group = np.searchsorted(cuts, risk)
    if len(np.unique(group[weights > 0])) == 1:  # a model that selects nothing ranks nothing
        group, labels = np.zeros_like(group), ["all rows"]
    untested = "each row's group depends on the other rows' outcomes"
    return by_group(y, group, labels, weights, untested)
