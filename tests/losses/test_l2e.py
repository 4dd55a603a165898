"""Logistic L2E: robustness at default settings, its several minima, and MM."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import X, Y
from scipy.optimize import minimize
from scipy.special import expit

import fusedlogit as fl
from fusedlogit.datasets import (
    simulate_clustered_outliers,
    simulate_outliers,
    simulate_three_clusters,
)

# The published means of the intercept and the coefficients.
ROBUST = [0.002, 1.054, 0.533, 1.069, 2.163]
LIKELIHOOD = {
    (1, 3): [-0.022, 0.732, 0.296, 0.743, 1.662],
    (1, 24): [-0.011, -0.088, -0.431, -0.086, 0.641],
    (20, 3): [-0.122, -0.159, -0.502, -0.157, 0.574],
}


def row_losses(eta, y, w=1.0):
    p = expit(eta)
    return w**2 * (p**2 + (1 - p) ** 2) - 2 * w * np.where(y, p, 1 - p)


def robust_minimum(X, y, w=1.0, ridge=0.0):
    """The minimum that SciPy finds from the true coefficients."""

    def objective(theta):
        return row_losses(X @ theta[1:] + theta[0], y, w).mean() + ridge * theta[1:] @ theta[1:] / 2

    return minimize(objective, [0, 1, 0.5, 1, 2], method="BFGS", jac="3-point", tol=1e-9).x


@jax.jit
def solve_all(X, y, weights, loss):
    return jax.vmap(lambda X, y: fl.solve(X, y, loss=loss, weights=weights))(X, y)


@pytest.mark.parametrize(("count", "location"), LIKELIHOOD)
@pytest.mark.slow("1-3", "1-24")
def test_the_published_table(count, location):
    sets = [simulate_outliers(location=location, seed=seed) for seed in range(1000)]
    X, y = np.stack([data.X for data in sets]), np.stack([data.y for data in sets])
    for loss, published in ((fl.Logistic(), LIKELIHOOD[count, location]), (fl.L2E(), ROBUST)):
        fits = jax.device_get(solve_all(X, y, np.arange(220) < 200 + count, loss))
        assert fits.converged.all()
        assert_allclose(np.c_[fits.intercept, fits.coef].mean(axis=0), published, atol=0.08)


@pytest.mark.parametrize("shape", ["cluster", "scattered", "one axis", "both sides"])
def test_outliers_of_any_shape_do_not_collapse_a_fit(shape):
    for seed in range(10):
        data, rng = simulate_outliers(seed=seed), np.random.default_rng(seed)
        X, y = data.X.copy(), data.y.copy()
        if shape == "scattered":
            X[200:] = rng.uniform(1, 8, (20, 4))
        elif shape == "one axis":
            X[200:] = rng.normal([0, 0, 0, 6], 0.4, (20, 4))
        elif shape == "both sides":
            X[210:], y[210:] = -3, 1
        model = fl.fit(X, y, loss="l2e")
        assert_allclose(np.r_[model.intercept, model.coef], robust_minimum(X, y), atol=1e-4)
        assert model.coef[3] > fl.fit(X, y).coef[3] + 0.5


def test_paths_and_folds_stay_on_the_robust_branch():
    data, folds = simulate_outliers(seed=1), np.arange(220) % 4
    options = {"loss": fl.L2E(fl.Grid([1, 0.9])), "standardize": False}
    cv = fl.cross_validate(
        data.X, data.y, fl.ElasticNet(fl.Grid([1, 0.1, 0.01, 1e-3]), 0), folds=folds, **options
    )
    assert cv.metric == "l2e" and list(cv.path.grid) == ["elastic_net.strength", "loss.w"]
    for column, w in enumerate([1, 0.9]):
        expected = robust_minimum(data.X, data.y, w, 1e-3)
        assert_allclose(cv.path.coef[3, column], expected[1:], atol=2e-3)
        theta = robust_minimum(data.X[folds != 2], data.y[folds != 2], w, 1e-3)
        losses = row_losses(data.X @ theta[1:] + theta[0], data.y, w)
        assert cv.fold_scores[2, 3, column] == pytest.approx(losses[folds == 2].mean(), abs=1e-4)


def test_a_lasso_path_runs_from_the_empty_model_to_a_robust_one():
    data = simulate_outliers(seed=1)
    path = fl.path(data.X, data.y, fl.ElasticNet(fl.Grid(8), 1.0), loss="l2e", standardize=False)
    assert path.lambdas[-1] == pytest.approx(0.02 * path.lambdas[0])
    assert path.n_selected[0] == 0 and path.coef[-1].sum() > 2.5


def test_a_start_at_zero_overrides_the_robust_start():
    data = simulate_outliers(seed=1)
    assert fl.fit(data.X, data.y, loss="l2e", init=(np.zeros(4), 0)).coef.sum() < 1


def test_three_starts_reach_three_minima_on_the_three_clusters():
    data = simulate_three_clusters()
    cluster, found = np.arange(300) // 100, []
    for left_out in (None, 2, 0):
        start = fl.fit(data.X, data.y, fl.L2(0.05), weights=(cluster != left_out) * 1.0)
        if left_out == 0:
            start = (np.array([-5.0, 0]), 26.0)  # a steep wall before the far cluster
        with warnings.catch_warnings(action="ignore", category=fl.SeparationWarning):
            model = fl.fit(data.X, data.y, loss=fl.L2E("estimate"), init=start)
        assert model.status in (fl.Status.CONVERGED, fl.Status.SEPARATED)
        eta = model.decision_function(data.X)
        assert model.objective == pytest.approx(row_losses(eta, data.y, model.loss.w).mean())
        found.append((model.loss.w, model.objective))
    assert_allclose([w for w, _ in found], [1, 2 / 3, 2 / 3], atol=0.08)
    assert np.diff(np.sort([objective for _, objective in found])).min() > 0.005


@pytest.mark.parametrize("penalty", [None, fl.L1(0.01)], ids=["least squares", "proximal"])
def test_mm_never_raises_the_objective(penalty):
    def objective(steps):
        start = (np.linspace(-1, 1, 8), 0.5)
        return fl.solve(
            X, Y["l2e"], penalty, loss=fl.L2E(), solver=fl.MM(), init=start, max_steps=steps
        ).objective

    with jax.enable_x64(True):
        values = np.array([objective(steps) for steps in range(1, 120)])
    assert np.diff(values).max() <= 1e-14 and values[-1] < values[0] - 0.05


@pytest.mark.parametrize("w", [1.0, 0.6, 0.05])
def test_the_curvature_bound_is_the_largest_curvature(w):
    eta = np.linspace(-8, 8, 16001)
    largest = np.diff(row_losses(eta, 1, w), 2).max() / 1e-6
    assert fl.L2E(w).curvature_bound == pytest.approx(largest, rel=1e-4)


@pytest.mark.parametrize("call", [fl.fit, fl.solve])
def test_a_share_too_small_for_the_classes_is_refused(call):
    y = np.arange(60) < 45
    with pytest.raises(fl.InputError, match=r"smallest that works.*0\.501"):
        call(X, y, loss=fl.L2E(0.5))
    with pytest.raises(fl.InputError, match="Grid"):
        call(X, y, loss=fl.L2E([0.8, 0.9]))


@pytest.mark.parametrize("w", [0, 1.5, np.nan, "auto", fl.Grid(5), {}])
def test_a_share_that_is_no_share_is_refused(w):
    with pytest.raises(fl.InputError, match="w must"):
        fl.L2E(w)


@pytest.mark.parametrize(("count", "where"), [(100, "true"), (40, "true"), (100, "askew")])
def test_a_cluster_of_outliers_does_not_collapse_a_wide_fit(count, where):
    """The reference is the minimum that a start from the clean rows' fit reaches."""
    data, penalty = simulate_clustered_outliers(seed=count), fl.ElasticNet(0.015, 0.6)
    X, weights = data.X.copy(), 1.0 * (np.arange(500) < 400 + count)
    if where == "askew":
        X[400:] += np.random.default_rng(0).normal(0, 0.3, 500) + 0.5 * (np.arange(500) // 50 == 1)
    clean = fl.fit(X, data.y, penalty, loss="l2e", weights=1.0 * ~data.outliers)
    found, best = (
        fl.fit(X, data.y, penalty, loss="l2e", weights=weights, init=init) for init in (None, clean)
    )
    assert (found.coef[:50] > 0).sum() >= max(40, (best.coef[:50] > 0).sum() - 3)
    assert np.count_nonzero(found.coef[50:]) <= np.count_nonzero(best.coef[50:]) + 15


def test_the_multinomial_loss_is_its_formula():
    model = fl.fit(X, Y["multinomial"], fl.L2(0.05), loss=fl.L2E(0.9), standardize=False)
    chance = model.predict_proba(X)
    rows = 0.81 * (chance**2).sum(axis=1) - 1.8 * chance[np.arange(len(X)), Y["multinomial"]]
    assert model.objective == pytest.approx(rows.mean() + 0.025 * (model.coef**2).sum(), abs=1e-12)
