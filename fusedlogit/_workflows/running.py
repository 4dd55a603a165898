"""`run`: fit the whole grid on some training sets, and hand the fits to their collectors.

Every everyday call and every assessment consumes the engine's fits through this module.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from .._data import Dataset, Folds
from .._data.arrays import CheckedMatrix
from .._engine.batch import Batch
from .._engine.job import Job
from .._engine.sweep import Measure, Pace, sweep
from .._families import family_of
from .._results import Path
from .._results.path_builder import PathBuilder
from .._solvers import Status
from .progress import Progress
from .setting_up import on_other_data
from .trouble import Trouble

Weights = Float[np.ndarray, " n"]
# It gets the fits as they are found, in any order. `Batch.fold` counts within its training sets.
Collector = Callable[[Batch], None]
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
    is_all_rows: bool = False

    @classmethod
    def all_rows(cls, dataset: Dataset) -> Self:
        return cls(1, lambda _: dataset.weights, is_all_rows=True)

    @classmethod
    def of_folds(cls, dataset: Dataset, splits: Folds) -> Self:
        return cls(len(splits), lambda k: dataset.weights * splits.train(k), splits.rare)

    def some(self, chosen: Int[np.ndarray, " m"]) -> Self:
        """Of sets that bring no data of their own."""
        return type(self)(len(chosen), lambda k: self.weights(int(chosen[k])))

    def own_data(self, job: Job) -> Callable[[int], OwnData] | None:
        """None if they share the job's data. Otherwise each fills or transforms `X` itself."""

        def imputed(k: int) -> OwnData:
            weights = self.weights(k)
            return OwnData(on_other_data(job, job.dataset.refilled(weights)), weights)

        return self.own or (
            imputed if job.dataset.varies_by_rows and not self.is_all_rows else None
        )


Collected = tuple[TrainingSets, Collector]


def run(job: Job, *parts: Collected, measure: Measure = None) -> Trouble:
    """`measure(problem, theta)` fills `Batch.measured`. The caller decides whether to warn."""
    return collect(job, fit_all(job, [sets for sets, _ in parts], measure), parts)


def fit_path(job: Job, *parts: Collected) -> Path:
    """Fit all the rows, beside any other training sets, and warn of any trouble."""
    builder = PathBuilder(job.dataset, job.settings)
    run(job, (TrainingSets.all_rows(job.dataset), builder.add), *parts).warn()
    return builder.build()


def collect(job: Job, fits: Batches, parts: Sequence[Collected]) -> Trouble:
    trouble = Trouble(job)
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
    job: Job, parts: Sequence[TrainingSets], measure: Measure = None, pace: Pace = None
) -> Batches:
    """Batches, each with the position in `parts` of the training sets that it belongs to.

    The sets that share the job's data are solved together. Then the others follow one by one, so
    that only one copy of `X` is alive at a time.
    """
    total = sum(sets.count for sets in parts) * job.size
    with Progress(total, job.settings.progress) as progress:
        for source in (_together(job, parts, measure, pace), _one_by_one(job, parts, measure)):
            with closing(source):
                for part, batch in source:
                    progress.advance(len(batch.fold))
                    yield part, batch


def _together(job: Job, parts: Sequence[TrainingSets], measure: Measure, pace: Pace) -> Batches:
    sizes = [0 if sets.own_data(job) else sets.count for sets in parts]
    if job.solved is not None and measure is None and parts[0].is_all_rows:
        sizes[0] = 0
        yield from ((0, batch) for batch in job.solved)
    if not any(sizes):
        return
    part = np.repeat(np.arange(len(parts)), sizes)
    number = np.concatenate([np.arange(size) for size in sizes])

    def weights(k: int) -> Weights:
        return parts[part[k]].weights(int(number[k]))

    with closing(sweep(job, len(part), weights, measure, pace)) as batches:
        for batch in batches:
            owner, batch = part[batch.fold], batch._replace(fold=number[batch.fold])
            yield from ((each, batch.take(owner == each)) for each in np.unique(owner).tolist())


def _one_by_one(job: Job, parts: Sequence[TrainingSets], measure: Measure) -> Batches:
    for part, sets in enumerate(parts):
        if own := sets.own_data(job):
            for k in range(sets.count):
                with closing(_fit_own(own(k), measure)) as batches:
                    yield from ((part, batch._replace(fold=batch.fold + k)) for batch in batches)


def _fit_own(own: OwnData, measure: Measure) -> Generator[Batch]:
    with closing(sweep(own.job, 1, lambda _: own.weights, measure)) as batches:
        for batch in batches:
            if own.X is not None:
                columns, dataset = own.X[:, batch.columns], own.job.dataset
                eta = np.stack([columns @ coef for coef in batch.coef]) + batch.intercept[:, None]
                found = family_of(dataset.loss).estimates(batch.eta, dataset.y, own.weights)
                batch = batch._replace(predictors=eta, estimates=found)
            yield batch
