"""`run`: fit the whole grid on some training sets, and hand the fits to their collectors.

Every everyday call and every assessment consumes the engine's fits through this module.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float

from .._data import Folds
from .._data.arrays import CheckedMatrix
from .._engine.batch import Batch
from .._families import family_of
from .._results import Path
from .._solvers import Status
from .job import Job
from .progress import Progress
from .trouble import Trouble

Weights = Float[np.ndarray, " n"]
# It gets the fits as they are found, in any order. `Batch.fold` counts within its training sets.
Collector = Callable[[Batch], None]
Measure = Callable[..., Array] | None
Batches = Generator[tuple[int, Batch]]


class OwnData(NamedTuple):
    """A training set with its own columns, values or penalty weights, and so its own job."""

    job: Job
    weights: Weights
    # If its rows are not the call's: the call's rows, for which the collector wants predictions.
    X: CheckedMatrix | None = None


@dataclass(frozen=True)
class TrainingSets:
    """Vectors of row weights, made when needed: leave-one-out would need n² numbers at once."""

    count: int
    weights: Callable[[int], Weights]
    # Such a set has had a warning of its own, and its fits count as separated.
    lacks_class: Bool[np.ndarray, " count"] | None = None
    own: Callable[[int], OwnData] | None = None

    @classmethod
    def all_rows(cls, job: Job) -> Self:
        return cls(1, lambda _: job.dataset.weights)

    @classmethod
    def of(
        cls,
        job: Job,
        count: int,
        weights: Callable[[int], Weights],
        lacks_class: Bool[np.ndarray, " count"] | None = None,
    ) -> Self:
        """Each fills any holes in `X` from its own rows."""

        def imputed(k: int) -> OwnData:
            return OwnData(job.on(job.dataset.refilled(weights(k))), weights(k))

        return cls(count, weights, lacks_class, None if job.dataset.holes is None else imputed)

    @classmethod
    def of_folds(cls, job: Job, splits: Folds) -> Self:
        return cls.of(
            job, len(splits), lambda k: job.dataset.weights * splits.train(k), splits.rare
        )


def run(job: Job, *parts: tuple[TrainingSets, Collector], measure: Measure = None) -> Trouble:
    """`measure(problem, theta)` fills `Batch.measured`. The caller decides whether to warn."""
    return collect(job, fit_all(job, [sets for sets, _ in parts], measure), parts)


def fit_path(job: Job) -> Path:
    """Fit all the rows, and warn of any trouble."""
    builder = job.builder()
    run(job, (TrainingSets.all_rows(job), builder.add)).warn()
    return builder.build()


def collect(job: Job, fits: Batches, parts: Sequence[tuple[TrainingSets, Collector]]) -> Trouble:
    trouble = job.trouble()
    # A kept traceback would otherwise keep the sweep, and its threads, alive.
    with closing(fits):
        for part, batch in fits:
            sets, collector = parts[part]
            lacks = np.zeros(sets.count, bool) if sets.lacks_class is None else sets.lacks_class
            trouble.add(batch, ~lacks[batch.fold])
            status = np.where(lacks[batch.fold], Status.SEPARATED, batch.status)
            collector(batch._replace(status=status))
    return trouble


def fit_all(
    job: Job, parts: Sequence[TrainingSets], measure: Measure = None, in_step: bool = False
) -> Batches:
    """Batches, each with the position in `parts` of the training sets that it belongs to.

    The sets that share the job's data are solved together. Then the others follow one by one, so
    that only one copy of `X` is alive at a time.
    """
    total = sum(sets.count for sets in parts) * job.size
    with Progress(total, job.options.get("progress", True)) as progress:
        for source in (_together(job, parts, measure, in_step), _one_by_one(parts, measure)):
            with closing(source):
                for part, batch in source:
                    progress.advance(len(batch.fold))
                    yield part, batch


def _together(job: Job, parts: Sequence[TrainingSets], measure: Measure, in_step: bool) -> Batches:
    sizes = [sets.count if sets.own is None else 0 for sets in parts]
    if not any(sizes):
        return
    part = np.repeat(np.arange(len(parts)), sizes)
    number = np.concatenate([np.arange(size) for size in sizes])

    def weights(k: int) -> Weights:
        return parts[part[k]].weights(int(number[k]))

    with closing(job.sweep(len(part), weights, measure, in_step)) as batches:
        for batch in batches:
            owner, batch = part[batch.fold], batch._replace(fold=number[batch.fold])
            yield from ((each, batch.take(owner == each)) for each in np.unique(owner).tolist())


def _one_by_one(parts: Sequence[TrainingSets], measure: Measure) -> Batches:
    for part, sets in enumerate(parts):
        for k in range(0 if sets.own is None else sets.count):
            assert sets.own is not None
            with closing(_fit_own(sets.own(k), measure)) as batches:
                yield from ((part, batch._replace(fold=batch.fold + k)) for batch in batches)


def _fit_own(own: OwnData, measure: Measure) -> Generator[Batch]:
    with closing(own.job.sweep(1, lambda _: own.weights, measure)) as batches:
        for batch in batches:
            if own.X is not None:
                columns, dataset = own.X[:, batch.columns], own.job.dataset
                eta = np.stack([columns @ coef for coef in batch.coef]) + batch.intercept[:, None]
                found = family_of(dataset.loss).estimates(batch.eta, dataset.y, own.weights)
                batch = batch._replace(eta=eta, estimates=found)
            yield batch
