"""Collects the fits that did not end well, and gives one warning for each kind of trouble."""

import numpy as np
from jaxtyping import Bool, Int

from .._engine.batch import Batch
from .._engine.job import Job
from .._errors import ConvergenceWarning, SeparationWarning, warn
from .._penalties.concave import MCP, SCAD
from .._solvers import Status


class Trouble:
    def __init__(self, job: Job):
        self._tol, self._culprit = job.tol, _culprit(job)
        # By grid point: the number of fits with each status, and the worst unfinished residual.
        self._by_point, self._residuals = np.zeros((job.size, len(Status)), int), np.zeros(job.size)

    def add(self, batch: Batch, lanes: np.ndarray | slice = slice(None)) -> None:
        point, status = batch.point[lanes], batch.status[lanes]
        np.add.at(self._by_point, (point, status), 1)
        stopped = status == Status.MAX_STEPS
        np.maximum.at(self._residuals, point[stopped], batch.optimality[lanes][stopped])

    def cut(self, kept: Bool[np.ndarray, " points"]) -> None:
        self._by_point, self._residuals = self._by_point[kept], self._residuals[kept]

    def join(self, other: "Trouble") -> "Trouble":
        self._by_point = (self._counts + other._counts)[None]
        self._residuals = np.r_[self._residuals, other._residuals].max(keepdims=True)
        return self

    @property
    def _counts(self) -> Int[np.ndarray, " statuses"]:
        return self._by_point.sum(axis=0)

    def warn(self, of_separation: bool | np.bool = True) -> None:
        if of_separation and self._counts[Status.SEPARATED]:
            culprit, cure = self._culprit
            warn(
                f"{self._share(Status.SEPARATED)} no finite optimum: {culprit} separate the "
                "outcomes, so coefficients grow without bound. The status is SEPARATED. To get "
                f"estimates, {cure}.",
                SeparationWarning,
            )
        problems = []
        if self._counts[Status.MAX_STEPS]:
            problems.append(
                f"{self._share(Status.MAX_STEPS)} not converged: the optimality residual is up to "
                f"{self._residuals.max():.2g}, and tol is {self._tol:.2g}. Raise max_steps or "
                "the penalty, or see the `converged` flags."
            )
        if self._counts[Status.STALLED]:
            problems.append(
                f"{self._share(Status.STALLED)} not converged, and more steps would not help: "
                f"rounding keeps tol={self._tol:.2g} from being shown. Standardize the "
                "columns, look for extreme values and near copies among them, or raise tol."
            )
        if self._counts[Status.NOT_FINITE]:
            problems.append(
                f"{self._share(Status.NOT_FINITE)} an objective that is not finite. Look for "
                "extreme values in the data or the offset."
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


def _culprit(job: Job) -> tuple[str, str]:
    """What can separate the outcomes, and the cure."""
    terms = () if job.penalty is None else job.penalty._terms
    if job.settings.relax:
        return "the selected features", "add a small L2 term, or set relax=False"
    if any(isinstance(term, MCP | SCAD) for term in terms):
        return "features past gamma times the strength", "add a small L2 term, or raise either"
    if any(term._compares_neighbours for term in terms):
        return "the chains' free levels", "add a small L2 or L1 term"
    if job.dataset.unpenalized.any():
        return "the unpenalized columns", "penalize or drop them"
    return "the features", "add a penalty such as L2(1e-4)"
