"""Solves a round of lanes on their working sets, and checks them against all the features."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._solvers import Solver, Status
from .._solvers.choice import solver_ladder
from . import programs
from .designs import fetch
from .fits import Fits
from .fold_group import FoldGroup
from .lanes import Lanes, Stage
from .programs import Plan, Starts
from .sizes import lockstep

# After so many steps of a quick method, a second-order one would be quicker.
_QUICK_STEPS = 500


def solve_lanes(
    group: FoldGroup,
    stage: Stage,
    index: np.ndarray,
    lanes: Lanes,
    starts: Callable[[int], Starts],
    live: np.ndarray,
) -> Fits:
    """Try solvers in turn, each from where the last stopped, until every live fold has converged.

    `starts` is a function of the number of points that advance together.
    """
    task = group.task
    tol = np.where(live, task.tol, np.inf).astype(task.dtype)
    fits = None
    for plan, limit in _plans(group, stage, lanes):
        begin = starts(plan.depth) if fits is None else given(starts(plan.depth), fits)
        solved = programs.advance(plan, stage, lanes, begin, tol, np.int32(limit))
        fits = Fits.of(group, lanes, index, stage, solved)
        if not fits.status[live].any():
            break
    assert fits is not None
    return fits


def given(starts: Starts, fits: Fits) -> Starts:
    """Start each lane at its solution in `fits`."""
    return starts._replace(given=fits.solved.theta, is_given=np.ones(len(fits.index), bool))


def _plans(group: FoldGroup, stage: Stage, lanes: Lanes) -> Iterator[tuple[Plan, int]]:
    """The plans to try, each with its step limit."""
    task, design = group.task, group.task.design
    folds, points = lanes.strengths.shape[:2]
    slots, classes = min(stage.block.shape[-2], design.p + 1), task.layout.classes
    terms = task.terms if lanes.support is None else task.terms.pinned_to(None)
    ladder = solver_ladder(terms, design.n, slots, classes, folds * points)
    quick, precise = ladder[0], task.solver or ladder[-1]

    def plan(solver: Solver, coarse: bool) -> Plan:
        if not solver._in_lockstep(terms):
            return Plan(solver, coarse, False, 1)
        eager = solver._shares_work or design.likes_batches
        shape = (folds, points, classes, slots, design.rows)
        return Plan(solver, coarse, *lockstep(*shape, stage.is_shared, eager))

    if task.solver is None and task.max_steps is None:
        same = type(quick) is type(precise)
        limit = min(quick._max_steps, _QUICK_STEPS * (10 if same else 1))
        if group.allows_single_precision and quick._hurries:
            # The second try mends the few lanes that rounding leaves just short.
            yield plan(quick, True), limit
            yield plan(quick, True), _QUICK_STEPS // 10
        elif quick._shares_work:
            yield plan(quick, False), limit
    yield plan(precise, False), task.max_steps or precise._max_steps


def check_outside(fits: Fits) -> tuple[Fits, np.ndarray, np.ndarray]:
    """The fits with their optimality over all features, the lanes that miss the tolerance for want
    of a feature, and each fold's scores for its next working set."""
    task = fits.group.task
    converged = fits.status == Status.CONVERGED
    allowance = np.where(converged, (task.tol**2 - fits.optimality**2) * fits.unit**2, np.inf)
    beyond, scores = screen(
        fits.group, fits.solved.residual, fits.solved.theta, fits.index, fits.lanes, allowance
    )
    optimality = np.hypot(fits.optimality, np.sqrt(beyond) / fits.unit)
    return replace(fits, optimality=optimality), converged & ~(optimality <= task.tol), scores


def screen(
    group: FoldGroup,
    residual: Any,
    thetas: Any,
    index: np.ndarray,
    lanes: Lanes,
    allowance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    task = group.task
    products = task.design.product(
        residual, np.float32 if group.allows_single_precision else task.dtype
    )
    found = programs.screen(
        products,
        thetas,
        index,
        task.on_device[3],
        group.arrays,
        lanes.strengths,
        allowance.astype(task.dtype),
    )
    return fetch(found[0]), fetch(found[1])
