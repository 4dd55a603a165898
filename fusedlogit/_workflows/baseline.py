"""Each fold's fit without penalized features, by the cheapest means that gives it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from .._data import Dataset
from .._engine.axes import at_point, grid_shape
from .._engine.batch import Batch
from .._grid import Grid
from .._inference.threshold import INFINITE
from .._losses import L2E, Gaussian, Logistic, Loss, Multinomial, Poisson
from .._penalties import L1, Penalty
from .._results.grid import losses_by_point
from .._solvers import Status
from .job import Job, Options, Request

# The losses' own limits for a training set that lacks a class, or has no count.
_RAREST, _RAREST_CLASS = 1e-5, 1e-12


def has_closed_form(dataset: Dataset) -> bool:
    kind = type(dataset.loss)
    if dataset.unpenalized.any():
        return False
    if not (dataset.intercept and dataset.loss._has_intercept) or kind in (Gaussian, Poisson):
        return True
    return kind in (Logistic, L2E, Multinomial) and dataset.offset is None


def closed_form(dataset: Dataset, weights: Sequence[np.ndarray]) -> Iterator[Batch]:
    """The empty model for each vector of weights, at each point of the loss's own grid."""
    losses, outputs = losses_by_point(dataset.loss), dataset.y.shape[1:]
    count, offset = len(losses), 0.0 if dataset.offset is None else dataset.offset
    for fold in range(len(weights)):
        levels = np.array([_intercept(dataset, loss, weights[fold]) for loss in losses])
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
    shares = weights[rows] / weights.sum()
    offset = np.zeros(len(rows)) if dataset.offset is None else dataset.offset[rows]
    mean = shares @ dataset.y[rows]
    if isinstance(loss, Gaussian):
        return mean - shares @ offset
    if isinstance(loss, Poisson):
        return np.log(mean or _RAREST) - np.logaddexp.reduce(offset + np.log(shares))
    if isinstance(loss, Multinomial):
        logs = np.log(np.maximum(mean, _RAREST_CLASS))
        return logs - logs.mean()
    if isinstance(loss, L2E) and not loss._estimated:
        mean = (mean - (1 - loss._w) / 2) / loss._w
    mean = np.clip(mean, _RAREST, 1 - _RAREST)
    return np.log(mean / (1 - mean))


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
    if job.penalty is None or not all(term.is_conic() for term in job.task.terms.terms):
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
