"""The pure layer: singular problems, statuses, starts and λmax."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from convex import Optimum
from numpy.testing import assert_allclose
from problems import CHAINS, FOLDS, GROUPS, OFFSET, WEIGHTS, N, P, X, Y, compilations, quick_jit
from scipy.optimize import linprog
from scipy.special import expit

import fusedlogit as fl

y = Y["logistic"]


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def test_new_values_compile_nothing():
    fl.solve(X, y, fl.L1(0.02))
    with compilations() as compiled:
        fit = fl.solve(X + 1, 1 - y, fl.L1(0.05), weights=WEIGHTS, offset=OFFSET, tol=1e-9)
    assert compiled == []
    Optimum(X + 1, 1 - y, fl.L1(0.05), weights=WEIGHTS, offset=OFFSET, standardize=False).check(fit)


def test_statuses():
    stopped = fl.solve(X, y, fl.L1(0.001), max_steps=1)
    assert (stopped.status, stopped.steps, stopped.converged) == (fl.Status.MAX_STEPS, 1, False)
    spoilt = np.where(np.arange(N) == 3, np.nan, 1.0)
    for X_, weights in ((X * spoilt[:, None], None), (X, spoilt), (X, np.zeros(N))):
        assert fl.solve(X_, y, fl.L1(0.02), weights=weights).status == fl.Status.NOT_FINITE
    assert fl.solve(X, X[:, 0] > -1, fl.L1(0.0)).status == fl.Status.SEPARATED


def test_a_start_at_the_optimum_takes_no_step():
    fit = fl.solve(X, y, fl.L1(0.02))
    again = fl.solve(X, y, fl.L1(0.02), init=fit, tol=1e-9)
    assert fit.steps > 0 and again.steps == 0
    assert again.intercept == pytest.approx(float(fit.intercept))


@pytest.mark.parametrize("extreme", [1e8, 1e200])
@pytest.mark.parametrize("kept", [50, 25])
def test_rows_without_weight_may_hold_anything(extreme, kept):
    used = np.arange(N) < kept
    fit = fl.solve(np.where(used[:, None], X, extreme), y, fl.L1(0.02), weights=used)
    Optimum(X[used], y[used], fl.L1(0.02), standardize=False).check(fit)


def test_separation_agrees_with_linear_programming():
    rng = np.random.default_rng(0)
    designs = rng.normal(size=(120, 24, 4))
    designs[::2, :, 3] = rng.random((60, 24)) < 0.15
    labels = (rng.random((120, 24)) < expit(1.5 * designs.sum(axis=2))) * 1.0
    status = np.asarray(quick_jit(jax.vmap(lambda X, y: fl.solve(X, y).status))(designs, labels))

    def separable(X, y):
        margins = np.c_[X, np.ones(len(X))] * (2 * y - 1)[:, None]
        return linprog(-margins.sum(0), -margins, np.zeros(len(X)), bounds=(-1, 1)).fun < -1e-7

    expected = np.array([separable(*pair) for pair in zip(designs, labels, strict=True)])
    assert 20 < expected.sum() < 100
    np.testing.assert_array_equal(
        status, np.where(expected, fl.Status.SEPARATED, fl.Status.CONVERGED)
    )


def test_derivatives_with_duplicated_columns_are_of_minimum_norm():
    def coef(response):
        return fl.solve(np.c_[X, X[:, :2]], response, loss=fl.Gaussian()).coef

    expected = np.linalg.pinv(np.c_[X, X[:, :2]] - np.r_[X.mean(0), X.mean(0)[:2]])
    for jacobian in (jax.jacfwd, jax.jacrev):
        assert_allclose(quick_jit(jacobian(coef))(Y["gaussian"]), expected, atol=1e-8)


def test_derivatives_of_the_unpenalized_multinomial_ignore_class_shifts():
    def coef(weights):
        return fl.solve(X, np.eye(3)[Y["multinomial"]], loss=fl.Multinomial(), weights=weights).coef

    run = quick_jit(lambda weights: (coef(weights), jax.jacrev(coef)(weights)))
    slope = np.asarray(run(WEIGHTS)[1]) @ OFFSET
    expected = np.asarray(run(WEIGHTS + 1e-4 * OFFSET)[0] - run(WEIGHTS - 1e-4 * OFFSET)[0]) / 2e-4
    assert_allclose(slope.sum(axis=1), 0, atol=1e-8)
    assert_allclose(slope, expected - expected.mean(axis=1, keepdims=True), atol=1e-5)


def test_second_derivatives_of_the_ridge_in_reverse_mode():
    centred = X - X.mean(0)
    inverse = np.linalg.inv(centred.T @ centred / N + 0.3 * np.eye(P))
    expected = 2 * inverse @ inverse @ inverse @ centred.T @ Y["gaussian"] / N

    def total(strength):
        return fl.solve(X, Y["gaussian"], fl.L2(strength), loss=fl.Gaussian()).coef.sum()

    assert quick_jit(jax.grad(jax.grad(total)))(0.3) == pytest.approx(expected.sum(), rel=1e-8)


@pytest.mark.slow
def test_float32_gradients_of_a_whole_penalty_over_folds():
    def held_out(penalty, train):
        fit = fl.solve(X, y, penalty, weights=train)
        return fl.Logistic()(X @ fit.coef + fit.intercept, y, 1 - train)

    masks = (FOLDS != np.arange(3)[:, None]) * 1.0
    expected = [
        (held_out(fl.L1(0.020001), train) - held_out(fl.L1(0.019999), train)) / 2e-6
        for train in masks
    ]
    with jax.enable_x64(False):
        penalty = fl.L1(jnp.asarray(0.02), jnp.ones(P))
        slopes = quick_jit(jax.vmap(eqx.filter_grad(held_out), (None, 0)))(penalty, masks)
    assert_allclose(slopes.strength, expected, rtol=2e-3, atol=2e-3)
    assert_allclose(np.sum(np.asarray(slopes.weights), 1), 0.02 * np.asarray(slopes.strength), 1e-3)


def test_lambda_max_of_the_lasso_and_its_gradient():
    v = np.linspace(0.5, 2, P)
    pulls = np.abs(X.T @ (WEIGHTS * (y - np.average(y, weights=WEIGHTS)))) / WEIGHTS.sum() / v
    top = jax.value_and_grad(lambda v: fl.lambda_max(X, y, fl.L1(weights=v), weights=WEIGHTS))
    found, gradient = quick_jit(top)(v)
    assert found == pytest.approx(pulls.max(), rel=1e-10)
    assert_allclose(gradient, -np.where(pulls == pulls.max(), pulls / v, 0), atol=1e-7)


@pytest.mark.parametrize(
    "build",
    [
        lambda s: fl.SparseGroup(s, 0.3, GROUPS),
        lambda s: fl.L1(s) + fl.Fused(0.05, CHAINS),
    ],
)
def test_lambda_max_is_where_selection_begins(build):
    top = float(fl.lambda_max(X, y, build(None), offset=OFFSET))
    for factor, selects in ((1.001, False), (0.99, True)):
        optimum = Optimum(X, y, build(factor * top), offset=OFFSET, standardize=False)
        assert (np.abs(optimum.coef).max() > 1e-5) == selects


@pytest.mark.parametrize("penalty", [fl.L2(), fl.Fused() + fl.Bounds(0), fl.ElasticNet(l1_ratio=0)])
def test_lambda_max_refuses_a_penalty_that_selects_nothing(penalty):
    with pytest.raises(fl.InputError, match="selects"):
        fl.lambda_max(X, y, penalty)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": fl.Newton()}, "Newton"),
        ({"solver": fl.MM(), "loss": fl.Poisson()}, "curvature_bound"),
        ({"loss": fl.Multinomial()}, "one-hot"),
        ({"loss": fl.Cox()}, "Surv"),
        ({"weights": -WEIGHTS}, "row 0"),
        ({"offset": OFFSET[1:]}, "offset"),
        ({"init": (np.zeros(3), 0)}, "init"),
        ({"tol": -1}, "tol"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(fl.InputError, match=message):
        fl.solve(X, y, fl.L1(0.1), **options)


@pytest.mark.parametrize("loss", [fl.Logistic(), fl.L2E(), fl.Cox()], ids=repr)
def test_a_loss_refuses_shapes_that_would_broadcast(loss):
    response = Y["cox"] if isinstance(loss, fl.Cox) else y
    with pytest.raises(fl.InputError, match="eta has shape"):
        loss(X[:, :1], response)
    with pytest.raises(fl.InputError, match="weights has shape"):
        loss(X[:, 0], response, WEIGHTS[:, None])


def test_events_must_be_zero_or_one():
    with pytest.raises(fl.InputError, match="events of 0 and 1"):
        fl.solve(X, fl.Surv(Y["cox"].time, Y["cox"].event + 1), fl.L1(0.02), loss=fl.Cox())


def test_a_negative_strength_that_is_traced_is_not_finite():
    fits = jax.vmap(lambda strength: fl.solve(X, y, fl.L1(strength)))(jnp.array([-0.02, 0.02]))
    assert fits.status.tolist() == [fl.Status.NOT_FINITE, fl.Status.CONVERGED]
