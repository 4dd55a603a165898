"""Held-out scores at every point of a grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from fusedlogit._data.messages import listing
from fusedlogit._display.printout import Printout
from fusedlogit._errors import InputError
from fusedlogit._results.base import view
from fusedlogit._results.fold_fits import FoldFits
from fusedlogit._results.gain import UNKNOWN, Gain, chosen_by_the_others, paired_test
from fusedlogit._results.grid import Index, lowest, preferring_finite, public_index, strongest
from fusedlogit._results.held_out import HeldOut
from fusedlogit._results.model import Model
from fusedlogit._results.out_of_fold import OutOfFold
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.metric import MetricLike, resolve_metric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fusedlogit import metrics

Rule = Literal["min", "1se"]


def check_rule(rule: object) -> None:
    if rule not in ("min", "1se"):
        raise InputError(f"rule={rule!r} is not known. Use 'min' (the best score) or '1se'.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossValidation(FoldFits):
    """Held-out scores over a grid, and the fits on all the rows, from `cross_validate`.

    Print it for the conclusion, `plot()` it for the curve, and call `best()` for the model. The
    best score is optimistic, because it was used to choose; `gain` allows for that.

    `mean` weighs each fold by its held-out weight, and `se` is √(weighted variance / (folds − 1)),
    as in glmnet. A fold with no held-out weight has NaN scores, and does not count. With `repeats`,
    the folds are numbered repeat after repeat, and `predictions` and `folds` have an axis of
    repeats before that of the rows.

    Attributes:
        path: The fits on all the rows.
        metric: The name of the score.
        higher_is_better: Which way the score is read.
        baseline: The `name`, `mean`, `se` and `fold_scores` of the model without penalized
            features, on the same folds. None if that fit failed, or in a file of format 1.
        fold_scores: The scores by fold, and then by the grid's axes.
        fold_status: How each of those fits ended.
        fold_n_selected: How many features each selected. None in a file of format 1 or 2.
        fold_weights: The held-out weight of each fold.
        predictions: The held-out η, with the grid's axes first. None unless the folds partition the
            rows and it takes under 1 GB.
        pooled: Whether some fold was too small for the AUC or the C-index. `mean` then scores all
            the held-out predictions together, and `fold_scores` holds its jackknife pseudo-values.
        weights: The weight of each row.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> cv = fl.cross_validate(table, "diagnosis", fl.L1(fl.Grid([0.3, 0.1, 0.01])))
        >>> cv.mean.round(2), cv.best_index
        (array([1.06, 0.53, 0.21]), 2)
        >>> cv.gain.low > 0
        True
        >>> cv.score("error").mean.round(2)
        array([0.27, 0.06, 0.03])
    """

    @property
    def mean(self) -> Float[np.ndarray, "*grid"]:
        """The folds' scores, weighted by their held-out weight; for "cvl", their sum."""
        return self._mean_and_se[0]

    @property
    def se(self) -> Float[np.ndarray, "*grid"]:
        """The standard error of `mean`; NaN when there is only one fold."""
        return self._mean_and_se[1]

    @cached_property
    def gain(self) -> Gain:
        """How much better the chosen model is than `baseline`, allowing for that choice.

        It is in the loss's default metric, whatever `metric` is. It claims an effect only if
        `low > 0`, and the printed conclusion follows from it alone.
        """
        if self._gains is None or not self._eligible().any():
            return UNKNOWN
        gains, eligible = self._gains.reshape(len(self._gains), -1), self._eligible().ravel()
        return self._gain_at(chosen_by_the_others(gains, self.fold_weights, eligible, self.repeats))

    @property
    def best_index(self) -> int | Index:
        """The position of the best mean score; among ties, that of the strongest penalty."""
        return self.index()

    def index(self, rule: Rule = "min", *, along: str | None = None) -> int | Index:
        """The position that `best(rule, along=along)` takes on the grid."""
        return public_index(self._index(rule, along))

    def best(self, rule: Rule = "min", *, along: str | None = None) -> Model:
        """The chosen model, fitted on all the rows.

        Only points within `max_features` count. A fit that has no finite optimum is chosen only if
        none has one.

        Args:
            rule: "min" takes the best mean score, and among ties the strongest penalty. "1se" moves
                from there to the strongest penalty within one standard error of it.
            along: The key in `path.grid` of the axis along which "1se" moves, such as
                "fused.strength". The default is the first axis.

        Returns:
            That point of `path`.
        """
        return self.path[self._index(rule, along)]

    def score(self, metric: MetricLike) -> "CrossValidation":
        """The same result under another metric, without refitting.

        Args:
            metric (str or callable): As for `cross_validate`.

        Returns:
            A cross-validation with the same fits and folds.

        Raises:
            InputError: If `predictions` is None, or the metric also needs each fold's fit to its
                training rows. Those are Cox's "deviance" and "cvl", the linear model's "cvl", and
                "l2e" with an estimated `w`.
        """
        loss = self.path.loss
        scorer = resolve_metric(metric, loss, self.path._schema.n_classes)
        if isinstance(metric, str | None) and scorer.name == self.metric:
            return self
        cure = f"It needs a new run: call cross_validate with metric={scorer.name!r}."
        if scorer.needs_training_rows(loss):
            raise InputError(
                f"For the {loss._name} loss, {scorer.name!r} also uses each fold's fit to its "
                f"training rows, which is not kept. {cure}"
            )
        held_out = HeldOut(self._response, self._fit_weights, self._splits, loss, scorer)
        scores = held_out.score_all(self._kept(cure))
        return replace(
            self,
            metric=scorer.name,
            higher_is_better=scorer.higher_is_better,
            _summed=scorer.summed,
            pooled=held_out.pooled,
            fold_scores=scores.reshape(self.fold_scores.shape),
            baseline=self.baseline and self.baseline._rescored(self.path, held_out),
        )

    def predict_proba(self, rule: Rule = "min") -> Float[np.ndarray, "n K"]:
        """Each row's held-out probability of each class; with repeats, its mean."""
        return self._out_of_fold(rule).probabilities()

    def predict_survival(
        self, times: ArrayLike, rule: Rule = "min"
    ) -> Float[np.ndarray, "n *times"]:
        """Each row's held-out chance of outliving each time: `(n, T)`, or `(n,)` for one number.

        The coefficients and the baseline hazard are those of the fold that left the row out.
        """
        return self._out_of_fold(rule).survival(times)

    def at_time(self, time: float, rule: Rule = "min", bins: int = 5) -> "metrics.ScoresAtTime":
        """The `auc`, `brier` score and `calibration` of the held-out survival to this time."""
        return self._out_of_fold(rule).at_time(time, bins)

    def confusion(self, rule: Rule = "min") -> "metrics.ConfusionTable":
        """The confusion table of the held-out predictions at the chosen grid point."""
        return self._out_of_fold(rule).confusion()

    def roc(self, rule: Rule = "min") -> "metrics.RocCurve":
        """The ROC curve of the held-out η at the chosen grid point, pooled over the folds."""
        return self._out_of_fold(rule).roc()

    def calibration(self, rule: Rule = "min", bins: int = 10) -> "metrics.Calibration":
        """Held-out probabilities against observed shares, at the chosen grid point."""
        return self._out_of_fold(rule).calibration(bins)

    def survival_curves(self, rule: Rule = "min", groups: int = 3) -> "metrics.SurvivalCurves":
        """Kaplan-Meier curves of the rows, split into `groups` by their held-out risk."""
        return self._out_of_fold(rule).survival_curves(groups)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["curves", "heatmap", "features"] | None = None,
    ) -> "Axes":
        """Draw the scores, with a line for the baseline.

        Args:
            ax: Matplotlib's axes. By default a new figure is made.
            kind: "curves" has a curve along the first axis for each point of the others. "features"
                draws those against the folds' mean number of selected features. "heatmap" shows the
                first two axes. The default is curves, unless there would be more than eight.

        Returns:
            The axes.
        """
        return view("plots.scores:plot_cross_validation")(self, ax, kind)

    @cached_property
    def _mean_and_se(self) -> tuple[np.ndarray, np.ndarray]:
        return mean_and_se(self.fold_scores, self.fold_weights, self._summed, self.repeats)

    def _gain_at(self, points: Int[np.ndarray, " folds"]) -> Gain:
        """If fold k takes the flat point `points[k]`. The one after the last is the baseline."""
        if self._gains is None:
            return UNKNOWN
        gains = np.pad(self._gains.reshape(len(points), -1), ((0, 0), (0, 1)))
        own = gains[np.arange(len(points)), points]
        return paired_test(own, self.fold_weights, self.repeats, self._splits.overlap())

    def _eligible(self) -> Bool[np.ndarray, "*grid"]:
        return preferring_finite(self.path._eligible, self.path.status)

    def _index(
        self, rule: str, along: str | None = None, eligible: Bool[np.ndarray, "*grid"] | None = None
    ) -> Index:
        """`eligible` stands in for the path's own, when these folds split another training set."""
        check_rule(rule)
        grid, costs = self.path.grid, -self.mean if self.higher_is_better else self.mean
        if along is not None and not (isinstance(along, str) and along in grid):
            axes = f"Use one of {listing(list(grid))}." if grid else "There is no grid."
            raise InputError(f"along={along!r} is not an axis of the grid. {axes}")
        eligible = self._eligible() if eligible is None else eligible
        if not eligible.any():
            raise InputError(
                f"Every fit has more than max_features={self.path.max_features} penalized "
                "features. Raise it, or add stronger penalties to the grid."
            )
        costs = np.where(eligible, costs, np.inf)
        best = lowest(costs, grid, f"mean {self.metric}")
        if rule == "min" or not grid:
            return best
        if np.isnan(self.se[best]):
            raise InputError("'1se' needs a standard error, so two folds or more. Use best().")
        key = along or next(iter(grid))
        axis = list(grid).index(key)
        close, line = np.zeros(costs.shape, bool), (*best[:axis], slice(None), *best[axis + 1 :])
        close[line] = eligible[line] & (costs[line] <= costs[best] + self.se[best])
        return strongest(close, {key: grid[key]} | grid)

    def _marks(self) -> dict[str, Index]:
        """The chosen points that exist, for printouts and plots."""
        if not (np.isfinite(self.mean) & self._eligible()).any():
            return {}
        best = self._index("min")
        has_error = best and not np.isnan(self.se[best])
        return {"best": best, "1se": self._index("1se")} if has_error else {"best": best}

    def _flat(self, index: Index) -> int:
        return int(np.ravel_multi_index(index, self.path.shape)) if index else 0

    def _choices(self) -> list[int]:
        return [self._flat(index) for index in self._marks().values()]

    def _out_of_fold(self, rule: str) -> OutOfFold:
        return OutOfFold(self, np.full(len(self._splits), self._flat(self._index(rule))))

    def _printout(self) -> Printout:
        return view("printouts:of_cross_validation")(self)
