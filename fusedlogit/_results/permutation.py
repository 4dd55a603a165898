"""The result of `assess.permutation_test`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from fusedlogit._display.printout import Printout
from fusedlogit._results.base import Result, view
from fusedlogit._results.cross_validation import CrossValidation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Scores this close, relative to their size, are tied: they differ only by the fits' rounding.
TIE = 1e-7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PermutationTest(Result):
    """A cross-validated score beside those of shuffled responses, from `permutation_test`.

    Attributes:
        score: The best score on the real response.
        null_scores: The best score on each shuffle.
        cv: The cross-validation of the real response.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> test = fl.assess.permutation_test(table, "diagnosis", fl.L1(0.1), permutations=9)
        >>> print(f"deviance {test.score:.1f}, and by chance {test.null_scores.min():.1f}")
        deviance 0.5, and by chance 1.3
    """

    score: float
    null_scores: Float[np.ndarray, " permutations"]
    cv: CrossValidation

    @property
    def p_value(self) -> float:
        """The share of all the scores, the real one included, that are at least as good as it."""
        return (1 + self._as_good()) / (1 + len(self.null_scores))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the real score over a histogram of the shuffles' scores, and return the axes."""
        return view("assessments.permutation:plot")(self, ax)

    def _as_good(self) -> int:
        lead = (self.score - self.null_scores) * (1 if self.cv.higher_is_better else -1)
        return int(np.sum(~(lead > TIE * abs(self.score))))

    def _printout(self) -> Printout:
        return view("assessments.permutation:printout")(self)
