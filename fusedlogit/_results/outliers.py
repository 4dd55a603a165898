"""The result of `assess.rank_outliers`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._display.printout import Printout
from fusedlogit._results.base import Result, view
from fusedlogit._results.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outliers(Result):
    """Rows ranked by how badly a model fits them, from `rank_outliers`.

    All arrays but `rows` are in the data's order. Of several responses, each row has the one with
    the largest residual.

    Attributes:
        rows: The rows' positions, counted from 0, with the worst first.
        deviance: Each row's deviance.
        residuals: Its deviance residual or, for Cox, its martingale residual.
        observed: Its response or, for Cox, its time.
        fitted: The probability of the positive class or, with more classes, of the row's own. For
            other responses, what `predict` gives.
        model: The model.

    Examples:
        >>> data = fl.datasets.simulate_outliers(n_outliers=3)
        >>> model = fl.fit(data.X, data.y, loss="l2e")
        >>> ranking = fl.assess.rank_outliers(model, data.X, data.y)
        >>> print(ranking.fitted[ranking.rows[0]].round(3), ranking.observed[ranking.rows[0]])
        1.0 0
    """

    rows: Int[np.ndarray, " n"]
    deviance: Float[np.ndarray, " n"]
    residuals: Float[np.ndarray, " n"]
    observed: np.ndarray
    fitted: Float[np.ndarray, " n"]
    model: Model

    def plot(self, ax: "Axes | None" = None, *, top: int = 5) -> "Axes":
        """Draw fitted probability against label, number the `top` worst rows, return the axes.

        Without class probabilities, it draws residuals against the fitted values.
        """
        return view("assessments.outliers:plot")(self, ax, top)

    def _printout(self) -> Printout:
        return view("assessments.outliers:printout")(self)
