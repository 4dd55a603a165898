"""The linear model on stand-in rows gives what it gives on the real ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import rounds

import fusedlogit as fl

rng = np.random.default_rng(0)
N, P = 600, 8
X = rng.normal(size=(N, P)) + rng.normal(size=(N, 1))
y = X[:, :3] @ [1, -1, 0.5] + rng.normal(size=N)
FOLDS, YEAR = np.arange(N) % 5, rng.integers(2010, 2021, (N, 1)) * 1.0
LASSO = fl.L1(fl.Grid(8))
# The last column is a level that only fold 0 holds out.
AWKWARD = np.c_[YEAR ** [1, 2, 3], X[:, :3] + 1e9, X[:, 0] + 1e-5 * X[:, 4], np.arange(N) == 5]
CASES = {
    "lasso": (X, y, LASSO, {}),
    "weights": (X, y, LASSO, {"weights": rng.poisson(1.5, N), "offset": X[:, 7] + 100}),
    "no intercept": (X + 2, y, LASSO, {"intercept": False, "standardize": False}),
    "responses": (X, np.c_[y, X[:, 4] + y[::-1]], fl.Group(fl.Grid(8)), {}),
    "fused": (X, y, LASSO + fl.Fused(0.02), {}),
    "ridge": (X + 3, y, fl.L2(fl.Grid(8)), {}),
    "relaxed": (X, y, LASSO, {"relax": True}),
    "repeats": (X, y, LASSO, {"folds": 3, "repeats": 2}),
    "integers": (np.rint(X).astype(np.int8), y, LASSO, {}),
    "start": (X + 5, y, LASSO, {"init": (np.ones(P), 2.0)}),
    "awkward": (AWKWARD, y + 1e6, LASSO, {"unpenalized": [0, 1, 2, 7]}),
}


@pytest.mark.parametrize(("X", "y", "penalty", "options"), CASES.values(), ids=CASES)
def test_cross_validation_is_that_of_the_real_rows(X, y, penalty, options, monkeypatch):
    options = {"loss": "gaussian", "folds": FOLDS, "tol": 1e-8} | options
    expected = fl.cross_validate(X, y, penalty, **options)
    monkeypatch.setattr("fusedlogit._engine.condensing._FEWEST_ENTRIES", 0)
    rows = rounds(monkeypatch, lambda plan, posed, *_: posed.store.rows)
    found = fl.cross_validate(X, y, penalty, **options)
    assert max(rows) <= 128
    assert_allclose(found.path.lambdas, expected.path.lambdas, rtol=1e-6)
    assert_allclose(found.path.objective, expected.path.objective, atol=1e-7)
    assert_allclose(found.path.log_likelihood, expected.path.log_likelihood, rtol=1e-5)
    assert_allclose(found.predictions, expected.predictions, atol=1e-4, rtol=0)
    assert_allclose(found.gain, expected.gain, atol=1e-4)


def test_a_path_ends_near_least_squares(monkeypatch):
    monkeypatch.setattr("fusedlogit._engine.condensing._FEWEST_ENTRIES", 0)
    model = fl.path(X + 1e3, y, fl.L2(fl.Grid([1, 1e-12])), loss="gaussian", tol=1e-10)[1]
    expected = np.linalg.lstsq(np.c_[X + 1e3, np.ones(N)], y)[0]
    assert_allclose(np.r_[model.coef, model.intercept], expected, rtol=1e-6)


def test_float32_columns_leave_a_large_response_its_digits(monkeypatch):
    monkeypatch.setattr("fusedlogit._engine.condensing._FEWEST_ENTRIES", 0)
    plain, shifted = (
        fl.cross_validate(X.astype(np.float32), y + level, LASSO, loss="gaussian", folds=FOLDS)
        for level in (0, 1_700_000_050)
    )
    assert_allclose(shifted.mean, plain.mean, rtol=1e-4)
