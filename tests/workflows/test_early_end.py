"""`stop_early` gives the start of the whole cross-validation, and spares the rest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import WIDE, X, Y, rounds

import fusedlogit as fl

STRENGTHS = np.geomspace(0.8, 0.001, 140)


@pytest.mark.parametrize(
    ("order", "metric"), [(slice(None), "deviance"), (slice(None, None, -1), "cvl")]
)
def test_the_grid_ends_at_the_first_clear_turn(order, metric, monkeypatch):
    def run(**options):
        penalty = fl.L1(fl.Grid(STRENGTHS[order]))
        return fl.cross_validate(WIDE, Y["logistic"], penalty, folds=5, metric=metric, **options)

    fits = rounds(monkeypatch, lambda plan, data, round_, *_: round_.due.sum())
    short, spent = run(stop_early=True), sum(fits)
    whole = run()
    kept = np.isin(whole.path.lambdas, short.path.lambdas)
    assert spent < (sum(fits) - spent) * 0.8
    assert_allclose(short.fold_scores, whole.fold_scores[:, kept], rtol=1e-6)
    assert_array_equal(short.best().coef != 0, whole.best().coef != 0)

    costs = whole.fold_scores[:, order] * (-1 if whole.higher_is_better else 1)

    def has_turned(end):
        lost = costs[:, end - 5 : end] - costs[:, [costs[:, :end].mean(axis=0).argmin()]]
        return (lost.mean(axis=0) > 2 * lost.std(axis=0, ddof=1) / np.sqrt(5)).all()

    assert_array_equal(kept[order], np.arange(140) < next(filter(has_turned, range(11, 141))))


def test_a_score_that_never_turns_keeps_its_grid():
    cv = fl.cross_validate(X, Y["logistic"], fl.L1(fl.Grid(20, 0.4)), folds=5, stop_early=True)
    assert cv.mean.shape == (20,)


def test_two_axes_are_refused():
    with pytest.raises(fl.InputError, match="one strength"):
        fl.cross_validate(X, Y["logistic"], fl.L1() + fl.L2(), stop_early=True)
