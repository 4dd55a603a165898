"""A penalty found by gradient descent on the cross-validated loss."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fusedlogit._display.printout import Printout
from fusedlogit._penalties import Penalty
from fusedlogit._results.base import Result, view
from fusedlogit._results.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tuning(Result):
    """A tuned penalty and its model, from `tune`.

    The same folds steered the search and scored it, so its loss does not say how the model will do
    on new rows.

    Attributes:
        penalty: The penalty at the best point visited.
        model: Its fit on all the rows.
        history: An array by step for "loss", the cross-validated `metric`, and for each strength,
            under keys such as "l1.strength".
        metric: The name of that loss.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> tuned = fl.tune(table, "diagnosis", fl.L1(0.05) + fl.L2(0.05), steps=2)
        >>> sorted(tuned.history)
        ['l1.strength', 'l2.strength', 'loss']
    """

    model: Model
    penalty: Penalty
    history: dict[str, np.ndarray]
    metric: str
    # The factors by which penalty weights moved; None in a file of format 1 or 2.
    _moved: dict[str, np.ndarray] | None = None

    def best(self) -> Model:
        """The model fitted on all rows with the tuned penalty."""
        return self.model

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cross-validated loss and the strengths by step, and return the loss's axes."""
        return view("plots.history:plot_history")(self, ax)

    def _printout(self) -> Printout:
        return view("printouts:of_tuning")(self)
