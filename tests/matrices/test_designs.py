"""Wide problems, which are solved on working sets, from every kind of design matrix."""

import jax
import numpy as np
import pytest
from convex import Optimum
from numpy.testing import assert_allclose
from problems import FOLDS, WEIGHTS, WIDE, N, Y
from scipy import sparse

import fusedlogit as fl
from fusedlogit._runtime.compiling import Program

P = WIDE.shape[1]
COUNTS = np.clip(np.round(WIDE), 0, 2)
COUNTS[:, 20], COUNTS[:, 21] = 0, 2
LABELS = np.arange(P) // 7
MODELS = {
    "logistic": fl.L1(fl.Grid(6, 0.05)) + fl.Smooth(0.05, edges=np.arange(P).reshape(2, -1).T),
    "multinomial": fl.SparseGroup(fl.Grid(6, 0.2), groups=LABELS % 50),
    "poisson": fl.L1(fl.Grid(6, 0.05)) + fl.Fused(0.02, LABELS),
}


def as_memory_map(folder):
    np.save(folder / "X.npy", COUNTS.astype(np.int8))
    return np.load(folder / "X.npy", mmap_mode="r")


@pytest.mark.parametrize("loss", MODELS)
def test_every_kind_of_matrix_gives_the_optimum(loss, tmp_path):
    options = {"loss": loss, "standardize": True, "weights": WEIGHTS * (np.arange(N) > 2)}
    dense = fl.path(COUNTS, Y[loss], MODELS[loss], **options)
    assert dense.n_selected[0] == 0 and dense.n_selected[-1] > 20
    Optimum(COUNTS, Y[loss], dense[4].penalty, **options).check(dense[4], 1e-6)
    for X in (sparse.csr_array(COUNTS), as_memory_map(tmp_path), np.asfortranarray(COUNTS, int)):
        path = fl.path(X, Y[loss], MODELS[loss], **options)
        assert_allclose(path.lambdas, dense.lambdas, rtol=1e-9)
        assert_allclose(path.objective, dense.objective, atol=1e-6)
        assert_allclose(path.coef, dense.coef, atol=5e-3)


@pytest.mark.parametrize("intercept", [True, False])
def test_folds_of_a_sparse_matrix_are_separate_fits(intercept):
    y, options = Y["gaussian"], {"loss": "gaussian", "intercept": intercept, "unpenalized": [3]}
    cv = fl.cross_validate(
        sparse.csc_matrix(COUNTS), y, fl.ElasticNet(fl.Grid(8)), folds=FOLDS, **options
    )
    assert cv.path.lambdas[-1] == pytest.approx(0.01 * cv.path.lambdas[0])
    train = FOLDS != 1
    alone = Optimum(COUNTS[train], y[train], cv.path[4].penalty, **options)
    assert_allclose(
        cv.predictions[4, ~train], COUNTS[~train] @ alone.coef + alone.intercept, atol=5e-3
    )


def test_a_wide_ridge_grid_spans_the_degrees_of_freedom():
    chosen = fl.select(WIDE, Y["gaussian"], fl.L2(fl.Grid(4)), loss="gaussian")
    spectrum = np.linalg.eigvalsh(np.corrcoef(WIDE.T))
    df = np.sum(spectrum / (spectrum + chosen.path.lambdas[:, None]), axis=1)
    assert_allclose(chosen.df, df, rtol=1e-5)
    assert df[0] < 0.3 and df[-1] > 0.98 * (N - 1)


def test_the_programs_of_the_engine_lower_for_cuda(monkeypatch):
    calls, call = {}, Program.__call__

    def record(program, *arguments):
        calls[program.function, jax.tree.structure(arguments)] = arguments
        return call(program, *arguments)

    monkeypatch.setattr(Program, "__call__", record)
    with pytest.warns(fl.SeparationWarning):
        fl.cross_validate(COUNTS, Y["logistic"], fl.L1(fl.Grid(4)), folds=FOLDS, relax=True)
    fl.select(WIDE, Y["gaussian"], fl.L2(fl.Grid(4)), loss="gaussian")
    assert len({function for function, _ in calls}) >= 4
    with jax.enable_x64(True):
        for (function, _), arguments in calls.items():
            assert jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
