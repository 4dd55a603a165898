"""The result of `assess.nested_cross_validate`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printout, Table, counted, number
from fusedlogit._results import describing
from fusedlogit._results.base import Result
from fusedlogit._results.cross_validation import CrossValidation, Rule
from fusedlogit._results.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NestedCrossValidation(Result):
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
