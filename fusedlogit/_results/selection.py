"""An information criterion at every point of a grid."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Float

from fusedlogit._display.printout import Printout
from fusedlogit._results.base import Result, view
from fusedlogit._results.grid import Index, lowest, public_index
from fusedlogit._results.model import Model
from fusedlogit._results.path import Path

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection(Result):
    """A path with each fit's score by an information criterion, from `select`.

    Attributes:
        path: The fits.
        scores: The criterion at each point of the grid. Lower is better.
        df: The effective number of coefficients at each point.
        criterion: The criterion's name.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> selection = fl.select(table, "diagnosis", fl.L1(fl.Grid([0.3, 0.1, 0.01])))
        >>> selection.scores.round(2), selection.best_index
        (array([1.08, 0.57, 0.28]), 2)
    """

    path: Path
    scores: Float[np.ndarray, "*grid"]
    df: Float[np.ndarray, "*grid"]
    criterion: str

    @property
    def best_index(self) -> int | Index:
        """The position of the lowest score; among ties, that of the strongest penalty."""
        return public_index(self._index())

    def best(self) -> Model:
        """The model with the lowest score."""
        return self.path[self._index()]

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["curves", "heatmap", "features"] | None = None,
    ) -> "Axes":
        """Draw the criterion, as `CrossValidation.plot` draws its scores, and return the axes."""
        return view("plots.scores:plot_selection")(self, ax, kind)

    def _index(self) -> Index:
        return lowest(self._eligible_scores(), self.path.grid, self.criterion)

    def _marks(self) -> dict[str, Index]:
        return {"best": self._index()} if np.isfinite(self._eligible_scores()).any() else {}

    def _eligible_scores(self) -> np.ndarray:
        return np.where(self.path._eligible, self.scores, np.inf)

    def _printout(self) -> Printout:
        return view("printouts:of_selection")(self)
