"""The pure calls on data that need a new basis, an origin, lifting or the method for chains."""

import jax
import numpy as np
import pytest
from convex import Optimum
from numpy.testing import assert_allclose
from problems import quick_jit
from scipy.signal import lfilter

import fusedlogit as fl

rng = np.random.default_rng(0)
N = 120
YEAR, OTHERS = rng.integers(2010, 2021, (N, 1)) * 1.0, rng.normal(size=(N, 4))
# The same span twice: as a user would write it, and well conditioned.
POWERS, TAME = (np.c_[year ** [1, 2, 3], OTHERS] for year in (YEAR, (YEAR - 2015) / 5))
NOISY = TAME[:, 2] + OTHERS[:, 0] + rng.logistic(size=N)
y = (NOISY > 0) * 1.0


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def lasso(strength):
    return fl.L1(strength, weights=np.r_[0, 0, 0, np.ones(4)])


@pytest.mark.slow("none", "lasso")
@pytest.mark.parametrize("penalty", [None, lasso(0.01)], ids=["none", "lasso"])
def test_powers_of_a_year_fit_as_their_span_does(penalty):
    found, expected = (fl.solve(X, y, penalty) for X in (POWERS, TAME))
    assert found.converged
    assert_allclose(found.objective, expected.objective, atol=1e-11)
    assert_allclose(found.decision_function(POWERS), expected.decision_function(TAME), atol=1e-6)
    assert fl.solve(POWERS, y, penalty, init=found, tol=1e-6).steps <= 1


def test_the_new_basis_serves_folds_and_derivatives():
    def held_out(strength, train, X):
        fit = fl.solve(X, y, lasso(strength), weights=train)
        return fl.Logistic()(fit.decision_function(X), y, 1 - train)

    folds = (np.arange(N) % 3 != np.arange(3)[:, None]) * 1.0
    run = quick_jit(jax.vmap(jax.value_and_grad(held_out), (None, 0, None)))
    assert_allclose(run(0.01, folds, POWERS), run(0.01, folds, TAME), rtol=1e-5)


@pytest.mark.slow
def test_a_level_that_a_fold_lacks_gets_no_coefficient_beside_collinear_columns():
    X, folds = np.c_[POWERS, np.arange(N) < 2], np.arange(N) // 40
    options = {"loss": fl.Gaussian(), "unpenalized": [0, 1, 2, 7]}
    cv = fl.cross_validate(X, NOISY, fl.L1(fl.Grid(3)), folds=folds, **options)
    alone = fl.fit(
        X[40:, :7], NOISY[40:], cv.best().penalty, loss="gaussian", unpenalized=[0, 1, 2]
    )
    assert_allclose(cv.predictions[cv.best_index][:40], alone.predict(X[:40, :7]), atol=1e-3)
    fits = jax.vmap(lambda train: fl.solve(X, NOISY, loss=fl.Gaussian(), weights=train))
    assert fits((folds != np.arange(3)[:, None]) * 1.0).coef[0, 7] == 0


def test_lanes_with_data_of_their_own_ignore_its_padding():
    used = (np.arange(N) // 40 == np.arange(3)[:, None]) * 1.0
    fits = quick_jit(
        jax.vmap(lambda X, y, w: fl.solve(X, y, lasso(0), loss=fl.Gaussian(), weights=w).coef)
    )
    found = fits(np.where(used[..., None], TAME, 1e20), np.where(used, NOISY, 1e20), used)
    expected = np.linalg.lstsq(np.c_[TAME, np.ones(N)][:40], NOISY[:40], rcond=None)[0]
    assert_allclose(found[0], expected[:-1], atol=1e-8)


def test_a_huge_constant_goes_to_the_intercept():
    small, penalty, loss = (NOISY + 1e12) - 1e12, fl.L1(0.01), fl.Gaussian()
    expected = fl.solve(TAME, small, penalty, loss=loss)
    raised = fl.solve(TAME, small + 1e12, penalty, loss=loss)
    lowered = fl.solve(TAME, small, penalty, loss=loss, offset=np.full(N, 1e12))
    for found, level in ((raised, 1e12), (lowered, -1e12)):
        assert_allclose(found.coef, expected.coef, atol=1e-9)
        assert_allclose(found.intercept - level, expected.intercept, atol=1e-3)


@pytest.mark.parametrize("call", [fl.solve, fl.fit])
def test_an_offset_that_rules_out_most_rows_leaves_the_others_their_digits(call):
    is_open = np.arange(N) % 3 == 0
    counts, options = np.floor(np.exp(NOISY / 3)) * is_open, {"standardize": False}
    offset, penalty = np.where(is_open, 0.0, -1e20), fl.L2
    found = call(TAME, counts, penalty(0.1 / 3), loss=fl.Poisson(), offset=offset, **options)
    expected = call(TAME[is_open], counts[is_open], penalty(0.1), loss=fl.Poisson(), **options)
    assert_allclose(found.coef, expected.coef, atol=1e-7)


@pytest.mark.slow
def test_overlapping_sets_along_a_path_and_from_a_start():
    sets, strengths = {0: [0, 1, 2], 1: [2, 3], 2: [3, 4, 5]}, [0.15, 0.01]
    path = fl.solve_path(TAME, y, fl.OverlappingGroup(fl.Grid(strengths), sets), max_active=4)
    expected = fl.path(TAME, y, fl.OverlappingGroup(fl.Grid(strengths), sets), standardize=False)
    assert_allclose(path.coef, expected.coef, atol=1e-4)
    is_over = np.count_nonzero(expected.coef, axis=1) > 4
    assert is_over.tolist() == [False, True]
    assert_allclose(path.status, np.where(is_over, fl.Status.MAX_ACTIVE, fl.Status.CONVERGED))
    start = (path.coef[1], path.intercept[1])
    again = fl.solve(TAME, y, fl.OverlappingGroup(0.15, sets), init=start)
    assert_allclose(again.coef, path.coef[0], atol=1e-4)


@pytest.mark.slow
def test_dense_probes_take_few_steps_and_a_hard_case_still_converges():
    own = np.random.default_rng(1)
    X = lfilter([0.1], [1, -0.995], own.normal(size=(40, 1000)), axis=1)
    labels = (own.logistic(size=40) < 3 * X[:, 200:260].mean(axis=1)) * 1.0
    penalty = fl.L1(0.01) + fl.Fused(0.05)
    fit = fl.solve(X, labels, penalty)
    assert fit.steps < 40  # a first-order method takes many hundreds
    Optimum(X, labels, penalty, standardize=False).check(fit)
    X[0] *= 1000  # here Newton's method gives up, and the first-order one takes over
    fit, expected = (fl.solve(X, labels, penalty, solver=s) for s in (None, fl.ProximalGradient()))
    assert fit.converged
    assert fit.steps > 200
    assert_allclose(fit.objective, expected.objective, atol=1e-10)


def test_a_near_sum_of_two_columns_fits_as_its_span_does():
    """The columns' medians lie in different rows, so they are far from that sum."""
    tame = np.c_[OTHERS[:, :2] + 5, TAME[:, 2], OTHERS[:, 2:]]
    X = np.c_[tame[:, :2], tame[:, 0] + tame[:, 1] + 1e-9 * tame[:, 2], tame[:, 3:]]
    assert_allclose(fl.solve(X, y).objective, fl.solve(tame, y).objective, atol=1e-6)


@pytest.mark.slow("Fused", "Smooth")
@pytest.mark.parametrize("kind", [fl.Fused, fl.Smooth])
def test_float32_claims_no_optimum_that_a_flat_direction_hides(kind):
    converged = 0
    for seed in (0, 4, 20, 40, 60, 80, 100, 120, 280):
        rng = np.random.default_rng(seed)
        rho = rng.choice([0, 0.9, 0.999])
        X = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(50, 300)), axis=1)
        y = (rng.logistic(size=50) < 3 * X[:, 50:70].mean(axis=1)) * 1.0
        X *= 10 ** rng.uniform(-1.5, 1.5, 300)
        X[0] *= 100 if seed % 20 == 0 else 1
        X = X.astype(np.float32)
        penalty = fl.L1(10 ** rng.uniform(-4, -1)) + kind(10 ** rng.uniform(-4, 0))
        if (found := fl.solve(X, y, penalty)).converged:
            X, coef = X.astype(float), np.asarray(found.coef, float)
            objective = fl.Logistic()(X @ coef + float(found.intercept), y) + penalty(coef)
            assert objective - fl.fit(X, y, penalty).objective < 1e-5
            converged += 1
    assert converged >= 2
