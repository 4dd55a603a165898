"""Each fold's fit without penalized features, by the cheapest means that gives it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from .._data import Dataset, Folds
from .._engine.axes import at_point, grid_shape
from .._engine.batch import Batch
from .._families import family_of
from .._grid import Grid
from .._inference.threshold import INFINITE
from .._losses import Loss
from .._penalties import L1, Penalty
from .._results import FoldScorer
from .._results.grid import losses_by_point
from .._solvers import Status
from .job import Job
from .request import Options, Request
from .running import Collector, TrainingSets, Weights, run


def with_baseline(scorer: FoldScorer, dataset: Dataset) -> Collector:
    """A collector for `scorer` that takes any fit without penalized features as a baseline too."""

    def add(batch: Batch) -> None:
        scorer.add(batch)
        scorer.add(scorer.as_baseline(without_penalized(batch, dataset)))

    return scorer.add if has_closed_form(dataset) else add


def finish_baseline(scorer: FoldScorer, job: Job, splits: Folds, dataset: Dataset) -> None:
    """Add the baselines that the grid did not give. `dataset` holds the rows that are scored."""
    if not len(folds := scorer.without_baseline()):
        return

    def weights(k: int) -> Weights:
        return dataset.weights * splits.train(int(folds[k]))

    def add(batch: Batch) -> None:
        scorer.add(scorer.as_baseline(batch._replace(fold=folds[batch.fold])))

    if has_closed_form(dataset):
        for batch in closed_form(dataset, len(folds), weights):
            add(batch)
        return
    folds = np.resize(folds, max(len(folds), min(len(splits), 2)))  # a lone fold would compile
    empty = at_infinity(job) if dataset is job.dataset else by_lasso(dataset, job.options)
    run(empty, (TrainingSets.of(empty, len(folds), weights, splits.rare[folds]), add))


def has_closed_form(dataset: Dataset) -> bool:
    if dataset.unpenalized.any():
        return False
    has_intercept = dataset.intercept and dataset.loss._has_intercept
    return not has_intercept or family_of(dataset.loss).has_exact_null(dataset.offset is not None)


def closed_form(
    dataset: Dataset, n_folds: int, weights: Callable[[int], Weights]
) -> Iterator[Batch]:
    """The empty model for each vector of weights, at each point of the loss's own grid."""
    losses, outputs = losses_by_point(dataset.loss), dataset.y.shape[1:]
    count, offset = len(losses), 0.0 if dataset.offset is None else dataset.offset
    for fold in range(n_folds):
        levels = np.array([_intercept(dataset, loss, weights(fold)) for loss in losses])
        yield Batch(
            fold=np.full(count, fold),
            point=np.arange(count),
            columns=np.zeros(0, int),
            coef=np.zeros((count, 0, *outputs)),
            intercept=levels,
            eta=np.zeros(dataset.y.shape) + offset + levels[:, None],
            objective=np.full(count, np.nan),
            optimality=np.zeros(count),
            status=np.full(count, Status.CONVERGED),
        )


def _intercept(dataset: Dataset, loss: Loss, weights: np.ndarray) -> Float[np.ndarray, "*K"]:
    if not (dataset.intercept and loss._has_intercept):
        return np.zeros(dataset.y.shape[1:])
    rows = np.flatnonzero(weights)
    y = dataset.y[rows]
    offset = np.zeros(y.shape) if dataset.offset is None else dataset.offset[rows]
    return np.asarray(loss._null_intercept(y, weights[rows], offset))


def without_penalized(batch: Batch, dataset: Dataset) -> Batch:
    """Those of a batch's fits that select no penalized feature, as at the top of a grid."""
    coef = batch.coef[:, ~dataset.unpenalized[batch.columns]]
    return batch.take(np.flatnonzero(~coef.any(axis=tuple(range(1, coef.ndim)))))


def at_infinity(job: Job) -> Job:
    """A job whose every grid point leaves out the penalized features.

    If it can, it keeps the job's own terms and the shape of its rounds, and so its programs.
    """
    if (penalty := _infinite(job)) is None:
        return by_lasso(job.dataset, job.options)
    return replace(job.at(penalty), options={**job.options, "progress": False, "relax": False})


def by_lasso(dataset: Dataset, options: Options) -> Job:
    plain: Options = {"progress": False, "solver": None, "init": None, "relax": False}
    return Job.of(Request(dataset, L1(INFINITE), {**options, **plain}))


def _infinite(job: Job) -> Penalty | None:
    if job.penalty is None or not job.task.terms.is_conic():
        return None
    shape = grid_shape(job.penalty, job.loss)
    fixed = at_point(job.penalty, job.loss, (0,) * len(shape))[0]
    assert fixed is not None
    terms = list(fixed._terms)
    strong = [i for i, term in enumerate(terms) if "strength" in term._axes()]
    for i in strong:
        terms[i] = terms[i]._replace(strength=INFINITE)
    strengths = np.array([fixed._with_terms(terms)._strengths()], float)
    if not (strong and job.task.confined(strengths)[~job.dataset.unpenalized].all()):
        return None
    if math.prod(shape) > 1:  # a lone point has a program of its own
        terms[strong[0]] = terms[strong[0]]._replace(strength=Grid([2 * INFINITE, INFINITE]))
    return fixed._with_terms(terms)
