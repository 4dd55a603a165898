"""The result of `assess.nested_cross_validate`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from fusedlogit._data.types import Encoded
from fusedlogit._display.printout import Printout
from fusedlogit._results.base import Result, view
from fusedlogit._results.baseline import BaselineScore
from fusedlogit._results.cross_validation import CrossValidation, Rule
from fusedlogit._results.gain import Gain
from fusedlogit._results.model import Model
from fusedlogit._results.out_of_fold import OutOfFold

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fusedlogit import metrics


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NestedCrossValidation(Result):
    """The held-out score of the grid points that inner folds chose.

    Every prediction is that of the outer fold which left the row out, at that fold's own choice.
    With `max_features`, a fold none of whose fits keeps the limit takes the baseline, and its
    `chosen` values are infinite.

    Attributes:
        mean: The mean score of the outer folds.
        se: Its standard error.
        fold_scores: The score of each outer fold.
        chosen: Each outer fold's choice, under the keys of `Path.grid`.
        n_selected: The number of features in each outer fold's model.
        cv: The plain cross-validation on the outer folds.
        rule: How the inner folds chose.
        inner_folds: Their number.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> lasso = fl.L1(fl.Grid(10, min_ratio=0.05))
        >>> nested = fl.assess.nested_cross_validate(table, "diagnosis", lasso)
        >>> nested.n_selected
        array([7, 7, 8, 7, 9])
        >>> round(nested.confusion().error, 2)
        0.04
    """

    mean: float
    se: float
    fold_scores: Float[np.ndarray, " folds"]
    chosen: dict[str, Float[np.ndarray, " folds"]]
    n_selected: Int[np.ndarray, " folds"]
    cv: CrossValidation
    rule: Rule
    inner_folds: int

    @property
    def predictions(self) -> Float[np.ndarray, "..."] | None:
        """The held-out η; None if `cv.predictions` is."""
        return None if self.cv.predictions is None else self._out_of_fold().eta()

    @property
    def y(self) -> Encoded:
        """The response, with class labels as they were given."""
        return self.cv.y

    @property
    def weights(self) -> Float[np.ndarray, " n"]:
        """The weight of each row."""
        return self.cv.weights

    @property
    def baseline(self) -> BaselineScore | None:
        """The score of the model without penalized features, on the outer folds."""
        return self.cv.baseline

    @property
    def gain(self) -> Gain:
        """How much better the folds' choices are than `baseline`, in the loss's default metric.

        It claims an effect only if `low > 0`, and the printed conclusion follows from it alone.
        """
        return self.cv._gain_at(self._out_of_fold().points)

    def predict_proba(self) -> Float[np.ndarray, "n K"]:
        """Each row's held-out probability of each class; with repeats, its mean."""
        return self._out_of_fold().probabilities()

    def predict_survival(self, times: ArrayLike) -> Float[np.ndarray, "n *times"]:
        """Each row's held-out chance of outliving each time: `(n, T)`, or `(n,)` for one number."""
        return self._out_of_fold().survival(times)

    def at_time(self, time: float, bins: int = 5) -> "metrics.ScoresAtTime":
        """The `auc`, `brier` score and `calibration` of the held-out survival to this time."""
        return self._out_of_fold().at_time(time, bins)

    def confusion(self) -> "metrics.ConfusionTable":
        """The confusion table of the held-out predictions."""
        return self._out_of_fold().confusion()

    def roc(self) -> "metrics.RocCurve":
        """The ROC curve of the held-out η, pooled over the folds."""
        return self._out_of_fold().roc()

    def calibration(self, bins: int = 10) -> "metrics.Calibration":
        """Held-out probabilities against observed shares."""
        return self._out_of_fold().calibration(bins)

    def survival_curves(self, groups: int = 3) -> "metrics.SurvivalCurves":
        """Kaplan-Meier curves of the rows, split into `groups` by their held-out risk."""
        return self._out_of_fold().survival_curves(groups)

    def best(self) -> Model:
        """The model to use: chosen by the same rule, and fitted on all rows."""
        return self.cv.best(self.rule)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the nested score and the folds' choices over the plain curve; return the axes."""
        return view("assessments.nested:plot")(self, ax)

    def _out_of_fold(self) -> OutOfFold:
        matches = np.ones((len(self.fold_scores), self.cv.mean.size), bool)
        for key, values in self.cv.path.grid.items():
            matches &= self.chosen[key][:, None] == values.ravel()
        return OutOfFold(
            self.cv, np.where(matches.any(axis=1), matches.argmax(axis=1), self.cv.mean.size)
        )

    def _printout(self) -> Printout:
        return view("assessments.nested:printout")(self)
