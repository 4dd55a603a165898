"""The result of `assess.selection_frequency`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._display.printout import Printout
from fusedlogit._errors import InputError, warn
from fusedlogit._results.base import Result, view
from fusedlogit._results.path import Path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

THRESHOLD, MAX_FALSE = 0.8, 1.0


def strongest_first(grid: Mapping[str, np.ndarray]) -> Int[np.ndarray, " points"]:
    """The flat points by falling values, comparing the first axis first."""
    keys = [-values.ravel() for values in reversed(list(grid.values()))]
    return np.lexsort(keys) if keys else np.zeros(1, int)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SelectionFrequency(Result):
    """How often subsamples selected each feature, from `selection_frequency`.

    Attributes:
        counts: The number of subsamples that selected each feature, with the grid's axes in front.
        subsamples: The number of subsamples.
        fraction: The share of the rows in each.
        path: The fits on all the rows, and with them the grid.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> stable = fl.assess.selection_frequency(table, "diagnosis", fl.L1(0.1))
        >>> print((stable.frequency > 0.5).sum())
        4
    """

    counts: Int[np.ndarray, "*grid p"]
    subsamples: int
    fraction: float
    path: Path
    # The mean number of penalized features that a subsample selects anywhere among the strongest
    # 1, 2, … points. None in a file of format 1.
    _reached: Float[np.ndarray, " points"] | None = None
    # The mean number that a subsample could have selected. None in a file of format 1 or 2.
    _selectable: float | None = None

    @property
    def frequency(self) -> Float[np.ndarray, "*grid p"]:
        """The share of the subsamples that selected each feature."""
        return self.counts / self.subsamples

    @property
    def feature_names(self) -> Sequence[str]:
        """One name for each feature."""
        return self.path.feature_names

    def selected(
        self, threshold: float | None = None, *, max_false: float | None = None
    ) -> list[str]:
        """The features that reach this frequency somewhere on the grid, the steadiest first.

        With `max_false` this is stability selection. If half-samples select on average q of the p
        features that they can select, at most `q²/((2·threshold − 1)·p)` false ones are expected
        to pass. Only the strong end of the grid counts, as far as that stays within `max_false`;
        if no point does, the threshold rises.

        The default threshold is 0.8. The weak end of a grid selects every feature that often, so
        on a grid `max_false` is 1 unless a threshold is given.

        Meinshausen and Bühlmann (2010), "Stability selection".
        """
        if threshold is None:
            threshold = THRESHOLD
            if max_false is None and self.path.shape and self.fraction <= 0.5:
                max_false = MAX_FALSE
        if not (isinstance(threshold, Real) and 0 < float(threshold) <= 1):
            raise InputError(f"threshold={threshold!r} must be above 0 and at most 1.")
        ranked, highest, _ = self._ranking()
        passes = highest >= threshold
        if max_false is not None:
            self._check_bound(threshold, max_false)
            if (passes := self._stable(threshold, max_false)) is None:
                warn(
                    f"No feature can be selected with max_false={max_false:g}: even the strongest "
                    "penalty selects too many. Use stronger penalties, or raise max_false."
                )
                return []
        return [self.feature_names[int(j)] for j in ranked if passes[j]]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the frequencies, and return the axes.

        With a grid they run along its first axis, averaged over any others; without, as bars.
        """
        return view("assessments.selection_frequency:plot")(self, ax)

    def _check_bound(self, threshold: float, max_false: object) -> None:
        if not (isinstance(max_false, Real) and float(max_false) > 0):
            raise InputError(f"max_false={max_false!r} must be a number above 0, such as 1.")
        if threshold <= 0.5:
            raise InputError(f"max_false needs a threshold above 0.5, not {threshold:g}.")
        if self.fraction > 0.5:
            raise InputError(
                f"max_false needs subsamples of at most half the rows, but fraction is "
                f"{self.fraction:g}. Run selection_frequency with fraction=0.5."
            )

    def _stable(self, threshold: float, max_false: float) -> Bool[np.ndarray, " p"] | None:
        """Which features pass under the bound; None if no threshold keeps it."""
        counts = self.counts.reshape(-1, self.counts.shape[-1])[strongest_first(self.path.grid)]
        q = self._reached
        if q is None:  # no feature is selected somewhere more often than its counts add up to
            sums = np.delete(counts, self.path.unpenalized, axis=1).cumsum(axis=0)
            q = np.minimum(sums / self.subsamples, 1).sum(axis=1)
        penalized = counts.shape[1] - len(self.path.unpenalized)
        p = max(penalized if self._selectable is None else self._selectable, 1)
        needed = (1 + q**2 / (p * max_false)) / 2
        threshold = max(threshold, float(needed[0]))
        if threshold > 1:
            return None
        return counts[needed <= threshold].max(axis=0) / self.subsamples >= threshold

    def _ranking(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The features ever selected, by their mean frequency; and each one's highest and mean."""
        counts = self.counts.reshape(-1, self.counts.shape[-1])
        highest, mean = counts.max(axis=0) / self.subsamples, counts.mean(axis=0) / self.subsamples
        return np.argsort(-mean, kind="stable")[: np.count_nonzero(mean)], highest, mean

    def _printout(self) -> Printout:
        return view("assessments.selection_frequency:printout")(self)
