"""Results built from coefficients that a test chooses, so that no solver has to compile."""

import numpy as np

from fusedlogit._data import make_folds, prepare
from fusedlogit._engine.batch import Batch
from fusedlogit._engine.job import Settings
from fusedlogit._results import FoldScorer, PathBuilder


def dataset(X, y, **keywords):
    defaults = {"loss": None, "positive": None, "weights": None, "offset": None, "unpenalized": ()}
    return prepare(X, y, **defaults | keywords)


def shuffled_batches(data, coef, intercept=0.0, status=0):
    """`coef` is (folds, points, p[, K]). The lanes come in a random order, a few at a time."""
    folds, points = coef.shape[:2]
    coef = coef.reshape(folds * points, *coef.shape[2:])
    intercept = np.full((len(coef), *coef.shape[2:]), intercept)
    eta = np.einsum("np,lp...->ln...", data.X, coef) + intercept[:, None]
    lanes = np.arange(len(coef))
    whole = Batch(
        fold=lanes // points,
        point=lanes % points,
        columns=np.arange(coef.shape[1]),
        coef=coef,
        intercept=intercept,
        predictors=eta + (0 if data.offset is None else data.offset),
        objective=1.0 * lanes,
        optimality=np.zeros(len(lanes)),
        status=np.broadcast_to(status, (folds, points)).ravel(),
    )
    return [
        whole.take(part) for part in np.array_split(np.random.default_rng(0).permutation(lanes), 5)
    ]


def path_of(data, penalty, coef, intercept=0.0, status=0):
    builder = PathBuilder(data, Settings(penalty))
    for batch in shuffled_batches(data, np.asarray(coef, float)[None], intercept, status):
        builder.add(batch)
    return builder.build()


def model_of(data, coef, intercept=0.0, penalty=None):
    return path_of(data, penalty, [coef], intercept)[()]


def cv_of(data, penalty, coef, folds, metric=None, status=0):
    """The path takes the first fold's coefficients."""
    scorer = FoldScorer(data, make_folds(folds, data, 0), metric, penalty)
    for batch in shuffled_batches(data, coef, status=status):
        scorer.add(batch)
    return scorer.build(path_of(data, penalty, coef[0]))
