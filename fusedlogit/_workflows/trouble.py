"""Collects the fits that did not end well, and gives one warning for each kind of trouble."""

from typing import TYPE_CHECKING

import numpy as np

from .._engine.batch import Batch
from .._errors import ConvergenceWarning, SeparationWarning, warn
from .._solvers import Status

if TYPE_CHECKING:
    from .job import Job


class Trouble:
    def __init__(self, job: "Job"):
        self._job = job
        self._counts = np.zeros(len(Status), int)
        self._worst = 0.0

    def add(self, batch: Batch, lanes: np.ndarray | slice = slice(None)) -> None:
        status = batch.status[lanes]
        self._counts += np.bincount(status, minlength=len(Status))
        stopped = batch.optimality[lanes][status == Status.MAX_STEPS]
        self._worst = max(self._worst, stopped.max(initial=0))

    def join(self, other: "Trouble") -> "Trouble":
        self._counts, self._worst = self._counts + other._counts, max(self._worst, other._worst)
        return self

    def warn(self, of_separation: bool | np.bool = True) -> None:
        if of_separation and self._counts[Status.SEPARATED]:
            warn(
                f"{self._share(Status.SEPARATED)} no finite optimum: {self._separation_cause()}",
                SeparationWarning,
            )
        problems = []
        if self._counts[Status.MAX_STEPS]:
            problems.append(
                f"{self._share(Status.MAX_STEPS)} not converged: the optimality residual is up to "
                f"{self._worst:.2g}, and tol is {self._job.task.tol:.2g}. Raise max_steps or the "
                "penalty, or see the `converged` flags."
            )
        if self._counts[Status.STALLED]:
            problems.append(
                f"{self._share(Status.STALLED)} not converged, and more steps would not help: "
                f"rounding keeps tol={self._job.task.tol:.2g} from being shown. Standardize the "
                "columns, look for extreme values and near copies among them, or raise tol."
            )
        if self._counts[Status.NOT_FINITE]:
            problems.append(
                f"{self._share(Status.NOT_FINITE)} an objective that is not finite. Look for "
                "extreme values in the data, the offset or init."
            )
        if problems:
            warn(" ".join(problems), ConvergenceWarning)

    def _share(self, status: Status) -> str:
        count, total = self._counts[status], self._counts.sum()
        return (
            "The fit has"
            if total == 1
            else f"{count} of {total} fits {'has' if count == 1 else 'have'}"
        )

    def _separation_cause(self) -> str:
        penalty = self._job.penalty
        if self._job.relax:
            culprit, cure = "the selected features", "add a small L2 term, or set relax=False"
        elif penalty is not None and any(term._compares_neighbours for term in penalty._terms):
            culprit, cure = "the chains' free levels", "add a small L2 or L1 term"
        elif self._job.dataset.unpenalized.any():
            culprit, cure = "the unpenalized columns", "penalize or drop them"
        else:
            culprit, cure = "the features", "add a penalty such as L2(1e-4)"
        return (
            f"{culprit} separate the outcomes, so coefficients grow without bound. The status is "
            f"SEPARATED. To get estimates, {cure}."
        )
