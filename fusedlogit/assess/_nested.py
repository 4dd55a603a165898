"""Nested cross-validation: the score of the whole procedure, the choice of penalty included."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printable, Printout, Table, counted, number
from fusedlogit._errors import InputError
from fusedlogit._penalties import Penalty
from fusedlogit._results import CrossValidation, Model, describing
from fusedlogit._results.cross_validation import Rule
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.metric import MetricLike
from fusedlogit._workflows.job import Options, Request
from fusedlogit.assess._trials import outer_folds, run_trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NestedCrossValidation(Printable):
    """The held-out score of the grid points that the inner folds chose.

    `chosen` has each outer fold's values under the keys of `Path.grid`, and `n_selected` the size
    of its model. `cv` is the plain cross-validation on the outer folds.
    """

    mean: float
    se: float
    fold_scores: Float[np.ndarray, " folds"]
    chosen: dict[str, Float[np.ndarray, " folds"]]
    n_selected: Int[np.ndarray, " folds"]
    cv: CrossValidation
    rule: Rule
    inner_folds: int

    def best(self) -> Model:
        """The model to use: chosen by the same rule, and fitted on all rows."""
        return self.cv.best(self.rule)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the nested score and the folds' choices over the plain curve; return the axes."""
        cv, (key, values) = self.cv, next(iter(self.cv.path.grid.items()))
        along = (slice(None), *cv._index("min")[1:])
        order = np.argsort(values[along])
        ax = canvas.axes(ax)
        x, plain = values[along][order], cv.mean[along][order]
        ax.plot(x, plain, color=canvas.BLUE, label="plain cross-validation")
        ax.axhline(self.mean, color=canvas.RED, label="nested, with its standard error")
        ax.axhspan(self.mean - self.se, self.mean + self.se, color=canvas.RED, alpha=0.12, lw=0)
        at_foot = {"transform": ax.get_xaxis_transform(), "color": "black", "alpha": 0.5}
        heights = np.full(len(self.fold_scores), 0.02)
        ax.plot(self.chosen[key], heights, "^", label="chosen in an outer fold", **at_foot)
        canvas.strength_axis(ax, x, key)
        ax.set_ylabel(f"held-out {canvas.label(cv.metric)}")
        ax.margins(y=0.12)
        ax.legend(fontsize="small")
        return ax

    def _printout(self) -> Printout:
        cv, folds = self.cv, len(self.fold_scores)
        facts = describing.setting(cv.path) | {
            "metric": describing.metric_name(cv),
            "nested score": f"{number(self.mean)} (se {number(self.se)})",
            "best plain score": f"{number(cv.mean[cv.best_index])}, which is optimistic",
        }
        columns = {**self.chosen, "features": self.n_selected}
        if not cv.pooled:
            columns[cv.metric] = self.fold_scores
        rows = [[k, *(v[k] for v in columns.values())] for k in range(min(folds, _LISTED))]
        caption = f"Chosen within each outer fold, by the rule {self.rule!r}"
        table = Table(["fold", *columns], rows, caption, folds - len(rows))
        title = f"Nested cross-validation, {counted(folds, 'fold')} with {self.inner_folds} inside"
        notes = describing.pooling_notes(cv)
        notes += describing.status_notes(cv.fold_status, "fits in the outer folds")
        return Printout(title, facts, [table], notes)


def nested_cross_validate(
    X: Any,
    y: Any,
    penalty: Penalty | None,
    *,
    folds: Any = 5,
    inner_folds: int = 5,
    metric: MetricLike = None,
    rule: Rule = "min",
    seed: int = 0,
    **same: Unpack[Options],
) -> NestedCrossValidation:
    """Estimate how the model that `cross_validate(...).best(rule)` chooses does on new rows.

    Each outer training set chooses its grid point by its own `inner_folds`, and is scored on rows
    that took no part in that choice. Only the range of an automatic grid comes from all rows.
    The other arguments are those of `cross_validate`, without `augment` and "approx_loo".
    """
    request = Request.of(X, y, penalty, same)
    if not request.shape:
        raise InputError(
            "The penalty has no Grid, so there is no choice to assess. Use cross_validate."
        )
    outer = outer_folds(request, folds, metric, rule, seed)

    def training(trial: int, fold: int) -> np.ndarray:
        return request.dataset.weights * outer.train(fold)

    (trial,) = run_trials(request, outer, 1, training, inner_folds, metric, rule, seed)
    cv = trial.plain
    mean, se = mean_and_se(trial.scores, cv.fold_weights, cv._summed)
    return NestedCrossValidation(
        mean=float(mean),
        se=float(se),
        fold_scores=trial.scores,
        chosen={key: values.ravel()[trial.points] for key, values in cv.path.grid.items()},
        n_selected=trial.n_selected,
        cv=cv,
        rule=rule,
        inner_folds=inner_folds,
    )
