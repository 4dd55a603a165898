"""The result of `assess.learning_curve`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from fusedlogit._display import canvas
from fusedlogit._display.printout import Printout, Table, counted
from fusedlogit._results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LearningCurve(Result):
    """The held-out score at each of `sizes`. `n_rows` and `n_selected` are means over folds."""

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
        ax, order = canvas.axes(ax), np.argsort(self.n_rows)
        x, mean, se = self.n_rows[order], self.mean[order], self.se[order]
        (line,) = ax.plot(x, mean, "o-", label=label and f" {canvas.label(label)}")
        ax.fill_between(x, mean - se, mean + se, color=line.get_color(), alpha=0.18, linewidth=0)
        ax.set(xlabel="training rows", ylabel=f"held-out {canvas.label(self.metric)}")
        if label:
            ax.legend(frameon=False)
        return ax

    def _printout(self) -> Printout:
        rows = np.column_stack([self.sizes, self.n_rows, self.n_selected, self.mean, self.se])
        table = Table(["size", "training rows", "features", self.metric, "se"], rows.tolist())
        title = f"Learning curve, {counted(len(self.fold_scores), 'fold')}"
        return Printout(title, self._facts, [table], self._notes)
