"""Nearly collinear float32 columns, against the closed form of ridge regression."""

import jax
import numpy as np
import pytest
import scipy.sparse
from problems import FOLDS, WIDE, N, X

import fusedlogit as fl
from fusedlogit._data import prepare
from fusedlogit._workflows.precision import precision_for

SMALL, NOISE = np.random.default_rng(0).normal(size=(2, N))
y = SMALL + 0.3 * NOISE
STRENGTH = 1e-11
OPTIONS = {"loss": fl.Gaussian(), "standardize": False}


def with_near_copy(distance):
    return np.c_[X[:, :-1], X[:, 0] + distance * SMALL].astype(np.float32)


def ridge(features, rows=slice(None)):
    """The lowest objective on some rows, and every row's prediction."""
    Z = features - features[rows].mean(axis=0, dtype=float)
    n, p = Z[rows].shape
    stacked = np.r_[Z[rows], np.sqrt(n * STRENGTH) * np.eye(p)]
    coef, squares = np.linalg.lstsq(stacked, np.r_[y[rows] - y[rows].mean(), np.zeros(p)])[:2]
    return squares[0] / (2 * n), Z @ coef + y[rows].mean()


@pytest.mark.parametrize("distance", [0.03, 1e-3, 1e-5])
def test_fits_reach_the_optimum(distance):
    features = with_near_copy(distance)
    model = fl.fit(features, y, fl.L2(STRENGTH), **OPTIONS)
    assert model.converged and model.objective == pytest.approx(ridge(features)[0], abs=1e-5)


def test_paths_and_folds_reach_the_optimum():
    features = with_near_copy(1e-3)
    cv = fl.cross_validate(features, y, fl.L2(fl.Grid([1e-3, STRENGTH])), folds=FOLDS, **OPTIONS)
    assert cv.path.objective[1] == pytest.approx(ridge(features)[0], abs=1e-6)
    expected = ridge(features, FOLDS != 0)[1]
    assert cv.predictions[1, FOLDS == 0] == pytest.approx(expected[FOLDS == 0], abs=5e-3)


@pytest.mark.parametrize("distance", [1, 0.03, 1e-3, 1e-4, 1e-5])
def test_solve_reaches_the_optimum_or_says_that_it_has_not(distance):
    features = with_near_copy(distance)
    with jax.enable_x64(False):
        fit = fl.solve(features, y, fl.L2(STRENGTH), **OPTIONS)
    assert bool(fit.converged) == (float(fit.objective) < ridge(features)[0] + 2e-5)
    assert fit.converged or distance < 0.01


@pytest.mark.parametrize(
    ("features", "expected"),
    [
        (X, np.float32),
        (WIDE, np.float32),
        (np.c_[X, X[:, 0], np.ones(N), np.eye(3)[FOLDS]], np.float32),
        (scipy.sparse.csc_array(with_near_copy(1e-3)), np.float64),
        (WIDE[:, :5] @ WIDE[:5] + 1e-3 * WIDE, np.float64),
    ],
    ids=["tall", "wide", "exact copies", "sparse near copy", "wide of nearly low rank"],
)
def test_only_nearly_collinear_data_leave_float32(features, expected):
    assert precision_for(prepare(features.astype(np.float32), y, loss="gaussian")) is expected
