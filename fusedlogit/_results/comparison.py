"""The result of `assess.compare`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fusedlogit._data.messages import listing, shown
from fusedlogit._display.printout import Printout
from fusedlogit._errors import InputError
from fusedlogit._results.base import Result, view
from fusedlogit._results.baseline import EMPTY
from fusedlogit._results.cross_validation import CrossValidation
from fusedlogit._results.gain import check_level
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._scoring.averaging import mean_and_se

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Scores this close, relative to their size, differ only by the fits' rounding.
_SAME = 1e-6
_MOST_PAIRS = 10


class Difference(NamedTuple):
    """One mean score less another, with its confidence interval and two-sided p-value."""

    estimate: float
    low: float
    high: float
    p_value: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """Several models' nested scores on the same folds, from `compare`.

    Attributes:
        results: Each model's nested cross-validation, with its outer predictions and its `best()`.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> result = fl.assess.compare(table, "diagnosis", {"lasso": {"penalty": fl.L1(0.1)}})
        >>> {name: round(score, 2) for name, score in result.mean.items()}
        {'lasso': 0.53, 'empty model': 1.32}
    """

    results: dict[str, NestedCrossValidation]

    @property
    def names(self) -> list[str]:
        """The candidates in the order given, then "empty model"."""
        return list(self.results)

    @property
    def mean(self) -> dict[str, float]:
        """The nested score, by name."""
        return {name: result.mean for name, result in self.results.items()}

    @property
    def se(self) -> dict[str, float]:
        """The standard error of `mean`, by name. Judge two models by `difference` instead."""
        return {name: result.se for name, result in self.results.items()}

    @property
    def metric(self) -> str:
        """The name of the score."""
        return self._cv.metric

    @property
    def higher_is_better(self) -> bool:
        """Whether a positive `difference(a, b)` favours `a`."""
        return self._cv.higher_is_better

    def difference(self, a: str, b: str, *, level: float = 0.95) -> Difference:
        """`mean[a] − mean[b]`, by the corrected resampled t-test.

        Training sets overlap, so the mean of J folds' differences has the variance
        `(1/J + n_test/n_train)·s²`, on J − 1 degrees of freedom. Nadeau and Bengio (2003),
        "Inference for the generalization error".
        """
        from scipy.special import stdtr, stdtrit

        check_level(level)
        first, second, cv = self._named(a), self._named(b), self._cv
        scored, estimate = cv.fold_weights > 0, first.mean - second.mean
        if (count := int(scored.sum())) < 2:
            raise InputError("A difference needs two folds or more to have an interval.")
        with np.errstate(invalid="ignore"):
            gaps = first.fold_scores - second.fold_scores
        if (np.abs(gaps[scored]) <= _SAME * np.abs(first.fold_scores[scored]).min()).all():
            return Difference(estimate, min(estimate, 0.0), max(estimate, 0.0), 1.0)
        # As one long run of folds, whose squared error is s²/J.
        naive = mean_and_se(gaps, cv.fold_weights, cv._summed)[1]
        naive = naive / (cv.repeats if cv._summed else 1)
        trained = sum(
            cv._fit_weights @ cv._splits.train(k) for k in np.flatnonzero(scored).tolist()
        )
        se = naive * np.sqrt(1 + count * cv.fold_weights.sum() / trained)
        reach = float(stdtrit(count - 1, (1 + level) / 2) * se)
        with np.errstate(divide="ignore", invalid="ignore"):
            p_value = float(2 * stdtr(count - 1, -abs(estimate) / se))
        return Difference(estimate, estimate - reach, estimate + reach, p_value)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each score with its standard error, over those of its folds; return the axes."""
        return view("assessments.comparison:plot")(self, ax)

    @property
    def _cv(self) -> CrossValidation:
        return self.results[EMPTY].cv

    def _named(self, name: str) -> NestedCrossValidation:
        if not (isinstance(name, str) and name in self.results):
            raise InputError(f"There is no model {shown(name)}. Use {listing(self.names, 20)}.")
        return self.results[name]

    def _pairs(self) -> list[tuple[str, str]]:
        """Each candidate against the empty model and earlier ones, or just the first if many."""
        names = self.names[:-1]
        pairs = [(a, b) for i, a in enumerate(names) for b in names[:i]]
        pairs = pairs if len(pairs) <= _MOST_PAIRS else [(a, names[0]) for a in names[1:]]
        return [(name, EMPTY) for name in names] + pairs

    def _printout(self) -> Printout:
        return view("assessments.comparison:printout")(self)

    def _better(self, a: str, b: str, difference: Difference) -> str:
        if not difference.p_value < 0.05:
            return "unclear"
        return a if (difference.estimate > 0) == self.higher_is_better else b
