"""How well predicted survival fits what had happened by one time, allowing for censoring."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from fusedlogit._data.times import snap
from fusedlogit._display.printout import Printout, TextTable, number
from fusedlogit._errors import InputError
from fusedlogit._losses import Surv
from fusedlogit._scoring import kaplan_meier
from fusedlogit._scoring.kaplan_meier import Rows
from fusedlogit._scoring.ranking import class_pairs
from fusedlogit._scoring.roc import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalCalibration(Calibration):
    """Predicted against observed survival at one time, from `calibration_at`.

    `observed`, `low` and `high` are NaN for a group whose follow-up ends before `time`.

    Attributes:
        predicted: The mean predicted survival in each group.
        observed: The group's Kaplan-Meier survival.
        low: The lower end of its 95% interval.
        high: The upper end.
        weight: The total weight of the group's rows.
        time: The time.
        positive: Has no meaning for survival.

    Examples:
        >>> y = fl.Surv([1, 2, 3, 4, 5, 6], [1, 1, 0, 1, 0, 1])
        >>> survival = [0.2, 0.3, 0.5, 0.6, 0.8, 0.9]
        >>> fl.metrics.calibration_at(y, survival, time=2.5, bins=2).predicted.round(2)
        array([0.33, 0.77])
    """

    time: float
    low: Float[np.ndarray, " bins"]
    high: Float[np.ndarray, " bins"]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw observed against predicted survival, with intervals; return the axes."""
        ax = super().plot(ax)
        ax.vlines(self.predicted, self.low, self.high, color=ax.lines[-1].get_color(), linewidth=1)
        ax.set(xlabel=f"predicted {self.positive}", ylabel=f"observed {self.positive}")
        ax.set_title(self._title())
        return ax

    def _title(self) -> str:
        return f"Calibration at time {number(self.time)}"

    def _printout(self) -> Printout:
        rows = np.column_stack([self.predicted, self.observed, self.low, self.high, self.weight])
        size = "weight" if self._weighted else "rows"
        header = [f"predicted {self.positive}", "observed", "95% from", "to", size]
        return Printout(self._title(), tables=[TextTable(header, rows.tolist())])


class ScoresAtTime(NamedTuple):
    """How well held-out survival to one time was predicted, from `CrossValidation.at_time`.

    Attributes:
        auc: As from `auc_at`.
        brier: As from `brier_at`.
        calibration: As from `calibration_at`.

    Examples:
        >>> study = fl.datasets.simulate_survival(n_genes=10)
        >>> scores = fl.cross_validate(study.X, study.y, fl.L1(0.05)).at_time(5)
        >>> round(scores.auc, 2), round(scores.brier, 2)
        (0.7, 0.22)
    """

    auc: float
    brier: float
    calibration: SurvivalCalibration


def checked_time(y: Surv, time: float, weights: Rows) -> float:
    """`time`, or the time of `y` that it equals up to rounding.

    It is refused unless all rows are followed from time 0, and some beyond it.
    """
    if y.start is not None and (y.start > 0).any():
        raise InputError(
            "Measures at a time need every row to be followed from time 0, but some start later. "
            "Use the C-index, which allows for that."
        )
    time, last = float(snap(np.array([time]), np.unique(y.time))[0]), y.time[weights > 0].max()
    if time >= last:
        raise InputError(
            f"No row is followed beyond time {time:g}: the last ends at {last:g}. Choose an "
            "earlier time, in the unit of the response."
        )
    return time


def require_event(y: Surv, time: float, weights: Rows) -> None:
    if not (weights * y.event)[y.time <= time].any():
        raise InputError(f"No event has happened by time {time:g}. Choose a later time.")


def auc(y: Surv, survival: Rows, time: float, weights: Rows) -> float:
    require_event(y, time, weights)
    known = _known_weights(y, time, weights)
    return float(class_pairs(-survival, y.event * (y.time <= time), known).share())


def brier(y: Surv, survival: Rows, time: float, weights: Rows) -> float:
    squares = (survival - 1 + y.event * (y.time <= time)) ** 2
    return float(_known_weights(y, time, weights) @ squares / weights.sum())


def calibration(
    y: Surv, survival: Rows, time: float, weights: Rows, bins: int, order: Rows
) -> SurvivalCalibration:
    """Calibration in `bins` equally large groups of rows, which are ranked by `order`."""
    cuts = np.quantile(order[weights > 0], np.arange(1, bins) / bins)
    group, rows = np.searchsorted(cuts, order), []
    for code in np.unique(group[weights > 0]):
        own = weights * (group == code)
        rows.append([own @ survival / own.sum(), own.sum(), *observed_survival(y, time, own)])
    predicted, weight, observed, low, high = np.array(rows).T
    return SurvivalCalibration(
        predicted=predicted,
        observed=observed,
        weight=weight,
        positive=kaplan_meier.curve_name(y),
        _weighted=not np.isin(weights, (0, 1)).all(),
        time=time,
        low=low,
        high=high,
    )


def observed_survival(y: Surv, time: float, weights: Rows) -> Float[np.ndarray, " 3"]:
    """The estimate and its 95% interval; NaN if follow-up ends earlier, with a censored row."""
    times = np.union1d(kaplan_meier.event_times(y, weights), [time])
    found = np.array(kaplan_meier.estimate(y, times, weights))[:, np.searchsorted(times, time)]
    is_last = (weights > 0) & (y.time == (last := y.time[weights > 0].max()))
    return np.where(last >= time or kaplan_meier.is_seen(y)[is_last].all(), found, np.nan)


def _known_weights(y: Surv, time: float, weights: Rows) -> Rows:
    """`w / G(Tᵢ−)` for an event by t, `w / G(t)` for a row that outlives t, and otherwise 0.

    An event is seen even if censoring comes at the same time, so its chance of being seen is that
    of being uncensored just before. Gerds and Schumacher (2006), "Consistent estimation of the
    expected Brier score in general survival models with right-censored event times".
    """
    before, after = kaplan_meier.censoring_survival(y, weights, np.minimum(y.time, time))
    outlives = y.time > time
    return weights * (kaplan_meier.is_seen(y) | outlives) / np.where(outlives, after, before)
