"""Fits every fold at every grid point."""

import functools
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

import numpy as np
from jaxtyping import Array

from .._runtime.blas import quiet_blas
from .._runtime.threads import interleave, usable_threads
from .batch import Batch
from .folds import on_blank_folds, on_folds
from .job import Job, running
from .lanes import compiled_round
from .schedule import Points
from .walker import Walker

Measure = Callable[..., Array] | None
# For a caller that may stop early. Once it has had every fold's fits at so many points, it says
# at how many the folds are next to wait for each other.
Pace = Callable[[int], int] | None


def warm_up(job: Job) -> None:
    """Start compiling a process's first sweep, which takes longer than all of its setting up."""
    if compiled_round.is_new:
        prepare(job.lifted())


def prepare(job: Job) -> None:
    """Copy `X` in the precision of the first round, and start compiling its programs."""
    if not job.loss._pilot():
        size, stride = job.strategy.round_shape()
        walker = Walker(on_blank_folds(job, size), size, stride, None, has_pilot=False)
        walker.restart(Points.single(np.ones(len(job.terms.weighted))))
        walker.prepare()


def sweep(
    job: Job,
    n_folds: int,
    weights: Callable[[int], np.ndarray],
    measure: Measure = None,
    pace: Pace = None,
) -> Generator[Batch]:
    """Fit every grid point for each vector of row weights, which `Batch.fold` indexes.

    `measure(problem, theta)` fills `Batch.measured`.
    """
    with quiet_blas(), closing(_rounds(job, n_folds, weights, measure, pace)) as rounds:
        while True:
            # The caller's own code, between two batches, runs with its own settings.
            with running(job.dataset, job.dtype):
                batch = next(rounds, False)
            if batch is False:
                return
            if isinstance(batch, Batch):
                yield from batch.in_parts()


def _rounds(
    job: Job, n_folds: int, weights: Callable[[int], np.ndarray], measure: Measure, pace: Pace
) -> Generator[Batch | None]:
    """A batch for each round, or None if it finished no lane."""
    points, init = Points.of(job.penalty, job.dataset.loss), job.init
    # The share of their strength that the selecting terms keep in a refit; True keeps none.
    relax = job.settings.relax % 1 if job.settings.relax else None
    job = job.changed(n_folds=n_folds, points=len(points))
    # A refit's support and a measure are defined on the coefficients themselves.
    job = job.lifted() if relax is None and measure is None else job
    threads, shape = job.strategy.threads, job.strategy.round_shape()
    may_separate = relax == 0 or not job.confined(points.strengths).all()
    count = max(-(-n_folds // shape[0]), min(threads, n_folds))

    def next_batch(walker: Walker, members: np.ndarray) -> Batch | None:
        """A function of its own, so that a round's arrays are freed before the next begins."""
        fits = walker.step()
        if not fits.kept.any():
            return None
        fits = fits if relax is None else walker.relax(fits, relax)
        if job.loss._can_separate and (may_separate or _frees_features(walker.job)):
            fits = fits.with_separation()
        measured = None if measure is None else fits.measure(measure)
        return fits.to_batch(members, np.asarray(points.flat)[fits.round.steps], measured)

    def start(members: np.ndarray) -> Walker:
        own = on_folds(job, np.stack([weights(fold) for fold in members.tolist()]), shape[0])
        spare = usable_threads() // min(count, threads) // job.strategy.responses_at_once or 1
        walker = Walker(own, len(members), shape[1], init or job.top, init is None, spare)
        walker.restart(points)
        return walker

    def batches(group: int, until: int) -> Iterator[Batch | None]:
        walker = paused.pop(group, None) or start(groups[group])
        walker.until = until
        while not walker.has_arrived:
            yield next_batch(walker, groups[group])
        if until < len(points):
            paused[group] = walker

    if job.steps is not None:  # the first two groups share the passes over `X` that this takes
        job.steps.learn(np.stack([weights(fold) for fold in range(min(n_folds, 2 * shape[0]))]))
    groups, paused = np.array_split(np.arange(n_folds), count), dict[int, Walker]()
    until = 0
    while until < len(points):
        until = len(points) if pace is None else min(pace(until), len(points))
        yield from interleave([functools.partial(batches, g, until) for g in range(count)], threads)


def _frees_features(job: Job) -> bool:
    """Whether a fold's own weights are zero where those of the job's terms are not."""
    pairs = zip(job.terms.terms, job.folds.penalty_weights, strict=False)
    return any(own is not None and np.any((own == 0) & term.confines()) for term, own in pairs)
