"""The result of `assess.validate`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from fusedlogit._data.messages import listing, shown
from fusedlogit._display.printout import Printout
from fusedlogit._errors import InputError
from fusedlogit._losses import Surv
from fusedlogit._results.base import Result, view
from fusedlogit._results.comparison import Difference
from fusedlogit._results.model import Model
from fusedlogit._scoring.net_benefit import THRESHOLDS, DecisionCurve, net_benefit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By the name of a measure: its value on the rows themselves, and then on each resample of them.
Draws = dict[str, Float[np.ndarray, " draws"]]
Kind = Literal["calibration", "discrimination", "net_benefit", "shift"]


class Estimate(NamedTuple):
    """A measure with its 95% interval. What these rows cannot show is NaN."""

    estimate: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Float[np.ndarray, " draws"]) -> "Estimate":
        known = draws[1:][np.isfinite(draws[1:])]
        ends = np.percentile(known, [2.5, 97.5]) if 2 * len(known) > len(draws) else [np.nan] * 2
        return cls(float(draws[0]), *map(float, ends))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(Result):
    """How a fitted model does on another cohort, from `validate`.

    Attributes:
        model: The model that was judged.
        against: The model that it was set against, if any.
        at: The time at which a Cox model's risks were judged, if any.
        rescaled: Whether the cohort's columns were rescaled.
        predictions: Each row's probability of the positive class or of every class, its expected
            value, or its risk of the event by the time `at`. Without that time, a Cox model gives
            η.
        shift: Each selected feature's mean here, less that in training, in training standard
            deviations. It is measured before any rescaling.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> model = fl.fit(table[::2], "diagnosis", fl.L1(0.01))
        >>> list(fl.assess.validate(model, table[1::2]).scores)
        ['auc', 'brier', 'calibration_slope', 'observed_to_expected']
    """

    model: Model
    against: Model | None
    at: float | None
    rescaled: bool
    predictions: Float[np.ndarray, "n *classes"]
    shift: dict[str, float]
    _other_predictions: Float[np.ndarray, "n *classes"] | None
    _response: np.ndarray | Surv
    _weights: Float[np.ndarray, " n"]
    _draws: Draws
    _other_draws: Draws | None
    _units: int  # rows or groups, which were resampled
    _notes: list[str]

    @property
    def scores(self) -> dict[str, Estimate]:
        """The measures that suit the loss, by name; the first is that of discrimination."""
        return {name: Estimate.of(draws) for name, draws in self._draws.items()}

    @property
    def against_scores(self) -> dict[str, Estimate]:
        """The same for the model `against`; empty without one."""
        return {name: Estimate.of(draws) for name, draws in (self._other_draws or {}).items()}

    def difference(self, name: str) -> Difference:
        """The model's score less that of `against`, paired on the same resamples.

        The p-value is two-sided, from the normal distribution with the resamples' spread.
        """
        if self._other_draws is None:
            raise InputError("A difference needs another model. Pass against= to validate.")
        if not (isinstance(name, str) and name in self._draws and name in self._other_draws):
            raise InputError(f"There is no score {shown(name)}. Use {listing(self._draws, 10)}.")
        with np.errstate(invalid="ignore"):
            gaps = self._draws[name] - self._other_draws[name]
        found = Estimate.of(gaps)
        if np.isnan(found.low):
            return Difference(*found, np.nan)
        spread = float(np.std(gaps[np.isfinite(gaps)]))
        z = abs(found.estimate) / spread if spread else np.inf if found.estimate else 0.0
        return Difference(*found, math.erfc(z / math.sqrt(2)))

    @cached_property
    def net_benefit(self) -> DecisionCurve:
        """The decision curve, for two classes or for survival to the time `at`."""
        if not self._has_risks:
            raise InputError(
                "A decision curve needs the risk of one event: two classes, or a Cox model and at=."
            )

        def curve(risk: np.ndarray) -> np.ndarray:
            return net_benefit(risk, self._response, self._weights, self.at)

        other = None if self._other_predictions is None else curve(self._other_predictions)
        model, everyone = curve(self.predictions), curve(np.ones(len(self._weights)))
        return DecisionCurve(thresholds=THRESHOLDS, model=model, against=other, everyone=everyone)

    def plot(self, ax: "Axes | None" = None, *, kind: Kind | None = None) -> "Axes":
        """Draw one aspect, and return the axes.

        The default is "calibration", but "discrimination" for a Cox model without a time. That is
        the ROC curve, or the survival of thirds of the rows by their risk.
        """
        return view("assessments.validation_plots:plot")(self, ax, kind)

    @property
    def _has_risks(self) -> bool:
        return "brier" in self._draws and self.predictions.ndim == 1

    def _printout(self) -> Printout:
        return view("assessments.validation:printout")(self)
