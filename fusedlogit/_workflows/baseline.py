"""Each fold's fit without penalized features, by the cheapest means that gives it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from .._data import Dataset, Folds
from .._engine.axes import at_point, grid_shape
from .._engine.batch import Batch
from .._engine.job import Job, Settings
from .._families import family_of
from .._grid import Grid
from .._inference.threshold import INFINITE
from .._losses import Loss
from .._penalties import L1, Penalty
from .._results import FoldScorer
from .._results.grid import losses_by_point
from .._solvers import Status
from .running import Collected, Collector, TrainingSets, Weights, run
from .setting_up import set_up
from .trouble import Trouble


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
    folds = np.resize(folds, max(len(folds), min(len(splits), 2)))  # a lone fold would compile

    def weights(k: int) -> Weights:
        return dataset.weights * splits.train(int(folds[k]))

    def add(batch: Batch) -> None:
        scorer.add(scorer.as_baseline(batch._replace(fold=folds[batch.fold])))

    part = TrainingSets(len(folds), weights, splits.rare[folds]), add
    if dataset is job.dataset and not has_closed_form(dataset):
        run(at_infinity(job), part)
    else:
        run_empty(dataset, job.settings, part)


def run_empty(dataset: Dataset, settings: Settings, *parts: Collected) -> Trouble | None:
    """`run` for the model without penalized features, at each point of the loss's own grid."""
    if not has_closed_form(dataset):
        return run(_by_lasso(dataset, settings), *parts)
    for sets, collector in parts:
        for batch in closed_form(dataset, sets.count, sets.weights):
            collector(batch)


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
            predictors=np.zeros(dataset.y.shape) + offset + levels[:, None],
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
    return batch.take(batch.n_selected(~dataset.unpenalized) == 0)


def at_infinity(job: Job) -> Job:
    """A job whose every grid point leaves out the penalized features.

    If it can, it keeps the job's own terms and the shape of its rounds, and so its programs.
    """
    if (penalty := _infinite(job)) is None:
        return _by_lasso(job.dataset, job.settings)
    return job.at(penalty).changed(progress=False, relax=False)


def _by_lasso(dataset: Dataset, settings: Settings) -> Job:
    plain = replace(settings, progress=False, solver=None, init=None, relax=False)
    return set_up(dataset, replace(plain, penalty=L1(INFINITE), selectors=()))


def _infinite(job: Job) -> Penalty | None:
    if job.penalty is None or not job.terms.is_conic():
        return None
    shape = grid_shape(job.penalty, job.dataset.loss)
    fixed = at_point(job.penalty, job.dataset.loss, (0,) * len(shape))[0]
    assert fixed is not None
    terms = list(fixed._terms)
    strong = [i for i, term in enumerate(terms) if "strength" in term._axes()]
    for i in strong:
        terms[i] = terms[i]._replace(strength=INFINITE)
    strengths = np.array([fixed._with_terms(terms)._strengths()], float)
    if not (strong and job.confined(strengths)[~job.dataset.unpenalized].all()):
        return None
    if math.prod(shape) > 1:  # a lone point has a program of its own
        terms[strong[0]] = terms[strong[0]]._replace(strength=Grid([2 * INFINITE, INFINITE]))
    return fixed._with_terms(terms)
