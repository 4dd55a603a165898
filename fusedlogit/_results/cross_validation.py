"""Held-out scores at every point of a grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Folds
from fusedlogit._data.labels import decode_classes
from fusedlogit._display.printout import Printout
from fusedlogit._errors import InputError
from fusedlogit._results import printouts
from fusedlogit._results.base import Result
from fusedlogit._results.grid import Index, lowest, public_index, strongest
from fusedlogit._results.held_out import HeldOut
from fusedlogit._results.model import Model
from fusedlogit._results.path import Path
from fusedlogit._results.prediction import class_scores, softmax
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.metric import MetricLike, resolve_metric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    # The methods import these when called, which spares every other run their start-up time.
    from fusedlogit import metrics

Rule = Literal["min", "1se"]


def check_rule(rule: object) -> None:
    if rule not in ("min", "1se"):
        raise InputError(f"rule={rule!r} is not known. Use 'min' (the best score) or '1se'.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossValidation(Result):
    """Held-out scores over a grid, and the `path` fitted on all rows.

    `fold_scores` and `fold_status` have the fold first, then the grid's axes. `predictions` is
    the held-out η, with the grid's axes first; it is None unless the folds partition the rows
    and it takes under 1 GB. `pooled` says that some fold was too small for AUC or the C-index:
    `mean` then scores all held-out predictions together, and `fold_scores` holds its jackknife
    pseudo-values. A Cox model's η has no fixed level, so folds are pooled after taking off
    each fit's mean η.
    """

    path: Path
    metric: str
    higher_is_better: bool
    _summed: bool
    pooled: bool
    fold_scores: Float[np.ndarray, "folds *grid"]
    fold_weights: Float[np.ndarray, " folds"]
    fold_status: Int[np.ndarray, "folds *grid"]
    predictions: Float[np.ndarray, "..."] | None
    _centers: Float[np.ndarray, "folds *grid"] | None
    _splits: Folds
    _response: Any
    weights: Float[np.ndarray, " n"]

    @property
    def mean(self) -> Float[np.ndarray, "*grid"]:
        """The folds' scores, weighted by their held-out weight; for "cvl", their sum."""
        return self._mean_and_se[0]

    @property
    def se(self) -> Float[np.ndarray, "*grid"]:
        """The standard error of `mean`; NaN when there is only one fold."""
        return self._mean_and_se[1]

    @property
    def folds(self) -> Any:
        """Each row's fold, or `(train, test)` pairs. Passed as `folds=`, it gives these folds."""
        return self._splits.as_given()

    @property
    def y(self) -> Any:
        """The response, with class labels as they were given."""
        classes = self.path.classes
        return self._response if classes is None else classes[decode_classes(self._response)]

    @property
    def best_index(self) -> int | Index:
        """The position of the best mean score; among ties, that of the strongest penalty."""
        return self.index()

    def index(self, rule: Rule = "min") -> int | Index:
        """The position that `best(rule)` takes on the grid."""
        return public_index(self._index(rule))

    def best(self, rule: Rule = "min") -> Model:
        """The model with the best score, fitted on all rows.

        With "1se", the strongest along the first axis that is within one standard error of it.
        """
        return self.path[self._index(rule)]

    def score(self, metric: MetricLike) -> "CrossValidation":
        """The same result under another metric, from the held-out predictions."""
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
        eta = self._predictions(cure)
        held_out = HeldOut(self._response, self.weights, self._splits, loss, scorer)
        centers = None if self._centers is None else self._centers.reshape(len(self._splits), -1)
        scores = held_out.score_all(eta.reshape(-1, *eta.shape[len(self.path.shape) :]), centers)
        return replace(
            self,
            metric=scorer.name,
            higher_is_better=scorer.higher_is_better,
            _summed=scorer.summed,
            pooled=held_out.pooled,
            fold_scores=scores.reshape(self.fold_scores.shape),
        )

    def confusion(self, rule: Rule = "min") -> "metrics.ConfusionTable":
        """The confusion table of the held-out predictions at the chosen grid point."""
        from fusedlogit.metrics import confusion_table

        classes, y, scores, weights = self._held_out_scores(rule, "confusion", two=False)
        return confusion_table(y, classes[scores.argmax(axis=1)], weights, classes=classes)

    def roc(self, rule: Rule = "min") -> "metrics.RocCurve":
        """The ROC curve of the held-out η at the chosen grid point, pooled over the folds."""
        from fusedlogit.metrics import roc

        classes, y, scores, weights = self._held_out_scores(rule, "roc", two=True)
        return roc(y, scores[:, 1] - scores[:, 0], weights, positive=classes[1])

    def calibration(self, rule: Rule = "min", bins: int = 10) -> "metrics.Calibration":
        """Held-out probabilities against observed shares, at the chosen grid point."""
        from fusedlogit.metrics import calibration

        classes, y, scores, weights = self._held_out_scores(rule, "calibration", two=True)
        if not self.path.loss._has_probabilities:
            raise InputError(f"The {self.path.loss._name} loss gives no probabilities. Use roc.")
        return calibration(y, softmax(scores)[:, 1], weights, positive=classes[1], bins=bins)

    def survival_curves(self, rule: Rule = "min", groups: int = 3) -> "metrics.SurvivalCurves":
        """Kaplan-Meier curves of the rows, split into `groups` by their held-out risk."""
        from fusedlogit._scoring.survival_curves import by_risk

        if self.path._hazard is None:
            raise InputError(f"survival_curves needs the cox loss, not {self.path.loss._name}.")
        if not (isinstance(groups, Integral) and groups >= 1):
            raise InputError(f"groups={groups!r} must be a whole number, at least 1.")
        return by_risk(self._response, self._held_out_eta(rule), self.weights, groups)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["curves", "heatmap", "features"] | None = None,
    ) -> "Axes":
        """Draw the scores, and return the axes.

        "curves" has a curve along the first axis for each point of the others, "features" the
        same against the number of selected features, and "heatmap" the first two axes. The
        default is curves, unless there would be more than eight.
        """
        from fusedlogit._results.plots.scores import plot_cross_validation

        return plot_cross_validation(self, ax, kind)

    @cached_property
    def _mean_and_se(self) -> tuple[np.ndarray, np.ndarray]:
        return mean_and_se(self.fold_scores, self.fold_weights, self._summed)

    def _index(self, rule: str) -> Index:
        check_rule(rule)
        grid, costs = self.path.grid, -self.mean if self.higher_is_better else self.mean
        best = lowest(costs, grid, f"mean {self.metric}")
        if rule == "min" or not grid:
            return best
        if np.isnan(self.se[best]):
            raise InputError("'1se' needs a standard error, so two folds or more. Use best().")
        close, line = np.zeros(costs.shape, bool), (slice(None), *best[1:])
        close[line] = costs[line] <= costs[best] + self.se[best]
        return strongest(close, grid)

    def _marks(self) -> dict[str, Index]:
        """The chosen points that exist, for printouts and plots."""
        if not np.isfinite(self.mean).any():
            return {}
        best = self._index("min")
        has_error = best and not np.isnan(self.se[best])
        return {"best": best, "1se": self._index("1se")} if has_error else {"best": best}

    def _predictions(self, cure: str) -> np.ndarray:
        if self.predictions is None:
            partition = self._splits.labels is not None
            why = "they would take over 1 GB" if partition else "the folds are not a partition"
            raise InputError(f"The held-out predictions were not kept, because {why}. {cure}")
        return self.predictions

    def _held_out_eta(self, rule: str) -> np.ndarray:
        cure = "Run cross_validate again with the chosen strengths and a number of folds."
        index = self._index(rule)
        eta = self._predictions(cure)[index]
        return eta if self._centers is None else eta - self._centers[:, *index][self._splits.labels]

    def _held_out_scores(self, rule: str, what: str, two: bool) -> tuple[np.ndarray, ...]:
        """The classes, then by row the label, the classes' scores and the weight."""
        if self.path._schema.has_proportions:  # a row becomes its failures and its successes
            classes, shares = np.arange(2), self._response
            scores = class_scores(np.tile(self._held_out_eta(rule), 2), classes, None)
            weights = np.concatenate([self.weights * (1 - shares), self.weights * shares])
            return classes, classes.repeat(len(shares)), scores, weights
        classes = self.path.classes
        if classes is None or (two and len(classes) != 2):
            has = "none" if classes is None else f"{len(classes)}. Use confusion"
            raise InputError(f"{what} needs {'two ' * two}classes, but the response has {has}.")
        return classes, self.y, class_scores(self._held_out_eta(rule), classes, None), self.weights

    def _printout(self) -> Printout:
        return printouts.of_cross_validation(self)
