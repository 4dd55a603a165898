"""The result of `assess.proportional_hazards`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._display.printout import Printout
from fusedlogit._results.base import Result, view

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProportionalHazards(Result):
    """For each of the `terms`, and last for all together, the test that its effect is constant.

    `residuals` has the scaled Schoenfeld residuals of the `features`, at each event's `time`.
    They scatter around the coefficient at that time, and their mean is `coef`, the refitted one.
    """

    terms: list[str]
    chi_squared: Float[np.ndarray, " terms"]
    df: Int[np.ndarray, " terms"]
    p_value: Float[np.ndarray, " terms"]
    features: list[str]
    coef: Float[np.ndarray, " features"]
    time: Float[np.ndarray, " events"]
    residuals: Float[np.ndarray, "events features"]
    _progress: Float[np.ndarray, " events"]  # one less the Kaplan-Meier curve, before each event
    _term_of: Int[np.ndarray, " features"]
    _notes: list[str]

    def plot(self, ax: "Axes | None" = None, *, feature: str | None = None) -> "Axes":
        """Draw one feature's residuals against time, with their trend; return the axes.

        The default is a feature of the term with the least p-value.
        """
        return view("assessments.proportional_hazards:plot")(self, ax, feature)

    def _printout(self) -> Printout:
        return view("assessments.proportional_hazards:printout")(self)
