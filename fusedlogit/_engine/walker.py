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
from .lane_solver import check_outside, given, screen, solve_lanes
from .lanes import Lanes, Stage
from .memory import Memory
from .programs import Starts
from .schedule import Points
from .sizes import OWN_SETS_BYTES, is_most, is_small, working_size
from .working_set import choose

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
        self._top_active = self._active = np.asarray(theta.any(axis=1))
        self._scores: np.ndarray | None = None
        self._whole: Any = None
        self._fewest = self._wasteful_size = 0
        self.restart()

    def restart(self, terms: Terms | None = None) -> None:
        """Go back to the first point, keeping the last solutions as starts."""
        self._place = np.where(np.arange(len(self._active)) < self.group.count, 0, np.inf)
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
        chosen = self._choose(lanes, live)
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
            fits, self._scores = checked[-1], np.max(scores, axis=0)
            kept = due & (np.cumsum(np.any(lacking, axis=0), axis=1) == 0)
            self._learn_size(chosen.shape[-1], kept.sum() < due.sum() / 2)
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

    def _choose(self, lanes: Lanes, live: np.ndarray) -> np.ndarray | None:
        """A working set for each fold, or one for all, or None for all the slots."""
        task, design = self.group.task, self.group.task.design
        unconfined = ~task.confined(lanes.strengths[live], selecting_only=True)
        fewest = working_size(unconfined[: design.p].sum(), design.rows, task.layout.classes)
        if is_most(max(fewest, self._fewest), design.rows, design.p) or (
            task.terms.has_dear_prox and is_small(design.rows, design.slots)
        ):
            return None
        required = (self._active | unconfined) & live[:, None]
        if self._scores is None:
            self._scores = self._first_scores(lanes)
        scores = np.where(live[:, None], self._scores, np.float32(-np.inf))
        if not design.likes_batches and len(live) > 1:
            own = choose(task, required, scores, self._fewest)
            if own is None or 8 * own.size * design.rows <= OWN_SETS_BYTES:
                return own
        required, scores = (np.max(each, axis=0, keepdims=True) for each in (required, scores))
        shared = choose(task, required, scores, self._fewest)
        return None if shared is None else shared[0]

    def _learn_size(self, size: int, is_wasteful: bool) -> None:
        """Where features enter through their neighbours, scores foresee too few. Two wasteful
        rounds in a row rule a size out."""
        if is_wasteful and self._wasteful_size and self._stride > 1:
            self._fewest = max(self._fewest, min(size, self._wasteful_size) + 1)
        self._wasteful_size = size * is_wasteful

    def _first_scores(self, lanes: Lanes) -> np.ndarray:
        """From the model without features, in the shapes that the later screenings have."""
        task, (folds, stride) = self.group.task, lanes.strengths.shape[:2]
        size = working_size(0, task.design.rows, task.layout.classes)
        residual = self.group.null_residual.astype(self.group.screening_dtype)[:, None].repeat(
            stride, 1
        )
        thetas = np.zeros((folds, stride, task.layout.classes, size), task.dtype)
        index = np.full((folds, size), task.design.slots - 1, np.int32)
        allowance = np.full((folds, stride), np.inf)
        return screen(self.group, residual, (thetas, index), lanes, allowance)[1]

    def _stage(self, index: np.ndarray | None) -> tuple[Stage, np.ndarray]:
        design = self.group.task.design
        if index is None:
            index = np.arange(design.slots, dtype=np.int32)
            block = self._whole = (
                design.working_block(index) if self._whole is None else self._whole
            )
        else:
            block = design.working_block(index)
        loss, y, offset, terms = self.group.task.on_device
        if block is not self._whole:
            terms, folds = programs.gather(terms, self.group.arrays, index)
        else:
            folds = self.group.arrays
        index = np.broadcast_to(index, (len(self._place), index.shape[-1]))
        return Stage(block, terms, folds, loss, y, offset), index

    def _move_on(
        self, points: Points, rounds: list[Fits], count: np.ndarray, live: np.ndarray
    ) -> None:
        """`count` points are done in each fold. One with none keeps its partial solution."""
        place = np.where(live, self._place, 0)
        lane = np.maximum(count - 1, 0)
        at_top = live & (count > 0) & (place % points.row_length == 0)
        self._place = self._place + count
        new_row = live & (count > 0) & ((place + count) % points.row_length == 0)
        new_row &= self._place < len(points)

        self._memory.keep(rounds[0].theta, rounds[0].index, count, live, at_top, new_row)

        active = np.logical_or.reduce([fits.active(lane) for fits in rounds])
        if len(points) > points.row_length:
            self._top_active = np.where(
                at_top[:, None], rounds[0].active(0 * lane), self._top_active
            )
            active[new_row] = self._top_active[new_row]
        # A fold that is stuck requires its worst violator for good, so that it cannot stay stuck.
        for fold in np.flatnonzero(live & (count == 0)):
            assert self._scores is not None
            active[fold] |= self._active[fold]
            active[fold, np.argmax(self._scores[fold, : self.group.task.design.p])] = True
        self._active = active
