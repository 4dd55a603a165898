"""Fits every fold at every grid point."""

import functools
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

import numpy as np

from .batch import Batch
from .fold_group import FoldGroup
from .schedule import Points
from .sizes import round_shape
from .task import Task
from .threads import interleave, usable_threads
from .walker import Start, Walker


def sweep(
    task: Task,
    points: Points,
    weights: Sequence[np.ndarray],
    *,
    init: Start = None,
    top: Start = None,
    relax: bool = False,
    measure: Callable[..., Any] | None = None,
) -> Generator[Batch]:
    """`weights` has the row weights of each fold. `init` is the user's start, and `top` the fit
    at infinite strength, if it is known. `measure(problem, theta)` fills `Batch.measured`."""
    design = task.design
    threads = 1 if design.likes_batches else usable_threads()
    shape = (len(weights), len(points), design.rows, design.slots, task.layout.classes)
    foreseeable = task.loss._is_convex and not (task.terms.couples or task.terms.has_dear_prox)
    size, stride = round_shape(*shape, threads, design.likes_batches, foreseeable)
    may_separate = relax or not task.confined(points.strengths)[: design.p].all()

    def next_batch(walker: Walker, members: np.ndarray) -> Batch | None:
        """A function of its own, so that a round's arrays are freed before the next begins."""
        fits, steps, kept = walker.step(points)
        if not kept.any():
            return None
        fits = walker.relax(fits, kept) if relax else fits
        fits = fits.with_separation() if may_separate else fits
        measured = None if measure is None else fits.measure(measure)
        return fits.to_batch(kept, members, points.flat[steps], measured)

    def batches(members: np.ndarray) -> Iterator[Batch]:
        group = FoldGroup.of(task, np.stack([weights[fold] for fold in members]), size)
        walker = Walker(group, stride, init, top)
        while not walker.is_done(points):
            if (batch := next_batch(walker, members)) is not None:
                yield batch

    groups = np.array_split(np.arange(len(weights)), -(-len(weights) // size))
    return interleave([functools.partial(batches, members) for members in groups], threads)
