"""The result of `assess.learning_curve`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from fusedlogit._display.printout import Printout
from fusedlogit._results.base import Result, view

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LearningCurve(Result):
    """The held-out score by the number of training rows, from `learning_curve`.

    Attributes:
        sizes: The shares of the training rows.
        n_rows: The mean number of training rows at each size.
        mean: The mean score at each size.
        se: Its standard error.
        fold_scores: The scores by fold, and then by size.
        n_selected: The mean number of selected features at each size.
        metric: The name of the score.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> curve = fl.assess.learning_curve(table, "diagnosis", fl.L1(0.01), sizes=[0.1, 1])
        >>> curve.n_rows.round()
        array([ 46., 455.])
    """

    sizes: Float[np.ndarray, " sizes"]
    n_rows: Float[np.ndarray, " sizes"]
    mean: Float[np.ndarray, " sizes"]
    se: Float[np.ndarray, " sizes"]
    fold_scores: Float[np.ndarray, "folds sizes"]
    n_selected: Float[np.ndarray, " sizes"]
    metric: str
    _facts: dict[str, str]
    _notes: list[str]

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the curve and return the axes. Pass them on, with a `label`, to compare models."""
        return view("assessments.learning_curve:plot")(self, ax, label)

    def _printout(self) -> Printout:
        return view("assessments.learning_curve:printout")(self)
