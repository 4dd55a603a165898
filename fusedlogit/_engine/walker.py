"""Takes a group of folds through the grid.

In each round every fold solves its next few points on a fixed working set. One product with all of
`X` then checks them. A fold keeps the points up to the first that lacks a feature, and goes on from
there with a new set, so folds need not keep pace with each other.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._penalties.terms import Terms
from .._solvers.robust_start import PILOT_TOL
from . import programs
from .fits import Fits
from .fold_group import FoldGroup
from .lane_solver import check_outside, given, solve_lanes
from .lanes import Lanes, Stage
from .memory import Memory
from .programs import Starts
from .schedule import Movement, Points
from .working_set import WorkingSets

Start = tuple[Any, Any] | None


class Round(NamedTuple):
    fits: Fits
    steps: np.ndarray  # (G, T): each lane's place in the solving order
    kept: np.ndarray  # (G, T): the lanes that are done


def pilot_group(group: FoldGroup) -> FoldGroup | None:
    """The folds of the convex fit that a non-convex loss starts from, if it asks for one."""
    pilot = group.task.loss._pilot()
    if pilot is None:
        return None
    task = replace(group.task, loss=pilot, tol=PILOT_TOL, solver=None, max_steps=None)
    return group.for_pilot(task)


class Walker:
    """If the loss has a pilot, it is the pilot's path that is followed, and every lane starts from
    the pilot's fit at its own strengths: a path of the loss itself would stay collapsed."""

    def __init__(
        self,
        group: FoldGroup,
        stride: int,
        init: Start = None,
        top: Start = None,
        with_pilot: bool = True,
    ):
        self.group, self._stride = group, stride
        self._pilot = pilot_group(group) if with_pilot and init is None else None
        theta = (self._pilot or group).start(init or (None if self._pilot else top))
        self._memory = Memory(theta)
        self._sets = WorkingSets(np.asarray(theta.any(axis=1)))
        self._whole: Any = None
        self.restart()

    def restart(self, terms: Terms | None = None) -> None:
        """Go back to the first point, keeping the last solutions as starts."""
        self._place = np.where(np.arange(len(self.group.weights)) < self.group.count, 0, np.inf)
        if terms is not None:
            self.group = self.group.with_terms(terms)
            self._pilot = self._pilot and self._pilot.with_terms(terms)

    def is_done(self, points: Points) -> bool:
        return bool(np.all(self._place >= len(points)))

    def finish(self, points: Points) -> Fits:
        """Solve a grid of one point. Folds that are done are solved again, at no cost."""
        while True:
            self.restart()
            fits = self.step(points).fits
            if self.is_done(points):
                return fits

    def step(self, points: Points) -> Round:
        task, live = self.group.task, self._place < len(points)
        steps, due = points.ahead(
            np.minimum(self._place, len(points) - 1).astype(int), self._stride
        )
        due &= live[:, None]
        fields = {
            name: values[steps].astype(task.dtype) for name, values in points.loss_fields.items()
        }
        lanes = Lanes(points.strengths[steps].astype(task.dtype), fields)
        chosen = self._sets.choose(self.group, lanes, live)
        stage, index = self._stage(chosen)
        history = self._memory.history(index)
        blank = np.zeros((*steps.shape, *history.shape[2:]), task.dtype)

        def extrapolated(depth: int) -> Starts:
            reach = points.reach(steps, depth).astype(task.dtype)
            return Starts(history, reach, blank, np.zeros(len(live), bool))

        if self._pilot is None:
            rounds = [solve_lanes(self.group, stage, index, lanes, extrapolated, live)]
        else:
            own = self._pilot.arrays
            central = stage._replace(
                loss=self._pilot.task.on_device[0],
                folds=stage.folds._replace(weights=own.weights, units=own.units),
            )
            led = solve_lanes(
                self._pilot, central, index, lanes._replace(loss_fields={}), extrapolated, live
            )
            rounds = [led, solve_lanes(self.group, stage, index, lanes, lambda _: given(led), live)]

        fits, kept = rounds[-1], due
        if chosen is not None:
            checked, lacking, scores = zip(*map(check_outside, rounds), strict=True)
            fits = checked[-1]
            kept = due & (np.cumsum(np.any(lacking, axis=0), axis=1) == 0)
            is_wasteful = self._stride > 1 and kept.sum() < due.sum() / 2
            self._sets.learn(np.max(scores, axis=0), chosen.shape[-1], bool(is_wasteful))
        self._move_on(points, rounds, kept.sum(axis=1), live)
        return Round(fits, steps, kept)

    def relax(self, fits: Fits, kept: np.ndarray) -> Fits:
        """Refit each lane on the features that it selected, without the terms that select."""
        unconfined = ~self.group.task.confined(fits.lanes.strengths, selecting_only=True)
        lanes = fits.lanes._replace(
            support=fits.theta.any(axis=2) | unconfined[fits.index][:, None]
        )
        refits = solve_lanes(
            self.group,
            fits.stage,
            fits.index,
            lanes,
            lambda _: given(fits),
            np.asarray(kept.any(axis=1)),
        )
        return replace(refits, status=np.maximum(fits.status, refits.status))

    def _stage(self, index: np.ndarray | None) -> tuple[Stage, np.ndarray]:
        design, folds = self.group.task.design, self.group.arrays
        loss, y, offset, terms = self.group.task.on_device
        if index is None:
            index = np.arange(design.slots, dtype=np.int32)
            if self._whole is None:
                self._whole = design.working_block(index)
            block = self._whole
        else:
            block = design.working_block(index)
            terms, folds = programs.gather(terms, folds, index)
        index = np.broadcast_to(index, (len(self._place), index.shape[-1]))
        return Stage(block, terms, folds, loss, y, offset), index

    def _move_on(
        self, points: Points, rounds: list[Fits], count: np.ndarray, live: np.ndarray
    ) -> None:
        """`count` points are done in each fold. One with none keeps its partial solution."""
        place = np.where(live, self._place, 0)
        at_top = live & (count > 0) & (place % points.row_length == 0)
        self._place = self._place + count
        new_row = live & (count > 0) & ((place + count) % points.row_length == 0)
        new_row &= self._place < len(points)
        moved = Movement(count, live, at_top, new_row)
        self._memory.keep(rounds[0].theta, rounds[0].index, moved)
        self._sets.keep(rounds, moved)
