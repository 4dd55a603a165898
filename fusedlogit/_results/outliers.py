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
    """`rows` holds the row positions, worst first. The other arrays are in the data's order.

    `fitted` is the probability of the positive class or, with more classes, of the row's own;
    for other responses it is what `predict` gives. For Cox, `observed` is the time. Of several
    responses, each row has the one with the largest residual.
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
