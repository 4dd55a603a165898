"""The result of `assess.nested_cross_validate`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from fusedlogit._data.types import Encoded
from fusedlogit._display import canvas
from fusedlogit._display.printout import Printout, Table, counted, number
from fusedlogit._results import describing
from fusedlogit._results.base import Result
from fusedlogit._results.baseline import BaselineScore
from fusedlogit._results.cross_validation import CrossValidation, Rule
from fusedlogit._results.model import Model
from fusedlogit._results.out_of_fold import OutOfFold

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fusedlogit import metrics

_LISTED = 10


def folds_text(cv: CrossValidation) -> str:
    folds = counted(len(cv.fold_weights) // cv.repeats, "fold")
    return folds if cv.repeats == 1 else f"{cv.repeats} repeats of {folds}"


def _keep_in_view(ax: "Axes", levels: np.ndarray, curve: np.ndarray) -> None:
    """Weak penalties can score so badly that these levels would be lost at the axis's foot."""
    levels, curve = levels[np.isfinite(levels)], curve[np.isfinite(curve)]
    reach = 3 * np.ptp(levels)
    if reach > 0:
        shown = np.r_[levels, np.clip(curve, levels.min() - reach, levels.max() + reach)]
        ax.set_ylim(shown.min() - 0.12 * np.ptp(shown), shown.max() + 0.12 * np.ptp(shown))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NestedCrossValidation(Result):
    """The held-out score of the grid points that the inner folds chose.

    `chosen` has each outer fold's values under the keys of `Path.grid`, and `n_selected` the size
    of its model. `cv` is the plain cross-validation on the outer folds. Every prediction is
    that of the outer fold which left the row out, at that fold's own choice.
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

    def predict_proba(self) -> Float[np.ndarray, "n K"]:
        """Each row's held-out probability of each class; with repeats, its mean."""
        return self._out_of_fold().probabilities()

    def predict_survival(self, times: ArrayLike) -> Float[np.ndarray, "n *times"]:
        """Each row's held-out chance of outliving each time: `(n, T)`, or `(n,)` for one number."""
        return self._out_of_fold().survival(times)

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
        if not self.chosen:
            return self.cv.plot(ax)
        cv, (key, values) = self.cv, next(iter(self.cv.path.grid.items()))
        along = (slice(None), *cv._index("min")[1:])
        order = np.argsort(values[along])
        ax = canvas.axes(ax)
        x, plain = values[along][order], np.where(cv.path._eligible, cv.mean, np.nan)[along][order]
        ax.plot(x, plain, color=canvas.BLUE, label="plain cross-validation")
        ax.axhline(self.mean, color=canvas.RED, label="nested, with its standard error")
        ax.axhspan(self.mean - self.se, self.mean + self.se, color=canvas.RED, alpha=0.12, lw=0)
        at_foot = {"transform": ax.get_xaxis_transform(), "color": "black", "alpha": 0.5}
        heights = np.full(len(self.fold_scores), 0.02)
        ax.plot(self.chosen[key], heights, "^", label="chosen in an outer fold", **at_foot)
        canvas.strength_axis(ax, x, key)
        ax.set_ylabel(f"held-out {canvas.label(cv.metric)}")
        ax.margins(y=0.12)
        levels = [self.mean - self.se, self.mean + self.se]
        if (baseline := self.baseline) is not None:
            ax.axhline(baseline.mean, color=canvas.GREY, linestyle="--", label=baseline.name)
            levels.append(baseline.mean)
        _keep_in_view(ax, np.array([*levels, cv.mean[cv._index("min")]]), plain)
        ax.legend(fontsize="small")
        return ax

    def _out_of_fold(self) -> OutOfFold:
        matches = np.ones((len(self.fold_scores), self.cv.mean.size), bool)
        for key, values in self.cv.path.grid.items():
            matches &= self.chosen[key][:, None] == values.ravel()
        return OutOfFold(
            self.cv, np.where(matches.any(axis=1), matches.argmax(axis=1), self.cv.mean.size)
        )

    def _printout(self) -> Printout:
        cv, folds = self.cv, len(self.fold_scores)
        facts = describing.setting(cv.path) | {
            "metric": describing.metric_name(cv),
            "nested score": f"{number(self.mean)} (se {number(self.se)})",
        }
        if (baseline := self.baseline) is not None:
            facts[baseline.name] = f"{number(baseline.mean)} (se {number(baseline.se)})"
        title, caption = (
            f"Nested cross-validation, {folds_text(cv)}",
            "There is no grid to choose from",
        )
        if self.chosen:
            title += f" with {self.inner_folds} inside"
            caption = f"Chosen within each outer fold, by the rule {self.rule!r}"
            if best := cv._marks().get("best"):
                facts["best plain score"] = f"{number(cv.mean[best])}, which is optimistic"
        columns = {**self.chosen, "features": self.n_selected}
        if not cv.pooled:
            columns[cv.metric] = self.fold_scores
        rows = [[k, *(v[k] for v in columns.values())] for k in range(min(folds, _LISTED))]
        table = Table(["fold", *columns], rows, caption, folds - len(rows))
        verdict = describing.conclusion(cv, self.mean, self.se, "nested score")
        notes = ([verdict] if verdict else []) + describing.pooling_notes(cv)
        if beyond := int(np.isinf(next(iter(self.chosen.values()), [])).sum()):
            notes.append(
                f"In {counted(beyond, 'outer fold')} every fit passed max_features, so the model "
                "without penalized features was used."
            )
        notes += describing.status_notes(cv.fold_status, "fits in the outer folds")
        return Printout(title, facts, [table], notes)
