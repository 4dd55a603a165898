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
    """The test that a Cox model's hazard ratios are constant, from `proportional_hazards`.

    Attributes:
        terms: The name of each term, and last that of all together.
        chi_squared: The statistic of each.
        df: Its degrees of freedom.
        p_value: Its p-value.
        features: The names of the selected features.
        coef: Their coefficients, refitted without a penalty.
        time: The time of each event.
        residuals: The scaled Schoenfeld residuals, by event and feature. They scatter around the
            coefficient at that time, and their mean is `coef`.

    Examples:
        >>> study = fl.datasets.simulate_survival(n_genes=10)
        >>> model = fl.fit(study.X[["age", "gene1"]], study.y)
        >>> fl.assess.proportional_hazards(model, study.X, study.y).terms
        ['age', 'gene1', 'all terms']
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
