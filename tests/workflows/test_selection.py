"""Relaxed fits, information criteria, approximate leave-one-out and augmented folds."""

import numpy as np
import pytest
import statsmodels.api as sm
from convex import Optimum
from numpy.testing import assert_allclose, assert_array_equal
from problems import CHAINS, FOLDS, WEIGHTS, WIDE, Huber, N, P, X, Y, rounds
from scipy import stats
from scipy.special import expit

import fusedlogit as fl

y = Y["logistic"]
LASSO = fl.ElasticNet(fl.Grid(6, 0.03), 1.0)
SCALED = (X - X.mean(0)) / X.std(0)


def test_a_relaxed_fit_keeps_the_selection_and_the_ridge():
    penalty = fl.ElasticNet(fl.Grid([0.2, 0.1]), 0.7)
    plain, relaxed = (fl.path(X, y, penalty, unpenalized=[0], relax=r) for r in (False, True))
    for before, model, strength in zip(plain, relaxed, [0.2, 0.1], strict=True):
        kept = before.coef != 0
        assert 1 < kept.sum() < P and not model.coef[~kept].any()
        optimum = Optimum(X[:, kept], y, fl.L2(0.3 * strength), unpenalized=[0])
        assert_allclose(model.coef[kept], optimum.coef, atol=1e-3)


@pytest.mark.parametrize(("criterion", "cost"), [("aic", 2), ("bic", np.log(N))])
def test_criteria_count_the_features_of_the_lasso(criterion, cost):
    chosen = fl.select(X, y, LASSO, criterion=criterion)
    path = chosen.path
    eta = path.coef @ X.T + path.intercept[:, None]
    deviance = 2 * np.mean(np.logaddexp(0, eta) - y * eta, axis=1)
    assert_allclose(chosen.df, path.n_selected, atol=1e-6)
    assert_allclose(chosen.scores, deviance + cost * path.n_selected / N, atol=1e-6)
    assert chosen.best_index == chosen.scores.argmin()


@pytest.mark.parametrize("weight", [1 / N, 0.5])
def test_small_weights_do_not_shrink_the_sample(weight):
    chosen = fl.select(X, y, LASSO, weights=np.full(N, weight))
    assert_allclose(chosen.scores, fl.select(X, y, LASSO).scores, atol=1e-6)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.parametrize("kind", [fl.L1, fl.MCP])
def test_a_linear_model_that_nearly_interpolates_is_not_chosen(kind, criterion):
    response = 2 * WIDE[:, 20] + np.random.default_rng(0).normal(size=N)
    chosen = fl.select(
        WIDE, response, kind(fl.Grid(12, 0.01)), loss="gaussian", criterion=criterion
    )
    assert chosen.path.n_selected.max() > N / (2 if kind is fl.L1 else 3)
    assert chosen.best().coef[20] and chosen.best().n_selected <= 10
    assert_array_equal(np.isinf(chosen.scores), chosen.df > N / 2)
    if kind is fl.L1 and criterion == "aic":
        df, squares = chosen.df[1], np.mean((response - chosen.path[1].predict(WIDE)) ** 2)
        assert chosen.scores[1] == pytest.approx(
            np.log(2 * np.pi * squares) + 1 + 2 * df / (N - df - 2)
        )


def test_a_refit_on_wide_data_pays_for_its_search():
    labels = 2 * WIDE[:, 20] > np.random.default_rng(0).logistic(size=N)
    chosen = fl.select(WIDE, labels, fl.L1(fl.Grid(6, 0.3)), relax=True)
    assert np.flatnonzero(chosen.best().coef).tolist() == [20]
    expected = -2 * chosen.best().log_likelihood + np.log(N) + 2 * np.log(WIDE.shape[1])
    assert N * chosen.scores.min() == pytest.approx(expected)


def test_the_relaxed_linear_model_has_the_bic_of_least_squares():
    chosen = fl.select(X, Y["gaussian"], LASSO, loss="gaussian", relax=True)
    for score, model in zip(chosen.scores, chosen.path, strict=True):
        refit = sm.OLS(Y["gaussian"], np.c_[np.ones(N), X[:, model.coef != 0]]).fit()
        assert N * score == pytest.approx(refit.bic - np.log(N), abs=1e-5)


@pytest.mark.parametrize("trim", [0.5, 0.2, 0])
def test_robust_criteria_of_l2e(trim):
    penalty = fl.ElasticNet(fl.Grid([0.15, 0.08, 0.04]), 0.6)
    chosen = fl.select(X, y, penalty, loss="l2e", criterion="robust_bic", trim=trim)
    for model, strength, score in zip(chosen.path, chosen.path.lambdas, chosen.scores, strict=True):
        A = SCALED[:, model.coef != 0]
        df = np.trace(A @ np.linalg.solve(A.T @ A + N * 0.4 * strength * np.eye(A.shape[1]), A.T))
        eta = model.decision_function(X)
        deviances = 2 * (np.logaddexp(0, eta) - y * eta)
        typical = np.median(deviances) if trim == 0.5 else stats.trim_mean(deviances, trim)
        assert model.relaxed and score == pytest.approx(typical + np.log(N) * df / N, abs=1e-5)


def test_the_fused_lasso_counts_its_non_zero_runs():
    penalty = fl.L1(fl.Grid([0.15, 0.05, 0.01])) + fl.Fused(0.1, CHAINS)
    chosen = fl.select(X, Y["poisson"], penalty, loss="poisson")
    coef = chosen.path.coef
    begins = np.c_[np.ones(3, bool), (np.diff(coef) != 0) | (CHAINS[1:] != CHAINS[:-1])]
    assert_allclose(chosen.df, np.sum(begins & (coef != 0), axis=1), atol=1e-6)
    assert np.any(chosen.df < chosen.path.n_selected - 0.5)


def test_a_relaxed_multinomial_has_one_class_less_per_feature():
    chosen = fl.select(X, Y["multinomial"], fl.Group(fl.Grid(4, 0.2)), relax=True)
    assert_allclose(chosen.df, 2 * chosen.path.n_selected, atol=1e-6)


@pytest.mark.parametrize("loss", ["logistic", "gaussian", "huber"])
def test_approximate_leave_one_out_is_one_newton_step(loss):
    response = y if loss == "logistic" else Y["gaussian"]
    penalty = fl.ElasticNet(fl.Grid([0.1, 0.03]), 0.8)
    cv = fl.cross_validate(
        X, response, penalty, loss=Huber() if loss == "huber" else loss,
        folds="approx_loo", weights=WEIGHTS, standardize=False,
    )  # fmt: skip
    for model, strength, found in zip(cv.path, cv.path.lambdas, cv.predictions, strict=True):
        A, eta = np.c_[np.ones(N), X[:, model.coef != 0]], model.decision_function(X)
        slope, bend = {
            "logistic": (expit(eta) - response, expit(eta) * expit(-eta)),
            "gaussian": (eta - response, np.ones(N)),
            "huber": (np.clip(eta - response, -1, 1), np.abs(eta - response) < 1),
        }[loss]
        ridge = np.diag(np.arange(A.shape[1]) > 0) * 0.2 * strength * WEIGHTS.sum()
        for row in range(N):
            others = WEIGHTS * bend * (np.arange(N) != row)
            step = np.linalg.solve(A.T * others @ A + ridge, A[row] * WEIGHTS[row] * slope[row])
            assert found[row] == pytest.approx(eta[row] + A[row] @ step, abs=1e-6)


@pytest.mark.parametrize("loss", ["cox", "multinomial"])
def test_approximate_leave_one_out_is_refused_by_name(loss):
    with pytest.raises(fl.InputError, match=f"approx_loo.*{loss}"):
        fl.cross_validate(X, Y[loss], fl.L1(), folds="approx_loo")


def test_augment_replaces_each_training_set_and_sees_no_other_rows():
    labels, seen = np.array(["no", "yes"])[y.astype(int)], []

    def augment(X, y, weights, seed):
        made = np.r_[X, X[:4] + np.random.default_rng(seed).normal(size=(4, P))]
        seen.append((made, np.r_[y, y[:4]], np.r_[weights, np.full(4, 3.0)]))
        return seen[-1]

    cv = fl.cross_validate(X, labels, LASSO, folds=FOLDS, weights=WEIGHTS, augment=augment)
    model = cv.path[3]
    optima = [Optimum(A, 1.0 * (b == "yes"), model.penalty, weights=w) for A, b, w in seen]
    assert len(seen) == 4
    optima[0].check(model, 1e-6)
    for fold, optimum in enumerate(optima[1:]):
        test = fold == FOLDS
        assert_allclose(seen[fold + 1][0][:-4], X[~test])
        assert_allclose(
            cv.predictions[3, test], X[test] @ optimum.coef + optimum.intercept, atol=2e-3
        )


@pytest.mark.parametrize(
    ("augment", "message"),
    [
        (lambda X, y, w, seed: (X, y), "three"),
        (lambda X, y, w, seed: (X[:, 1:], y, w), "augment.*columns"),
        (lambda X, y, w, seed: (X, y[1:], w), "augment"),
        (lambda X, y, w, seed: (X * np.nan, y, w), "augment"),
        (lambda X, y, w, seed: (X, y, 0 * w), "augment"),
        (lambda X, y, w, seed: (X, 0 * y, w), "augment.*one"),
    ],
)
def test_bad_augmented_sets_are_refused(augment, message):
    with pytest.raises(fl.InputError, match=message):
        fl.cross_validate(X, y, LASSO, augment=augment)


@pytest.mark.parametrize("options", [{"criterion": "cp"}, {"trim": 0.7}])
def test_bad_criteria_are_refused(options):
    with pytest.raises(fl.InputError, match=next(iter(options))):
        fl.select(X, y, LASSO, **options)


@pytest.mark.slow
def test_robust_bic_finds_the_true_features_on_the_default_grid():
    data = fl.datasets.simulate_clustered_outliers()
    penalty = fl.ElasticNet(fl.Grid(8), l1_ratio=0.6)
    model = fl.select(data.X, data.y, penalty, loss="l2e", criterion="robust_bic").best()
    assert np.count_nonzero(model.coef[:50]) >= 45 and model.n_selected < 80


@pytest.mark.parametrize("ridge", [0.1, fl.Grid([0.01, 0.1])], ids=["one axis", "two axes"])
def test_max_features_solves_its_path_once(ridge, monkeypatch):
    penalty = fl.L2(ridge) + fl.L1(fl.Grid(np.geomspace(0.001, 0.5, 30)))
    fits = rounds(monkeypatch, lambda plan, posed, round_, *_: round_.due.sum())
    short, spent = fl.path(X, Y["logistic"], penalty, max_features=2), sum(fits)
    whole = fl.path(X, Y["logistic"], penalty)
    assert spent <= sum(fits) - spent and short.shape[-1] < 30
    assert_allclose(short.objective, whole.objective[..., -short.shape[-1] :], atol=1e-9)
    assert_allclose(short.coef, whole.coef[..., -short.shape[-1] :, :], atol=1e-9)
