"""Solves a round of lanes on their working sets, and checks them against all the features."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._solvers import Solver, Status
from .._solvers.choice import best_solver, shortcuts
from .._solvers.shortcut import Shortcut
from . import programs
from .designs import fetch
from .fits import Fits
from .fold_group import FoldGroup
from .lanes import Lanes, Stage
from .programs import Plan, Starts
from .sizes import lockstep

_MENDING_STEPS = 50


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
        begin = starts(plan.depth) if fits is None else given(fits)
        rough = task.design.rough_copy(stage.block) if plan.coarse else None
        solved = programs.advance(plan, stage, lanes, begin, tol, np.int32(limit), rough)
        fits = Fits.of(group, lanes, index, stage, solved)
        if not fits.status[live].any():
            break
    assert fits is not None
    return fits


def given(fits: Fits) -> Starts:
    """Start each lane at its solution in `fits`."""
    theta = fits.theta
    history = np.zeros((len(theta), 2, *theta.shape[2:]), theta.dtype)
    return Starts(history, np.zeros(theta.shape[:2], theta.dtype), theta, np.ones(len(theta), bool))


def _plans(group: FoldGroup, stage: Stage, lanes: Lanes) -> Iterator[tuple[Plan, int]]:
    """The plans to try, each with its step limit."""
    task, design = group.task, group.task.design
    folds, points = lanes.strengths.shape[:2]
    slots, classes = min(stage.block.shape[-2], design.p + 1), task.layout.classes
    terms = task.terms if lanes.support is None else task.terms.pinned_to(None)
    shape = (design.n, slots, classes)

    def paced(method: Solver | Shortcut, coarse: bool, eager: bool = False) -> Plan:
        sizes = (folds, points, classes, slots, design.rows)
        pace = lockstep(*sizes, stage.is_shared, eager or design.likes_batches)
        return Plan(method, coarse, *pace)

    if task.solver is None and task.max_steps is None and folds * points > 1:
        coarse = group.allows_single_precision
        for shortcut in shortcuts(terms, task.loss, *shape, stage.is_shared):
            if coarse or shortcut.shares_work:
                # The second try mends the few lanes that rounding leaves just short.
                for limit in (shortcut.max_steps, min(shortcut.max_steps, _MENDING_STEPS)):
                    yield paced(shortcut, coarse, shortcut.shares_work), limit
    solver = task.solver or best_solver(terms, *shape)
    plan = paced(solver, False) if solver._in_lockstep(terms) else Plan(solver, False, False, 1)
    yield plan, task.max_steps or solver._max_steps


def check_outside(fits: Fits) -> tuple[Fits, np.ndarray, np.ndarray]:
    """The fits with their optimality over all features, the lanes that miss the tolerance for want
    of a feature, and each fold's scores for its next working set."""
    task = fits.group.task
    converged = fits.status == Status.CONVERGED
    allowance = np.where(converged, (task.tol**2 - fits.optimality**2) * fits.unit**2, np.inf)
    solutions = (fits.solved.theta, fits.index)
    beyond, scores = screen(fits.group, fits.solved.residual, solutions, fits.lanes, allowance)
    optimality = np.hypot(fits.optimality, np.sqrt(beyond) / fits.unit)
    return replace(fits, optimality=optimality), converged & ~(optimality <= task.tol), scores


def screen(
    group: FoldGroup,
    residual: Any,
    solutions: tuple[Any, np.ndarray],
    lanes: Lanes,
    allowance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """See `programs.screen`."""
    task, index = group.task, solutions[1]
    outside = np.ones((len(index), task.design.slots), bool)
    outside[np.arange(len(index))[:, None], index] = False
    beyond, scores = programs.screen(
        task.design.product(residual, group.screening_dtype),
        solutions if task.terms.couples else None,
        outside,
        task.on_device[3],
        group.arrays,
        lanes.strengths,
        allowance.astype(task.dtype),
    )
    return fetch(beyond), fetch(scores)
