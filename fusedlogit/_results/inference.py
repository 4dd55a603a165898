"""The result of `assess.infer`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from fusedlogit._data import Schema
from fusedlogit._display import canvas
from fusedlogit._display.printout import Printout, Table, as_text, counted, number
from fusedlogit._losses import Loss
from fusedlogit._results.base import Result
from fusedlogit._results.intervals import rounded_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Values = Float[np.ndarray, "p *classes"]

_LISTED = 30
_RATIOS = {
    "binary": "odds ratio",
    "classes": "odds ratio",
    "ordered": "odds ratio",
    "count": "rate ratio",
    "survival": "hazard ratio",
}
# A ratio this far from 1, on the log scale, runs off a plot.
_FAR = 12.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inference(Result):
    """Coefficients on the data's scale, with intervals from `low` to `high` at this `level`.

    Their exponentials are odds, rate or hazard ratios. With several classes there is a column for
    each class but the first, against the first. After selection `se` is None, `frequency` is the
    share of splits that tested a feature, and `estimate` is the median over those. A feature that
    none tested has the estimate 0, no bounds and the p-value 1.
    """

    estimate: Values
    low: Values
    high: Values
    p_value: Values
    se: Values | None
    frequency: Float[np.ndarray, " p"] | None
    level: float
    loss: Loss
    _schema: Schema
    _facts: dict[str, str]
    _notes: list[str]

    @property
    def feature_names(self) -> Sequence[str]:
        """One name for each feature."""
        return self._schema.feature_names

    @property
    def classes(self) -> np.ndarray | None:
        """The labels, of which the first is the reference; None for other responses."""
        return self._schema.classes

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot of the features that the printout lists, and return the axes."""
        shown, ratio = self._listed(), _RATIOS.get(self.loss._response)
        ax = canvas.axes(ax, 8.0, 1.5 + 0.26 * max(len(shown), 3))
        estimate, low, high, p_value = (v.ravel()[shown] for v in self._columns())
        ends = np.r_[0, estimate, low, high]
        ends = ends[np.abs(ends) < (_FAR if ratio else np.inf)]
        margin = 0.08 * np.ptp(ends) or 1.0
        limits = ends.min() - margin, ends.max() + margin

        def placed(values: np.ndarray | float) -> np.ndarray:
            inside = np.clip(values, *limits)
            return np.exp(inside) if ratio else inside

        rows, colors = (
            np.arange(len(shown)),
            np.where(p_value < 1 - self.level, canvas.BLUE, canvas.GREY),
        )
        ax.axvline(float(placed(0.0)), color="black", linewidth=0.8)
        ax.hlines(rows, placed(low), placed(high), colors=colors.tolist(), linewidth=1.4)
        for at, kept, marker in (
            (estimate, (estimate > limits[0]) & (estimate < limits[1]), "s"),
            (low, low < limits[0], "<"),
            (high, high > limits[1], ">"),
        ):
            ax.scatter(placed(at[kept]), rows[kept], 24, colors[kept], marker=marker, clip_on=False)
        if ratio:
            _ratio_axis(ax, *placed(np.array(limits)))
        ax.set_xlim(*placed(np.array(limits)))
        ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
        ax.set_xlabel(f"{ratio or 'coefficient'} per unit, with its {self._percent()} interval")
        canvas.name_rows(ax, self._labels(shown))
        figures = zip(*map(self._as_effect, (estimate, low, high)), strict=True)
        texts = ["{} ({} to {})".format(*map(_figure, row)) for row in figures]
        beside = ax.secondary_yaxis("right")
        beside.set_yticks(rows, texts, fontsize="small")
        beside.tick_params(length=0, pad=8)
        beside.spines["right"].set_visible(False)
        if not len(shown):
            ax.set_title("No feature was tested in enough splits", fontsize="medium")
        return ax

    def _columns(self) -> tuple[Values, Values, Values, Values]:
        return self.estimate, self.low, self.high, self.p_value

    def _as_effect(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(values) if self.loss._response in _RATIOS else values

    def _percent(self) -> str:
        return f"{number(100 * self.level)}%"

    def _listed(self, limit: int | None = _LISTED) -> np.ndarray:
        """Flat positions of the bounded coefficients with the least p-values, in column order."""
        bounded = np.flatnonzero(np.isfinite(self.low))
        often = np.zeros(len(self.low)) if self.frequency is None else self.frequency
        often = often.repeat(self.low[0].size)
        order = np.lexsort((-often[bounded], self.p_value.ravel()[bounded]))
        return np.sort(bounded[order[:limit]])

    def _labels(self, flat: np.ndarray) -> list[str]:
        if self.estimate.ndim == 1 or self.classes is None:
            return [self.feature_names[int(j)] for j in flat]
        pairs = (divmod(at, self.estimate.shape[1]) for at in flat.tolist())
        return [f"{self.feature_names[j]}: {as_text(self.classes[k + 1])}" for j, k in pairs]

    def _printout(self, limit: int | None = _LISTED) -> Printout:
        shown, ratio = self._listed(limit), _RATIOS.get(self.loss._response)
        estimate, low, high, p_value = (values.ravel()[shown] for values in self._columns())
        columns = {"coefficient": estimate}
        if self.se is not None:
            columns["se"] = self.se.ravel()[shown]
        if ratio:
            columns[ratio] = self._as_effect(estimate)
        columns |= {"low": self._as_effect(low), "high": self._as_effect(high)}
        columns["p"] = np.array([*map(rounded_p, p_value)])
        if self.frequency is not None:
            columns["frequency"] = self.frequency[shown // self.low[0].size]
        rows = list(zip(self._labels(shown), *columns.values(), strict=True))
        caption = (
            f"{(ratio or 'coefficient').capitalize()}s per unit, with {self._percent()} intervals"
        )
        if self.estimate.ndim == 2 and self.classes is not None:
            caption += f", against the class {as_text(self.classes[0])}"
        table = Table(["feature", *columns], rows, caption, np.isfinite(self.low).sum() - len(rows))
        notes = list(self._notes)
        if unbounded := int(np.isinf(self.low).reshape(len(self.low), -1).all(axis=1).sum()):
            notes.append(
                f"Too few splits tested {counted(unbounded, 'feature')} to give an interval. That "
                "is no evidence that they have no effect."
            )
        title = "Inference" if self.se is not None else "Inference after selection"
        return Printout(title, self._facts, [table] if rows else [], notes)


def _figure(value: float) -> str:
    """Three digits, with their zeros, so that a limit just past 1 does not read as 1."""
    if np.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"


def _ratio_axis(ax: "Axes", low: float, high: float) -> None:
    """A log scale with plain, round labels."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    ax.set_xscale("log")
    steps = (1.0, 2.0, 5.0) if high / low < 1e3 else (1.0,)
    ax.xaxis.set_major_locator(MaxNLocator(6) if high / low < 6 else LogLocator(subs=steps))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter("{x:g}")
