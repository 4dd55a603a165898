"""Columns without a penalty that earlier ones determine, against fits that never had them."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fusedlogit as fl
from fusedlogit._workflows.request import checked_call

N = 60
rng = np.random.default_rng(0)
A, B, C, NOISE = rng.normal(size=(4, N))
Y = A - B + NOISE
X = np.c_[A, B, 3 - A + 2 * B, C, np.full(N, 0.1)]
LEFT_OUT = np.array([False, False, True, False, True])
EXPECTED = np.linalg.lstsq(np.c_[X * ~LEFT_OUT, np.ones(N)], Y)[0][:-1]


class Own(fl.Matrix):
    shape = X.shape

    def columns(self, index):
        return X[:, index]

    def correlate(self, residuals):
        return X.T @ residuals


def aliased(X, y=Y, penalty=None, **options):
    options = {"loss": None if isinstance(y, fl.Surv) else "gaussian"} | options
    return checked_call(X, y, penalty, options)[0].aliased


@pytest.mark.parametrize("kind", ["array", "sparse", "map", "jax", "own"])
def test_later_copies_get_zero_whatever_x_is(kind, tmp_path):
    np.save(tmp_path / "X.npy", X)
    with jax.enable_x64(True):
        given = {
            "array": X,
            "sparse": sparse.csc_array(X),
            "map": np.load(tmp_path / "X.npy", mmap_mode="r"),
            "jax": jax.numpy.asarray(X),
            "own": Own(),
        }[kind]
    with pytest.warns(UserWarning, match="Left out 'x2', 'x4' as aliased"):
        model = fl.fit(given, Y, loss="gaussian")
    assert_allclose(model.coef, EXPECTED, atol=1e-6)
    assert not model.coef[LEFT_OUT].any() and X[:, LEFT_OUT].all()


def test_every_fold_and_grid_point_leaves_them_out():
    options = {"loss": "gaussian", "folds": np.arange(N) % 3, "relax": True, "unpenalized": [0, 1]}
    penalty = fl.L1(fl.Grid([0.1, 0.01]))
    expected = fl.cross_validate(X * ~LEFT_OUT, Y, penalty, **options)
    with pytest.warns(UserWarning, match="'x2', 'x4'"):
        found = fl.cross_validate(X, Y, penalty, **options | {"unpenalized": [0, 1, 2, 4]})
    assert not found.path.coef[:, LEFT_OUT].any()
    assert_allclose(found.predictions, expected.predictions, atol=1e-4)


def test_a_weight_or_strength_of_zero_is_no_penalty():
    for penalty in (fl.L2(0.0), fl.L1(0.1, weights=[0, 0, 0, 1, 0])):
        with pytest.warns(UserWarning, match="aliased"):
            assert_array_equal(aliased(X, penalty=penalty), LEFT_OUT)
    assert not aliased(X, penalty=fl.L2(0.0) + fl.Bounds(0.0)).any()
    assert not aliased(X, penalty=fl.L1(0.1), unpenalized=[0, 1]).any()


def test_what_counts_as_aliased():
    assert not aliased(X[:, :4], intercept=False).any()
    year = rng.integers(1990, 2020, N)[:, None] ** np.arange(1.0, 5)
    assert not aliased(year).any()
    assert not aliased(np.c_[A, A + 1e-3 * B].astype(np.float32)).any()
    with pytest.warns(UserWarning, match="aliased"):
        assert_array_equal(aliased(X.astype(np.float32)), LEFT_OUT)
        assert_array_equal(aliased(X * [1e-200, 1, 1e200, 1, 1]), LEFT_OUT)
        assert_array_equal(aliased(np.c_[1e9 + A, 1e9 + B, A - B]), [0, 0, 1])
        assert_array_equal(aliased(np.c_[A, np.r_[5, A[1:]]], weights=np.arange(N)), [0, 1])
        y = fl.Surv(np.exp(Y), np.ones(N), strata=np.arange(N) % 3)
        assert_array_equal(aliased(np.c_[np.arange(N) % 3, A], y), [1, 0])


def test_more_columns_than_rows_keep_the_first():
    with pytest.warns(UserWarning, match="60 rows cannot determine 200 columns.*give a penalty"):
        assert_array_equal(aliased(rng.normal(size=(N, 200))), np.arange(200) >= N - 1)


def test_a_natural_spline_in_a_cox_model():
    table = pd.DataFrame({"a": A, "time": np.exp(Y), "event": np.arange(N) % 4 > 0})
    with pytest.warns(UserWarning, match=r"cr\(a, df=4\)"):
        model = fl.fit(table, "Surv(time, event) ~ cr(a, df=4)")
    from formulaic import model_matrix

    basis = model_matrix("cr(a, df=4) - 1", table).to_numpy()
    expected = fl.fit(basis[:, :3], fl.Surv(table["time"], table["event"]))
    assert model.converged
    assert_allclose(model.coef, [*expected.coef, 0], atol=1e-5)
