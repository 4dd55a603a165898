"""Fits every fold at every grid point."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from .._penalties.terms import Terms
from .._solvers import Status
from .._solvers.robust_start import PILOT_TOL
from . import programs
from .batch import Batch
from .designs import fetch
from .fold_group import FoldGroup
from .lane_solver import Fits, LaneSolver
from .programs import Lanes, WarmStart
from .schedule import Points, Round, rounds
from .sizes import lane_counts
from .task import Task

Start = tuple[Any, Any] | None


def sweep(
    task: Task,
    points: Points,
    weights: Sequence[np.ndarray],
    *,
    init: Start = None,
    top: Start = None,
    relax: bool = False,
    measure: Callable[..., Any] | None = None,
) -> Iterator[Batch]:
    """`weights` has the row weights of each fold. `init` is the user's start, and `top` the fit
    at infinite strength, if it is known. `measure(problem, theta)` fills `Batch.measured`."""
    design = task.design
    together, lanes = lane_counts(
        len(weights), len(points), design.rows, design.slots, task.layout.classes
    )
    may_separate = relax or not task.confined(points.strengths)[: design.p].all()
    for members in np.array_split(np.arange(len(weights)), -(-len(weights) // together)):
        group = FoldGroup.of(task, np.stack([weights[fold] for fold in members]), together)
        walker = Walker(group, lanes, init, top)
        for turn in rounds(points, len(members), lanes):
            fits = walker.take(points, turn)
            if relax:
                fits = walker.solver.relax(fits)
            if may_separate:
                fits = with_separation_marked(fits)
            measured = None if measure is None else fits.measure(measure)
            real = slice(turn.count)
            yield fits.to_batch(members[turn.fold[real]], points.flat[turn.step[real]], measured)


def with_separation_marked(fits: Fits) -> Fits:
    status = fits.status.astype(np.int32)
    status = programs.mark_separation(fits.shared, fits.lanes, fits.solved.theta, status)
    return replace(fits, status=fetch(status))


def pilot_group(group: FoldGroup) -> FoldGroup | None:
    """The folds of the convex fit that a non-convex loss starts from, if it asks for one."""
    pilot = group.task.loss._pilot()
    if pilot is None:
        return None
    return group.for_pilot(
        replace(group.task, loss=pilot, tol=PILOT_TOL, solver=None, max_steps=None)
    )


class Walker:
    """Takes a group of folds through the grid, keeping the solutions that later lanes start from.

    If the loss has a pilot, it is the pilot's path that is followed, and every lane starts afresh
    from the pilot's fit at its own strengths: a path of the loss itself would stay collapsed.
    """

    def __init__(self, group: FoldGroup, lanes: int, init: Start = None, top: Start = None):
        self.solver = LaneSolver(group, lanes)
        pilot = pilot_group(group) if init is None else None
        self._leader = self.solver if pilot is None else LaneSolver(pilot, lanes)
        theta = self._leader.group.start(init or (top if pilot is None else None))
        self._origin_active = self._active = (theta != 0).any(axis=(0, 1))
        origin = jax.device_put(np.concatenate([theta] * (lanes // len(theta))))
        self._stores = (origin, origin, origin)
        self._sound = np.ones(3 * lanes, bool)

    def take(self, points: Points, turn: Round) -> Fits:
        dtype, count = self.solver.task.dtype, len(turn.fold)
        fields = {
            name: values[turn.step].astype(dtype) for name, values in points.loss_fields.items()
        }
        lanes = Lanes(turn.fold, points.strengths[turn.step].astype(dtype), fields)
        reach = (turn.reach * self._sound[turn.sources].all(axis=1)).astype(dtype)
        active = self._active | self._origin_active if turn.sources.min() < count else self._active
        start = WarmStart(self._stores, turn.sources, reach)
        if self._leader is self.solver:
            led = fits = self.solver.solve(lanes, start, active, turn.fall)
        else:
            led = self._leader.solve(lanes._replace(loss_fields={}), start, active, turn.fall)
            fits = self.solver.solve(lanes, led.as_start(), led.active(), turn.fall)
        self._remember(points, turn, led)
        return fits

    def revisit(self, terms: Terms, points: Points, turn: Round) -> Fits:
        """Solve a grid of one point under other terms, from each lane's last solution."""
        for solver in {self.solver, self._leader}:
            solver.group = replace(solver.group, task=replace(solver.task, terms=terms))
        last = 2 * len(turn.fold) + turn.fold
        return self.take(points, turn._replace(sources=np.stack([last, last], axis=1)))

    def _remember(self, points: Points, turn: Round, fits: Fits) -> None:
        origin, _, last = self._stores
        tops = np.flatnonzero(turn.step % points.row_length == 0)
        if len(points) > points.row_length and tops.size:
            source = np.full(len(turn.fold), -1)
            source[turn.fold[tops]] = tops
            origin = programs.keep_lanes(origin, fits.dense, source)
            self._origin_active = self._origin_active | fits.active(tops)
        self._stores = (origin, last, fits.dense)
        count = len(turn.fold)
        self._sound[count:] = np.r_[self._sound[2 * count :], fits.status == Status.CONVERGED]
        self._active = fits.active(slice(max(turn.count - fits.group.count, 0), None))
