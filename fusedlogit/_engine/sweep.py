"""Fits every fold at every grid point."""

import functools
from collections.abc import Callable, Generator, Iterator

import numpy as np
from jaxtyping import Array

from .._runtime.threads import interleave, usable_threads
from .batch import Batch, Start
from .folds import blank_folds, folds_of
from .lanes import compiled_round
from .lifting import Lifting
from .schedule import Points
from .task import Task
from .walker import Walker


def warm_up(task: Task) -> None:
    """Start compiling a process's first sweep, which takes longer than all of its setting up."""
    if compiled_round.is_new:
        prepare(task if (lifting := Lifting.of(task)) is None else lifting.task)


def prepare(task: Task) -> None:
    """Copy `X` in the precision of the first round, and start compiling its programs."""
    if not task.loss._pilot():
        folds, stride = task.strategy.round_shape()
        walker = Walker(task, blank_folds(task, folds), folds, stride)
        walker.restart(Points.single(np.ones(len(task.terms.weighted))))
        walker.prepare()


def sweep(
    task: Task,
    points: Points,
    n_folds: int,
    weights: Callable[[int], np.ndarray],
    *,
    init: Start = None,
    top: Start = None,
    relax: float | None = None,
    measure: Callable[..., Array] | None = None,
    in_step: bool = False,
) -> Generator[Batch | None]:
    """A batch for each round, or None if it finished no lane.

    `weights(k)` gives the row weights of fold k. `init` is the user's start, and `top` the fit at
    infinite strength, if it is known. `relax` is the share of their strength that the selecting
    terms keep in a refit. `measure(problem, theta)` fills `Batch.measured`. If `in_step`, folds
    wait for each other after each round's worth of points, for a caller that may stop early.
    """
    task = task.changed(folds=n_folds, points=len(points))
    # A refit's support and a measure are defined on the coefficients themselves.
    lifting = Lifting.of(task) if relax is None and measure is None else None
    if lifting is not None:
        task, init, top = lifting.task, lifting.start(init), lifting.start(top)
    threads, shape = task.strategy.threads, task.strategy.round_shape()
    may_separate = relax == 0 or not task.confined(points.strengths).all()
    may_separate &= task.loss._can_separate
    count = max(-(-n_folds // shape[0]), min(threads, n_folds))

    def next_batch(walker: Walker, members: np.ndarray) -> Batch | None:
        """A function of its own, so that a round's arrays are freed before the next begins."""
        fits = walker.step()
        if not fits.kept.any():
            return None
        fits = fits if relax is None else walker.relax(fits, relax)
        fits = fits.with_separation() if may_separate else fits
        measured = None if measure is None else fits.measure(measure)
        batch = fits.to_batch(members, np.asarray(points.flat)[fits.round.steps], measured)
        return batch if lifting is None else lifting.restore(batch)

    def start(members: np.ndarray) -> Walker:
        folds = folds_of(task, np.stack([weights(fold) for fold in members.tolist()]), shape[0])
        spare = max(usable_threads() // min(count, threads), 1)
        walker = Walker(task, folds, len(members), shape[1], init or top, init is None, spare)
        walker.restart(points)
        return walker

    def batches(group: int, until: int) -> Iterator[Batch | None]:
        walker = paused.pop(group, None) or start(groups[group])
        while not walker.has_reached(until):
            yield next_batch(walker, groups[group])
        if until < len(points):
            paused[group] = walker

    groups, paused = np.array_split(np.arange(n_folds), count), dict[int, Walker]()
    for until in [*(range(shape[1], len(points), shape[1]) if in_step else ()), len(points)]:
        yield from interleave([functools.partial(batches, g, until) for g in range(count)], threads)
