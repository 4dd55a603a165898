"""The result of `assess.selection_frequency`."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printout, Table, counted, number
from fusedlogit._errors import InputError
from fusedlogit._results import describing
from fusedlogit._results.base import Result
from fusedlogit._results.path import Path
from fusedlogit._results.plots.paths import draw_feature_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED = 15
_BARS = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SelectionFrequency(Result):
    """`counts` says in how many subsamples each feature was selected, at each grid point.

    `path` holds the fits on all rows, and with them the grid.
    """

    counts: Int[np.ndarray, "*grid p"]
    subsamples: int
    fraction: float
    path: Path

    @property
    def frequency(self) -> Float[np.ndarray, "*grid p"]:
        """The share of the subsamples that selected each feature."""
        return self.counts / self.subsamples

    @property
    def feature_names(self) -> Sequence[str]:
        """One name for each feature."""
        return self.path.feature_names

    def selected(self, threshold: float = 0.8) -> list[str]:
        """The features that reach this frequency somewhere on the grid, the steadiest first."""
        if not (isinstance(threshold, Real) and 0 < float(threshold) <= 1):
            raise InputError(f"threshold={threshold!r} must be above 0 and at most 1.")
        ranked, highest, _ = self._ranking()
        return [self.feature_names[int(j)] for j in ranked if highest[j] >= threshold]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the frequencies, and return the axes.

        With a grid they run along its first axis, averaged over any others; without, as bars.
        """
        ranked, highest, _ = self._ranking()
        names, shape = [self.feature_names[int(j)] for j in ranked], self.path.shape
        if not shape:
            ax = canvas.axes(ax, 7.0, 1.4 + 0.2 * max(len(names[:_BARS]), 4))
            ax.barh(range(len(names[:_BARS])), highest[ranked[:_BARS]], color=canvas.BLUE)
            canvas.name_rows(ax, names[:_BARS])
            ax.set(xlabel="selection frequency", xlim=(0, 1))
            ax.set_ylim(max(len(names[:_BARS]), 1) - 0.4, -0.6)
            return ax
        others = tuple(range(1, len(shape)))
        key, values = next(iter(self.path.grid.items()))
        curves = self.counts[..., ranked].mean(axis=others) / self.subsamples
        ax = draw_feature_curves(ax, key, values.mean(axis=others), curves, names, "steadiest")
        ax.set(ylabel="selection frequency", ylim=(-0.02, 1.02))
        return ax

    def _ranking(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The features ever selected, by their mean frequency; and each one's highest and mean."""
        counts = self.counts.reshape(-1, self.counts.shape[-1])
        highest, mean = counts.max(axis=0) / self.subsamples, counts.mean(axis=0) / self.subsamples
        return np.argsort(-mean, kind="stable")[: np.count_nonzero(mean)], highest, mean

    def _printout(self) -> Printout:
        ranked, highest, mean = self._ranking()
        columns = {"mean over the grid": mean, "highest": highest}
        columns = columns if self.path.shape else {"frequency": highest}
        rows = [
            [self.feature_names[int(j)], *(column[j] for column in columns.values())]
            for j in ranked[:_LISTED]
        ]
        sizes = self.counts.sum(axis=-1) / self.subsamples
        span = " to ".join(dict.fromkeys(map(number, (sizes.min(), sizes.max()))))
        facts = describing.setting(self.path) | {
            "selected": f"{span} features in the average subsample, {len(ranked)} in any"
        }
        table = Table(["feature", *columns], rows, omitted=len(ranked) - len(rows))
        title = f"Selection frequency in {counted(self.subsamples, 'subsample')}"
        return Printout(
            f"{title} of {self.fraction:.0%} of the rows", facts, [table] if rows else []
        )
