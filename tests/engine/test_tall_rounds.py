"""Tall data in lockstep, whose fits come without η: it is computed for the rows that are scored."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import FOLDS, OFFSET, WEIGHTS, X, Y, rounds

import fusedlogit as fl
from fusedlogit._data.arrays import submatrix


@pytest.mark.slow("poisson", "cox")
@pytest.mark.parametrize("loss", ["logistic", "poisson", "cox"])
def test_the_results_are_those_of_one_fold_at_a_time(loss, monkeypatch):
    options = {"loss": loss, "folds": FOLDS, "offset": OFFSET, "weights": WEIGHTS * (WEIGHTS > 0.6)}
    table, penalty = np.asfortranarray(X + 100), fl.L1(fl.Grid(6, min_ratio=0.05))
    expected = fl.cross_validate(table, Y[loss], penalty, **options)
    monkeypatch.setattr("fusedlogit._engine.strategy._CACHED_ENTRIES", 0)
    monkeypatch.setattr("fusedlogit._engine.strategy._FEW_ENTRIES", 0)
    seen = rounds(monkeypatch, lambda plan, posed, *_: (plan.solver._keeps_rows, posed.store.dtype))
    found = fl.cross_validate(table, Y[loss], penalty, **options)
    assert seen[-1] == (False, np.float32)
    assert_allclose(found.path.objective, expected.path.objective, atol=1e-6)
    assert_allclose(found.fold_scores, expected.fold_scores, atol=1e-4)
    assert_allclose(found.path.log_likelihood, expected.path.log_likelihood, atol=1e-3)
    if loss != "poisson":  # each fit's predictions, less its mean, which is what ranks them
        ours, theirs = (cv.predictions - cv._centers[FOLDS].T for cv in (found, expected))
        assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("rows", "columns"), [(5, 2), (5, 30), (600, 2), (600, 0)])
def test_a_submatrix_is_the_same_in_either_order(order, rows, columns):
    rng = np.random.default_rng(0)
    whole = np.asarray(rng.normal(size=(700, 40)), order=order)
    index = rng.choice(700, rows), rng.choice(40, columns)
    np.testing.assert_array_equal(submatrix(whole, *index), whole[np.ix_(*index)])
