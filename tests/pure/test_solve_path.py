"""`solve_path` against the optimality conditions, `path` and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from convex import Optimum
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    CHAINS,
    FOLDS,
    OFFSET,
    VERY_WIDE,
    WEIGHTS,
    WIDE,
    Kronecker,
    N,
    SeparableLasso,
    X,
    Y,
    quick_jit,
)
from scipy.special import expit

import fusedlogit as fl

y = Y["logistic"]
STRENGTHS = np.geomspace(0.25, 0.02, 30)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def violation(X, residuals, coef, strengths):
    """Of the lasso's optimality conditions, at the worst feature and point."""
    gradient, strengths = residuals @ X, np.asarray(strengths)[:, None]
    return np.max(np.abs(gradient + strengths * np.sign(coef)) - strengths * (coef == 0))


@pytest.mark.slow
def test_cross_validation_by_vmap_and_its_gradient():
    masks = (FOLDS != np.arange(3)[:, None]) * WEIGHTS

    def held_out(strengths, X, train):
        penalty = fl.L1(fl.Grid(strengths))
        # Differences need fits far more accurate than their step.
        fits = fl.solve_path(X, y, penalty, weights=train, standardize=True, tol=1e-11)
        eta = fits.decision_function(X)
        return jax.vmap(lambda row: fl.Logistic()(row, y, train == 0))(eta).sum(), (fits, eta)

    run = quick_jit(jax.vmap(jax.value_and_grad(held_out, (0, 1, 2), True), (None, None, 0)))
    shuffled = np.random.default_rng(0).permutation(STRENGTHS)
    (_, (fits, eta)), gradients = jax.device_get(run(shuffled, VERY_WIDE, masks))
    assert fits.converged.all() and fits.coef.shape == (3, 30, 4200)
    assert_array_equal(fits.lambdas[1], shuffled)
    for fold, shares in enumerate(masks / masks.sum(1, keepdims=True)):
        scale = np.sqrt(shares @ (VERY_WIDE - shares @ VERY_WIDE) ** 2)
        assert_allclose(
            eta[fold], fits.coef[fold] @ VERY_WIDE.T + fits.intercept[fold, :, None], atol=1e-9
        )
        residuals = shares * (expit(eta[fold]) - y)
        assert violation(VERY_WIDE / scale, residuals, fits.coef[fold], shuffled) < 1e-9

    inputs, rng = (shuffled, VERY_WIDE, masks), np.random.default_rng(1)
    for i, gradient in enumerate(gradients):
        change = inputs[i] * rng.normal(size=inputs[i].shape)
        above, below = (
            run(*(x + step * change if j == i else x for j, x in enumerate(inputs)))[0][0].sum()
            for step in (1e-7, -1e-7)  # a longer step crosses a kink of one of the 90 fits
        )
        assert np.sum(gradient * change) == pytest.approx(float(above - below) / 2e-7, rel=1e-5)


@pytest.mark.slow
def test_a_point_that_outgrows_max_active_says_so():
    penalty = fl.ElasticNet(fl.Grid(np.geomspace(30, 0.2, 12)), 0.03)
    same = {"loss": fl.Gaussian()}
    whole = fl.solve_path(VERY_WIDE, Y["gaussian"], penalty, **same)
    sizes = np.count_nonzero(whole.coef, axis=1)
    assert whole.converged.all() and sizes[-1] > 384  # beyond the first stage's capacity
    residuals = (whole.decision_function(VERY_WIDE) - Y["gaussian"]) / N
    ridge = 0.97 * whole.lambdas[:, None] * whole.coef
    pulls = np.c_[residuals, ridge], np.r_[VERY_WIDE, np.eye(4200)]
    assert violation(pulls[1], pulls[0], whole.coef, 0.03 * whole.lambdas) < 1e-4

    limited = fl.solve_path(VERY_WIDE, Y["gaussian"], penalty, max_active=40, **same)
    assert_array_equal(limited.status, np.where(sizes > 40, fl.Status.MAX_ACTIVE, 0))
    assert_allclose(limited.objective[sizes <= 40], whole.objective[sizes <= 40], atol=1e-7)
    assert np.isfinite(limited.coef).all()


GRID = fl.Grid(5, 0.3)
PATHS = {
    "multinomial-groups": (
        VERY_WIDE,
        "multinomial",
        fl.SparseGroup(GRID, 0.3, np.arange(4200) // 3),
        {},
    ),
    "cox-unpenalized": (VERY_WIDE, "cox", fl.L1(GRID, np.arange(4200) > 1), {}),
    "l2e-pilot": (VERY_WIDE, "l2e", fl.L1(fl.Grid(5, 0.6)), {}),
    "poisson-offset": (X, "poisson", fl.L1(GRID) + fl.Bounds(0), {"offset": OFFSET}),
    "smooth-sets": (np.tile(WIDE, 3), "logistic", fl.L1(GRID) + fl.Smooth(0.1), {}),
    "own-separable": (np.tile(WIDE, 3), "gaussian", SeparableLasso(GRID), {}),
    "fused": (X, "gaussian", fl.Fused(GRID, CHAINS), {}),
    "ridge": (X, "logistic", fl.Smooth(fl.Grid(5), CHAINS) + fl.L2(0.01), {}),
}
LOSSES = {"multinomial": fl.Multinomial(n_classes=3), "cox": fl.Cox(), "l2e": fl.L2E()}
LOSSES |= {"poisson": fl.Poisson(), "logistic": fl.Logistic(), "gaussian": fl.Gaussian()}


@pytest.mark.parametrize("name", PATHS)
@pytest.mark.slow(
    "cox-unpenalized", "fused", "multinomial-groups", "poisson-offset", "l2e-pilot", "smooth-sets"
)
def test_an_automatic_grid_and_its_fits_are_those_of_path(name):
    data, loss, penalty, same = PATHS[name]
    same = same | {"loss": LOSSES[loss], "standardize": True, "weights": WEIGHTS}
    found = quick_jit(lambda data: fl.solve_path(data, Y[loss], penalty, **same))(data)
    expected = fl.path(data, Y[loss], penalty, **same)
    assert found.converged.all() and found.coef[-1].any()
    assert_allclose(found.lambdas, expected.lambdas, rtol=1e-5)
    assert_allclose(found.objective, expected.objective, atol=1e-5)
    eta = found.decision_function(data, offset=same.get("offset"))[-1]
    assert_allclose(eta, expected[4].decision_function(data, offset=same.get("offset")), atol=5e-3)


@pytest.mark.slow
def test_an_axis_of_the_loss():
    found = fl.solve_path(X, y, fl.L1(0.02), loss=fl.L2E(fl.Grid([0.8, 1.0])))
    expected = fl.path(X, y, fl.L1(0.02), loss=fl.L2E(fl.Grid([0.8, 1.0])), standardize=False)
    assert_allclose(found.objective, expected.objective, atol=1e-7)


@pytest.mark.slow
def test_a_sparse_matrix_and_the_gradient_in_its_entries():
    dense = VERY_WIDE * (VERY_WIDE > 1)
    sparse = BCOO.fromdense(dense, nse=np.count_nonzero(dense) + 5)

    def total(entries):
        given = BCOO((entries, sparse.indices), shape=dense.shape)
        fit = fl.solve(given, y, fl.L1(0.05))
        return fit.objective, (fit, fit.decision_function(given))

    slopes, (fit, eta) = quick_jit(jax.grad(total, has_aux=True))(sparse.data)
    assert_allclose(eta, dense @ fit.coef + fit.intercept, atol=1e-10)
    residual = (expit(eta) - y) / N
    assert violation(dense, residual[None], fit.coef[None], [0.05]) < 1e-8
    assert_allclose(slopes[:-5], np.outer(residual, fit.coef)[dense != 0], atol=1e-7)
    model = fl.fit(sparse, y, fl.L1(0.05), standardize=False)
    assert model.objective == pytest.approx(float(fit.objective), abs=1e-9)


@pytest.mark.slow
def test_a_matrix_that_is_never_formed():
    rng = np.random.default_rng(0)
    matrix = Kronecker(rng.normal(1, 1, (6, 60)), rng.normal(size=(10, 70)))
    dense, penalty = np.kron(matrix.left, matrix.right), fl.L1(fl.Grid([0.2, 0.08]))
    expected = fl.cross_validate(dense, y, penalty, folds=FOLDS)
    cv = fl.cross_validate(matrix, y, penalty, folds=FOLDS)
    assert_allclose(cv.mean, expected.mean, atol=1e-3)
    assert_allclose(
        cv.best().predict_proba(matrix), expected.best().predict_proba(dense), atol=1e-3
    )
    found = fl.solve_path(matrix, y, penalty, standardize=True)
    assert_allclose(found.objective, expected.path.objective, atol=1e-6)
    assert_allclose(found.decision_function(matrix), found.decision_function(dense), atol=1e-10)


class Ista(fl.Solver):
    length: float = 0.2

    def step(self, problem, point, state, goal):
        step = self.length / (1 + goal.damping) / problem.metric
        return problem.prox(point.theta - step * point.gradient, step), state


def test_a_users_solver_gets_paths_and_derivatives():
    def objective(strength):
        fit = fl.solve(X, y, fl.L1(strength), solver=Ista())
        return fit.objective, fit

    slope, fit = quick_jit(jax.grad(objective, has_aux=True))(0.03)
    Optimum(X, y, fl.L1(0.03), standardize=False).check(fit)
    assert slope == pytest.approx(np.abs(fit.coef).sum())
    model = fl.path(X, y, fl.L1(fl.Grid([0.1, 0.03])), solver=Ista(), standardize=False)[1]
    assert model.objective == pytest.approx(float(fit.objective), abs=1e-6)


def test_a_loss_that_closes_over_a_traced_value():
    def coef(scale):
        class Scaled(fl.Loss):
            def __call__(self, eta, y, weights=None):
                return scale * jnp.average((y - eta) ** 2, weights=weights) / 2

        return fl.solve(X, Y["gaussian"], fl.L2(0.3), loss=Scaled()).coef

    centred = X - X.mean(0)
    for scale, found in zip((1, 3), quick_jit(jax.vmap(coef))(np.array([1.0, 3.0])), strict=True):
        system = centred.T @ centred / N + 0.3 / scale * np.eye(8)
        assert_allclose(found, np.linalg.solve(system, centred.T @ Y["gaussian"] / N), atol=1e-8)


def test_throw_raises_for_a_failed_fit_even_if_only_its_gradient_is_used():
    with pytest.raises(RuntimeError, match="max_steps"):
        fl.solve(X, y, fl.L1(0.001), max_steps=1, throw=True)
    slope = quick_jit(jax.grad(lambda s, y: fl.solve(X, y, fl.L1(s), throw=True).coef[0]))
    assert slope(0.02, y) < 0
    with pytest.raises((RuntimeError, ValueError), match="no finite optimum"):
        slope(0.02, 0 * y).block_until_ready()


def test_a_response_with_one_class_has_no_finite_optimum():
    assert fl.solve(X, 0 * y, fl.L1(0.02)).status == fl.Status.SEPARATED


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((y, fl.L1(0.1)), {}, "exactly one Grid"),
        ((y, fl.L1() + fl.L2()), {}, "l1.strength, l2.strength"),
        ((y, fl.L1()), {"max_active": 0}, "max_active"),
        ((Y["multinomial"] + 1, fl.L1()), {"loss": LOSSES["multinomial"]}, "0 to 2"),
    ],
)
def test_bad_arguments_are_named(arguments, options, message):
    with pytest.raises(fl.InputError, match=message):
        fl.solve_path(X, *arguments, **options)


def test_the_everyday_calls_refuse_a_traced_grid():
    with pytest.raises(fl.InputError, match="solve_path"):
        jax.jit(lambda values: fl.path(X, y, fl.L1(fl.Grid(values))))(STRENGTHS)
