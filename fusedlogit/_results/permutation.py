"""The result of `assess.permutation_test`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printout, counted, number
from fusedlogit._results import describing
from fusedlogit._results.base import Result
from fusedlogit._results.cross_validation import CrossValidation
from fusedlogit._results.intervals import rounded_p
from fusedlogit._results.nested import folds_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Scores this close, relative to their size, are tied: they differ only by the fits' rounding.
_TIE = 1e-7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PermutationTest(Result):
    """The best `score` of the cross-validation `cv`, and that of each shuffle of the response."""

    score: float
    null_scores: Float[np.ndarray, " permutations"]
    cv: CrossValidation

    @property
    def p_value(self) -> float:
        """The share of all the scores, the real one included, that are at least as good as it."""
        return (1 + self._as_good()) / (1 + len(self.null_scores))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the real score over a histogram of the shuffles' scores, and return the axes."""
        ax, null = canvas.axes(ax), self.null_scores[np.isfinite(self.null_scores)]
        low, high = np.min(null, initial=self.score), np.max(null, initial=self.score)
        span = (low, high) if high - low > _TIE * abs(high) else (low - 0.5, high + 0.5)
        ax.hist(null, 40, range=span, color=canvas.GREY, label="shuffled responses")
        ax.axvline(self.score, color=canvas.RED, label=f"real response, p = {self._p()}")
        metric = canvas.label(describing.metric_name(self.cv), 60)
        ax.set(xlabel=f"best held-out {metric}", ylabel="shuffles")
        ax.locator_params(axis="y", integer=True)
        ax.margins(y=0.2)
        ax.legend(fontsize="small")
        return ax

    def _as_good(self) -> int:
        lead = (self.score - self.null_scores) * (1 if self.cv.higher_is_better else -1)
        return int(np.sum(~(lead > _TIE * abs(self.score))))

    def _p(self) -> str:
        return number(rounded_p(self.p_value))

    def _printout(self) -> Printout:
        cv, count = self.cv, len(self.null_scores)
        low, middle, high = map(number, np.quantile(self.null_scores, [0.025, 0.5, 0.975]))
        facts = describing.setting(cv.path) | {
            "metric": describing.metric_name(cv),
            "best score": number(self.score),
            "when shuffled": f"median {middle}, and 95% from {low} to {high}",
            "p-value": f"{self._p()}, as {self._as_good()} of {count} scored at least as well",
        }
        notes = describing.pooling_notes(cv)
        if not self._as_good():
            notes.append("That is the smallest p-value that so many shuffles can give.")
        if len(cv.path.unpenalized):
            notes.append(
                "The unpenalized columns are tested too. To ask what the other features add to "
                "them, use compare."
            )
        notes += describing.status_notes(cv.fold_status, "fits in the folds")
        title = f"Permutation test, {counted(count, 'shuffle')} on {folds_text(cv)}"
        return Printout(title, facts, [], notes)
