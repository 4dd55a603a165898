"""The baseline hazard of Cox fits, and the survival it implies."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data.times import snap


class BaselineHazard(NamedTuple):
    """The cumulative hazard of a row with η = 0, at each event time of each stratum.

    `stratum` holds each entry's label, or is None when the model has no strata.
    """

    time: Float[np.ndarray, " events"]
    cumulative_hazard: Float[np.ndarray, " events"]
    stratum: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Hazard:
    """The cumulative hazard at η = `center`, sorted by stratum and time.

    The hazard at η = 0 underflows when a column, such as a calendar year, is far from zero.
    """

    time: Float[np.ndarray, " events"]
    stratum: Int[np.ndarray, " events"]
    cumulative: Float[np.ndarray, "*grid events"]
    center: Float[np.ndarray, "*grid"]

    def at(self, index: tuple[int, ...]) -> "Hazard":
        cumulative, center = self.cumulative[index].copy(), np.array(self.center[index])
        return Hazard(self.time, self.stratum, cumulative, center)

    def of_rows(
        self,
        eta: Float[np.ndarray, " n"],
        strata: Int[np.ndarray, " n"] | None,
        times: Float[np.ndarray, "#n times"],
    ) -> Float[np.ndarray, "n times"]:
        """Each row's cumulative hazard, for one fit, at shared times or at its own."""
        strata = np.zeros(len(eta), int) if strata is None else strata
        baseline = np.zeros((len(eta), times.shape[1]))
        for code in np.unique(strata):
            rows, own = strata == code, self.stratum == code
            asked = snap(times if len(times) == 1 else times[rows], self.time[own])
            passed = np.searchsorted(self.time[own], asked, "right")
            baseline[rows] = np.concatenate([[0.0], self.cumulative[own]])[passed]
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(np.log(baseline) + (eta - self.center)[:, None])
