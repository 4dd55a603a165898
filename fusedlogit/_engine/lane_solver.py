"""Solves one batch of lanes to optimality over all features, by growing their working set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._solvers import Solver, Status
from .._solvers.choice import SINGLE_PRECISION_TOL, solver_ladder
from . import programs
from .batch import Batch
from .designs import fetch
from .fold_group import FoldGroup
from .programs import Lanes, Shared, Solved, WarmStart
from .task import Task
from .working_set import Outlook, choose

# The strong rule assumes that gradients move as fast as the strength. They seldom do, and spare
# room in the set catches most of those that do.
_EXPECTED_DRIFT = 0.5


@dataclass(frozen=True, eq=False)
class Fits:
    """The solutions of a batch, still on the device and on the working set."""

    group: FoldGroup
    lanes: Lanes
    index: np.ndarray
    shared: Shared
    solved: Solved
    optimality: np.ndarray  # over all features
    status: np.ndarray
    dense: Any  # theta on all slots

    @cached_property
    def theta(self) -> np.ndarray:
        return fetch(self.solved.theta)

    def active(self, lanes: Any = slice(None)) -> np.ndarray:
        """The slots that are not zero in some of these lanes."""
        flags = np.zeros(self.group.task.design.slots, bool)
        flags[self.index] = (self.theta[lanes] != 0).any(axis=(0, 1))
        return flags

    def as_start(self) -> WarmStart:
        here = np.arange(len(self.status))
        reach = np.zeros(len(here), self.group.task.dtype)
        return WarmStart((self.dense,) * 3, np.stack([here, here], axis=1), reach)

    def measure(self, function: Callable[..., Any]) -> np.ndarray:
        return fetch(programs.measure(function, self.shared, self.lanes, self.solved.theta))

    def to_batch(self, fold: np.ndarray, point: np.ndarray, measured: Any = None) -> Batch:
        """The first `len(fold)` lanes, on the data's scale."""
        task, count = self.group.task, len(fold)
        real = self.index < task.design.p
        columns, own = self.index[real], np.asarray(self.lanes.fold)[:count]
        center, scale, variance = (values[:, columns][own] for values in self.group.scaling)
        coef = self.theta[:count, :, real] / scale[:, None]
        for term in task.terms.terms:
            coef = term.clip(coef, columns)
        means = (center + task.design.shift[columns]) * (variance > 0)
        level = self.theta[:count, :, -1] * task.intercept - np.einsum("lkm,lm->lk", coef, means)
        # The solver sees an empty column where the training rows are constant. Other rows are not.
        eta = fetch(self.solved.eta)[:count, :, : task.design.n].astype(np.float64)
        if (moved := (coef != 0) & (variance == 0)[:, None]).any():
            some = moved.any(axis=(0, 1))
            block = fetch(task.design.columns(columns[some]))[:, : task.design.n]
            eta += (coef * moved)[..., some] @ block
            eta -= np.einsum("lkm,lm->lk", coef * moved, center)[..., None]
            level -= np.einsum("lkm,lm->lk", coef * moved, center + task.design.shift[columns])
        # Where a common shift changes nothing, fix it at zero.
        idle = (
            level
            if not task.intercept
            else level.mean(1, keepdims=True) * task.loss._shift_invariant
        )
        eta -= idle[..., None]

        def outward(values: np.ndarray) -> np.ndarray:
            return values[:, 0] if len(task.layout.coef_shape) == 1 else np.moveaxis(values, 1, -1)

        return Batch(
            fold,
            point,
            columns,
            outward(coef).astype(task.dtype, copy=False),
            outward(level - idle).astype(task.dtype, copy=False),
            outward(eta),
            fetch(self.solved.objective)[:count],
            self.optimality[:count],
            self.status[:count],
            None if measured is None else measured[:count],
        )


class LaneSolver:
    """Remembers, from one batch to the next, which slots are close to entering."""

    def __init__(self, group: FoldGroup, lanes: int):
        self.group, self.lanes = group, lanes
        self._coarse = (
            self.task.dtype == np.float64
            and self.task.tol >= SINGLE_PRECISION_TOL
            and group.fits_single_precision
        )
        self._outlook: Outlook | None = None
        self._block: tuple[np.ndarray, Any] = (np.empty(0), None)

    @property
    def task(self) -> Task:
        return self.group.task

    def solve(self, lanes: Lanes, start: WarmStart, active: np.ndarray, fall: Any = 1.0) -> Fits:
        """`active` marks the starts' non-zero slots. In the next batch, the strengths will be
        those of the last lanes divided by `fall`."""
        task, design = self.task, self.task.design
        required = active | ~task.confined(lanes.strengths, selecting_only=True)
        while True:
            index = self._working_set(lanes, start, required, fall)
            shared, starts = self._restrict(index, start)
            solved = self._climb(shared, lanes, starts)
            dense = programs.spread(solved.theta, index, design.slots)
            optimality, status = fetch(solved.optimality), fetch(solved.status)
            if (index < design.p).sum() == design.p:
                self._outlook = Outlook(*np.zeros((2, design.slots))) if self._outlook else None
                return Fits(self.group, lanes, index, shared, solved, optimality, status, dense)

            beyond, violation = self._screen(solved.residual, dense, lanes, index, fall)
            optimality = np.hypot(optimality, np.sqrt(beyond) / fetch(solved.residual_unit))
            unfinished = (status == Status.CONVERGED) & ~(optimality <= task.tol)
            status = np.where(unfinished, Status.MAX_STEPS, status)
            fits = Fits(self.group, lanes, index, shared, solved, optimality, status, dense)
            if not unfinished.any():
                return fits
            # Each round requires the worst violator for good, so the rounds come to an end.
            required = required | fits.active()
            required[np.argmax(np.nan_to_num(violation, nan=np.inf))] = True
            start = fits.as_start()

    def relax(self, fits: Fits) -> Fits:
        """Refit each lane on the features that it selected, without the terms that select."""
        unconfined = ~self.task.confined(fits.lanes.strengths, selecting_only=True)
        support = (fits.theta != 0).any(axis=1) | unconfined[fits.index]
        lanes = fits.lanes._replace(support=support)
        solved = self._climb(fits.shared, lanes, fits.solved.theta)
        status = np.maximum(fits.status, fetch(solved.status))
        optimality = fetch(solved.optimality)
        return Fits(self.group, lanes, fits.index, fits.shared, solved, optimality, status, None)

    def _working_set(self, lanes: Lanes, start: WarmStart, required: Any, fall: Any) -> np.ndarray:
        if self._outlook is None:
            nothing = np.zeros(self.task.design.slots)
            index = choose(self.task, required, Outlook(nothing, nothing))
            if len(index) > self.task.design.p:
                return index
            residual = fetch(self.group.null_residual)[lanes.fold]
            self._screen(residual, start.stores[0], lanes, np.flatnonzero(required), 1.0)
        assert self._outlook is not None
        return choose(self.task, required, self._outlook)

    def _restrict(self, index: np.ndarray, start: WarmStart) -> tuple[Shared, Any]:
        design = self.task.design
        if not np.array_equal(index, self._block[0]):
            self._block = (index, design.working_block(index))
        loss, y, offset, terms = self.task.on_device
        starts, terms, folds = programs.gather(start, terms, self.group.arrays, index)
        return Shared(self._block[1], loss, y, offset, terms, folds), starts

    def _climb(self, shared: Shared, lanes: Lanes, starts: Any) -> Solved:
        """Try the solvers in turn, until one leaves no lane unconverged."""
        task, tol = self.task, self.task.dtype(self.task.tol)
        for solver in self._ladder(shared, lanes):
            limit = np.int32(task.max_steps or solver._max_steps)
            solved = programs.advance(solver, shared, lanes, starts, tol, limit)
            if not fetch(solved.status).any():
                break
            starts = solved.theta
        return solved  # pyright: ignore[reportPossiblyUnbound]

    def _ladder(self, shared: Shared, lanes: Lanes) -> list[Solver]:
        task = self.task
        if task.solver is not None:
            return [task.solver]
        terms = task.terms if lanes.support is None else task.terms.pinned_to(None)
        slots = min(shared.block.shape[0], task.design.p + 1)
        classes = task.layout.classes
        ladder = solver_ladder(terms, task.design.n, slots, classes, self.lanes, self._coarse)
        return ladder if task.max_steps is None else ladder[-1:]

    def _screen(
        self, residual: Any, dense: Any, lanes: Lanes, inside: np.ndarray, fall: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each lane's squared residual outside the set, and each slot's. Renews the outlook."""
        task = self.task
        outside = np.arange(task.design.slots) < task.design.p
        outside[inside] = False
        drift = np.clip(np.broadcast_to(fall, self.lanes)[-len(self.group.weights) :] - 1, 0, 1)
        inflations = np.stack([1 + _EXPECTED_DRIFT * drift, 2 + 2 * drift])
        products = task.design.product(residual, np.float32 if self._coarse else task.dtype)
        found = programs.screen(
            products, dense, task.on_device[3], self.group.arrays, lanes, outside, inflations
        )
        beyond, violation, (soon, closeness) = (fetch(values) for values in found)
        wanted = np.where(violation == 0, soon, violation + soon.max())
        self._outlook = Outlook(wanted, closeness)
        return beyond, violation
