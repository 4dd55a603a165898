"""The result of `assess.rank_outliers`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printout, Table, as_text
from fusedlogit._results import describing
from fusedlogit._results.base import Result
from fusedlogit._results.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED = 10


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
        classes = self._classes()
        if classes is None:
            ax, x, y = canvas.axes(ax), self.fitted, self.residuals
            ax.axhline(0, color="black", linewidth=0.5)
            ax.set(xlabel=self._meaning(), ylabel="residual")
            ax.set_xscale("linear" if self.model._hazard is None else "log")
        else:
            ax = canvas.axes(ax, 7.6, min(2.8 + 0.3 * len(classes), 14))
            levels = (self.observed[:, None] == classes).argmax(axis=1)
            # Multiples of the golden ratio spread the rows evenly, and the same way every time.
            x, y = self.fitted, levels + (np.arange(len(levels)) * 0.618034 % 1 - 0.5) * 0.6
            canvas.name_rows(ax, list(classes))
            ax.set(xlabel=canvas.label(self._meaning(), 50), ylabel="label", xlim=(-0.04, 1.04))
        worst = self.rows[: max(top, 0)]
        ax.scatter(x, y, 12, color=canvas.BLUE, alpha=0.5, linewidths=0)
        ax.scatter(x[worst], y[worst], 22, color=canvas.RED)
        for row in worst:
            beside = {"xytext": (4, 2), "textcoords": "offset points", "fontsize": "small"}
            ax.annotate(str(row), (float(x[row]), float(y[row])), **beside)
        return ax

    def _classes(self) -> np.ndarray | None:
        return self.model.classes if self.model.loss._has_probabilities else None

    def _meaning(self) -> str:
        classes = self._classes()
        if classes is None:
            return "fitted" if self.model._hazard is None else "relative risk"
        return f"probability of {classes[1] if len(classes) == 2 else 'its label'}"

    def _printout(self) -> Printout:
        show = float if self.model.classes is None else as_text
        rows = [
            [i, show(self.observed[i]), self.fitted[i], self.residuals[i], self.deviance[i]]
            for i in self.rows[:_LISTED].tolist()
        ]
        observed = "observed" if self.model._hazard is None else "time"
        header = ["row", observed, self._meaning(), "residual", "deviance"]
        table = Table(
            header, rows, "Worst fitted, with rows counted from 0", len(self.rows[_LISTED:])
        )
        return Printout("Outlier ranking", describing.setting(self.model), [table])
