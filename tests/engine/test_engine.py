"""The quick methods of grids reach the optimum alone, on problems that are hard for them."""

import jax
import numpy as np
import pytest
from problems import WIDE, Y, rounds
from problems import X as SMALL
from scipy.sparse import csr_array
from scipy.special import expit

import fusedlogit as fl
from fusedlogit._engine import strategy
from fusedlogit._problem.robust_start import pilot_weights
from fusedlogit._solvers.dense import inverse


def correlated(n, p, correlation):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    y = rng.random(n) < expit(X[:, :28:4] @ [1, -1, 1, 1, -1, 1, -1])
    X[:, 7] = X[:, 6]
    return X, y


@pytest.fixture
def methods(monkeypatch):
    """The name of the method of every round."""
    return rounds(monkeypatch, lambda plan, *_: type(plan.solver).__name__)


@pytest.mark.parametrize(
    ("method", "n", "p"), [("CoordinateDescent", 300, 28), ("QuasiNewton", 2400, 60)]
)
def test_every_fold_meets_the_optimality_conditions(methods, method, n, p, monkeypatch):
    monkeypatch.setattr(strategy, "_MOST_GRAM_UNKNOWNS", 400 * (method == "QuasiNewton"))
    X, y = correlated(n, p, 0.95)
    folds = np.arange(n) % 3
    X[:, 3] = np.arange(n) == 5  # constant without the last fold
    cv = fl.cross_validate(X, y, fl.L1(fl.Grid(40)), folds=folds, standardize=False)
    assert set(methods) == {method}
    for strength, model in zip(cv.path.lambdas, cv.path, strict=True):
        gradient = (expit(X @ model.coef + model.intercept) - y) @ X / n
        excess = np.abs(gradient + strength * np.sign(model.coef)) - strength * (model.coef == 0)
        assert excess.max() < 1e-5
    alone = fl.fit(X, y, cv.path[30].penalty, weights=folds != 2, standardize=False)
    held_out = X[folds == 2] @ alone.coef + alone.intercept
    np.testing.assert_allclose(cv.predictions[30][folds == 2], held_out, atol=2e-3)


def test_no_step_runs_away_where_the_loss_is_flat():
    table = fl.datasets.load_wdbc()
    rng, rows = np.random.default_rng(0), np.arange(len(table))
    pairs = [np.split(rng.permutation(rows)[:120], [40 + size]) for size in range(30)]
    cv = fl.cross_validate(table, "diagnosis", fl.L1(fl.Grid(10, min_ratio=0.05)), folds=pairs)
    assert not cv.fold_status.any()
    assert cv.fold_scores.max() < 2  # the deviance of the empty model is 1.3


def test_working_sets_grow_when_features_enter_through_their_neighbours(methods, monkeypatch):
    monkeypatch.setattr(strategy, "_FEW_ROWS", 0)
    data = fl.datasets.simulate_copy_number(57, 1000)
    penalty = fl.L1(fl.Grid(20, min_ratio=0.05)) + fl.Smooth(fl.Grid([5, 10, 20]), data.chains)
    assert fl.path(data.X, data.y, penalty).converged.all()
    assert len(methods) <= 10  # for three rows of the grid


def test_a_small_sparse_matrix_is_solved_as_a_dense_one(monkeypatch):
    stores = rounds(monkeypatch, lambda _, data, *__: type(data.store).__name__)
    X, y, penalty = WIDE * (np.abs(WIDE) > 1.5), Y["logistic"], fl.L1(fl.Grid(3, 0.3))
    as_sparse = fl.path(csr_array(X), y, penalty)
    monkeypatch.setattr(strategy, "_SPARSE_COST", 25)
    np.testing.assert_allclose(fl.path(csr_array(X), y, penalty).coef, as_sparse.coef, atol=1e-4)
    assert (stores[0], stores[-1]) == ("Compressed", "Dense")


@pytest.mark.parametrize("size", [1, 8, 9])
def test_inverses_of_a_batch(size):
    roots = np.random.default_rng(size).normal(size=(3, size, 2 * size))
    matrices = roots @ roots.transpose(0, 2, 1)
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(inverse))(matrices)
    np.testing.assert_allclose(found, np.linalg.inv(matrices), atol=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_solve_and_the_engine_find_the_same_central_rows(seed):
    rng = np.random.default_rng(seed)
    block = np.vstack([rng.normal(size=(3, 90)) * [[1e-6], [1], [1e9]], rng.poisson(0.4, (2, 90))])
    y, weights, rows = rng.random(90) < 0.4, rng.integers(0, 3, 90) * 1.0, np.arange(90)

    def central(block, y, weights):
        return pilot_weights(lambda function: function(block), [rows], y * 1.0, weights[None])

    with jax.enable_x64(True):
        kept = np.asarray(jax.jit(central)(block, y, weights))
    np.testing.assert_array_equal(kept, central(block, y, weights))
    assert 0.6 < np.sum(kept) / weights.sum() < 0.85


def test_an_l2e_path_goes_on_after_a_misleading_point():
    rng = np.random.default_rng(5)
    X = rng.normal(size=(100, 8))
    y = X[:, 0] - X[:, 1] + rng.logistic(size=100) > 0
    X[:, 2] = X[:, 0] + 1e-3 * rng.normal(size=100)
    assert fl.path(X, y, fl.L1(fl.Grid(np.geomspace(0.1, 1e-6, 10))), loss="l2e").converged.all()


def test_one_method_hands_its_solutions_to_another():
    ridge = fl.L2(0.1)
    relaxed = fl.fit(SMALL, Y["logistic"], ridge, relax=True)
    np.testing.assert_allclose(relaxed.coef, fl.fit(SMALL, Y["logistic"], ridge).coef, atol=1e-7)
    groups = fl.Group(fl.Grid([0.05, 0.02]), groups=np.arange(8) % 3)
    one, other = (fl.path(SMALL, Y["l2e"], groups, loss="l2e", solver=s) for s in (None, fl.MM()))
    np.testing.assert_allclose(one.objective, other.objective, atol=1e-6)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [("l2e", fl.L1), ("logistic", fl.L1), ("logistic", lambda s: fl.Group(s, np.arange(28) % 7))],
    ids=["l2e", "lasso", "groups"],
)
@pytest.mark.slow("groups", "lasso")
def test_folds_in_lockstep_find_the_same(loss, penalty, methods, monkeypatch):
    X, y = correlated(300, 28, 0.5)
    arguments = (X, y, penalty(fl.Grid([0.05, 0.02])))
    expected = fl.cross_validate(*arguments, loss=loss, folds=3)
    monkeypatch.setattr(strategy, "_CACHED_ENTRIES", 0)
    found = fl.cross_validate(*arguments, loss=loss, folds=3)
    np.testing.assert_allclose(found.mean, expected.mean, atol=1e-4)
    assert "ActiveSet" not in methods


@pytest.mark.parametrize("unit", [1e-25, 1e30])
def test_screening_holds_in_any_unit_of_the_response(unit):
    X, y = np.c_[WIDE, np.random.default_rng(0).normal(size=(60, 2000))], Y["gaussian"]
    expected, found = (
        fl.path(X, s * y, fl.L1(fl.Grid([0.5 * s, 0.1 * s])), loss="gaussian") for s in (1, unit)
    )
    np.testing.assert_allclose(found.coef / unit, expected.coef, atol=2e-3)


def test_a_bound_next_to_zero_holds_outside_the_working_set():
    penalty = fl.L1(0.3) + fl.Bounds(lower=1e-13)
    assert fl.fit(np.tile(WIDE, 6), Y["gaussian"], penalty, loss="gaussian").coef.min() == 1e-13
