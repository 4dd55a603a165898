"""The result of `assess.infer`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from fusedlogit._data import Schema
from fusedlogit._display.printout import Printout
from fusedlogit._losses import Loss
from fusedlogit._results.base import Result, view

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Values = Float[np.ndarray, "p *classes"]

_LISTED = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inference(Result):
    """Coefficients with confidence intervals and p-values, from `infer`.

    They are on the data's scale, so their exponentials are odds, rate or hazard ratios. With
    several classes there is a column for each class but the first, against the first. After
    selection, a feature that no split tested has the estimate 0, no bounds and the p-value 1.

    Attributes:
        estimate: Each feature's coefficient. After selection, the median over the splits that
            tested it.
        low: The lower end of its interval.
        high: The upper end.
        p_value: The two-sided p-value against zero.
        se: The standard error. None after selection.
        frequency: After selection, the share of splits that tested the feature. Otherwise None.
        level: The coverage of the intervals.
        loss: The loss that was fitted.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> found = fl.assess.infer(table, "diagnosis ~ mean_radius")
        >>> print(f"{found.estimate[0]:.2f} ± {found.se[0]:.2f}")
        1.03 ± 0.09
    """

    estimate: Values
    low: Values
    high: Values
    p_value: Values
    se: Values | None
    frequency: Float[np.ndarray, " p"] | None
    level: float
    loss: Loss
    _schema: Schema
    _facts: dict[str, str]
    _notes: list[str]

    @property
    def feature_names(self) -> Sequence[str]:
        """One name for each feature."""
        return self._schema.feature_names

    @property
    def classes(self) -> np.ndarray | None:
        """The labels, of which the first is the reference; None for other responses."""
        return self._schema.classes

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot of the features that the printout lists, and return the axes."""
        return view("assessments.inference:plot")(self, ax)

    def _listed(self) -> np.ndarray:
        """Flat positions of the bounded coefficients with the least p-values, in column order."""
        bounded = np.flatnonzero(np.isfinite(self.low))
        often = np.zeros(len(self.low)) if self.frequency is None else self.frequency
        often = often.repeat(self.low[0].size)
        order = np.lexsort((-often[bounded], self.p_value.ravel()[bounded]))
        return np.sort(bounded[order[:_LISTED]])

    def _printout(self) -> Printout:
        return view("assessments.inference:printout")(self)
