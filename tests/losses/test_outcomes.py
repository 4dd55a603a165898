"""Ordered classes, overdispersed counts, several responses, and a user's own fitted fields."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import FOLDS, OFFSET, WIDE, N, Normal, X, Y
from scipy import stats
from scipy.special import expit
from statsmodels.api import GLM, add_constant, families
from statsmodels.discrete.discrete_model import NegativeBinomial
from statsmodels.miscmodels.ordinal_model import OrderedModel

import fusedlogit as fl
from fusedlogit.sklearn import FusedLogitClassifier, FusedLogitRegressor

RANKS, COUNTS, SEVERAL = Y["ordinal"], Y["negative_binomial"], Y["several"]
GRID = fl.L1(fl.Grid([0.3, 0.1, 0.03]))


@pytest.mark.slow
def test_ordinal_matches_statsmodels():
    peer = OrderedModel(RANKS, X, distr="logit").fit(method="newton", disp=False)
    model = fl.fit(X, RANKS, loss="ordinal")
    assert_allclose(model.coef, peer.params[:8], atol=1e-6)
    cuts = peer.model.transform_threshold_params(peer.params)[1:-1]
    assert_allclose(model.loss.cuts, cuts, atol=1e-6)
    assert model.log_likelihood == pytest.approx(peer.llf, abs=1e-8)
    assert_allclose(model.predict_proba(X), peer.predict(X), atol=1e-6)
    assert_array_equal(model.predict(X), peer.predict(X).argmax(axis=1))
    assert_allclose(fl.assess.infer(X, RANKS, loss="ordinal").se, peer.bse[:8], rtol=1e-4)


@pytest.mark.slow
def test_negative_binomial_matches_statsmodels():
    peer = NegativeBinomial(COUNTS, add_constant(X), offset=OFFSET)
    peer = peer.fit(peer.fit(disp=False, maxiter=500).params, method="newton", disp=False)
    options = {"loss": "negative_binomial", "offset": OFFSET}
    model = fl.fit(X, COUNTS, **options)
    assert_allclose([model.intercept, *model.coef, model.loss.dispersion], peer.params, atol=1e-6)
    assert model.log_likelihood == pytest.approx(peer.llf, abs=1e-8)
    assert_allclose(fl.assess.infer(X, COUNTS, **options).se, peer.bse[1:-1], rtol=1e-4)


@pytest.mark.parametrize("dispersion", [0, 0.7])
def test_a_fixed_dispersion_matches_statsmodels(dispersion):
    family = families.NegativeBinomial(alpha=dispersion) if dispersion else families.Poisson()
    peer = GLM(COUNTS, add_constant(X), family).fit(tol=1e-12)
    model = fl.fit(X, COUNTS, loss=fl.NegativeBinomial(dispersion))
    assert_allclose([model.intercept, *model.coef], peer.params, atol=1e-6)
    assert model.log_likelihood == pytest.approx(peer.llf, abs=1e-8)


def test_counts_that_vary_too_little_end_at_the_poisson_model():
    y = np.random.default_rng(0).binomial(6, expit(X[:, 0]))
    model = fl.fit(X, y, loss="negative_binomial", offset=OFFSET / 10)
    peer = GLM(y, add_constant(X), families.Poisson(), offset=OFFSET / 10).fit(tol=1e-12)
    assert model.loss.dispersion < 1e-10
    assert_allclose(model.coef, peer.params[1:], atol=1e-6)


@pytest.mark.parametrize("features", [X, WIDE[:, :100]], ids=["tall", "wide"])
def test_the_multi_task_lasso_matches_cvxpy(features):
    model = fl.fit(features, SEVERAL, fl.Group(0.2), loss="gaussian", standardize=False)
    coef, level = cp.Variable((features.shape[1], 3)), cp.Variable((1, 3))
    squares = cp.sum_squares(features @ coef + np.ones((N, 1)) @ level - SEVERAL) / (2 * N)
    problem = cp.Problem(cp.Minimize(squares + 0.2 * np.sqrt(3) * cp.sum(cp.norm(coef, 2, 1))))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert model.objective == pytest.approx(problem.value, abs=1e-9)
    assert 0 < len(model.selected) < features.shape[1]


def held_out_likelihood(model, X, y):
    eta = model.decision_function(X)
    if model.loss.__class__ is fl.Ordinal:
        below = expit(np.r_[-np.inf, model.loss.cuts, np.inf] - eta[:, None])
        return np.log(np.diff(below)[np.arange(len(y)), y]).sum()
    size = 1 / model.loss.dispersion
    return stats.nbinom.logpmf(y, size, size / (size + np.exp(eta))).sum()


@pytest.mark.parametrize(("loss", "penalty"), [("ordinal", GRID), ("negative_binomial", None)])
def test_each_fold_is_scored_with_its_own_fitted_fields(loss, penalty, tmp_path):
    y, train = Y[loss], FOLDS != 1
    fl.cross_validate(X, y, penalty, loss=loss, folds=FOLDS).save(tmp_path / "cv.npz")
    cv = fl.load(tmp_path / "cv.npz").score("cvl")
    path = fl.path(X, y, penalty, loss=loss, weights=train * 1.0)
    expected = [held_out_likelihood(path[i], X[~train], y[~train]) for i in np.ndindex(path.shape)]
    assert_allclose(np.ravel(cv.fold_scores[1]), expected, rtol=1e-3)
    assert cv.best().log_likelihood == pytest.approx(held_out_likelihood(cv.best(), X, y))


def test_a_loss_of_ones_own_can_have_fitted_fields():
    """At the optimum the loss is that of least squares, over the variance."""
    y = Y["gaussian"]
    model = fl.fit(X, y, fl.L1(0.1), loss=Normal())
    variance = np.mean((y - model.predict(X)) ** 2)
    assert model.loss.log_sd == pytest.approx(np.log(variance) / 2)
    assert_allclose(model.coef, fl.fit(X, y, fl.L1(0.1 * variance), loss="gaussian").coef, 0, 1e-5)


@pytest.mark.slow
def test_cut_points_are_returned_and_differentiable():
    def cuts(strength):
        return fl.solve(X, RANKS, fl.L1(strength), loss=fl.Ordinal()).estimates["cuts"]

    with jax.enable_x64(True):
        both = jax.jit(lambda strength: jax.jvp(cuts, (strength,), (jnp.ones(()),)))
        (found, slope), above, below = (both(0.03 + step) for step in (0, 1e-4, -1e-4))
        assert_allclose(slope, (above[0] - below[0]) / 2e-4, rtol=1e-4)
    model = fl.fit(X, RANKS, fl.L1(0.03), loss="ordinal", standardize=False)
    assert_allclose(found, model.loss.cuts, atol=1e-5)


def test_named_grades_keep_their_order():
    names = np.array(["low", "mid", "high", "extreme"])
    table = pd.DataFrame(X).add_prefix("x").assign(grade=names[RANKS])
    with pytest.raises(fl.InputError, match="order of the classes"):
        fl.fit(table, "grade", loss="ordinal")
    model = fl.fit(table, f"C(grade, levels={names.tolist()}, ordered=True) ~ .", loss="ordinal")
    assert_array_equal(model.predict(table), names[fl.fit(X, RANKS, loss="ordinal").predict(X)])


def test_several_responses_keep_their_names():
    table = pd.DataFrame(np.c_[X, SEVERAL], columns=list("abcdefghuvw"))
    model = fl.fit(table, "cbind(u, v, w) ~ .", fl.Group(0.2), loss="gaussian", standardize=False)
    assert model.coef.shape == (8, 3) and {"u", "v", "w"} <= set(str(model).split())


def test_scikit_learn_estimators():
    ordinal = FusedLogitClassifier(fl.L2(0.0), loss="ordinal").fit(X, RANKS)
    below = expit(-ordinal.intercept_ - X @ ordinal.coef_.T)
    assert_allclose(ordinal.predict_proba(X).cumsum(axis=1)[:, :-1], below)
    several = FusedLogitRegressor(fl.Group(0.2), standardize=False).fit(X, SEVERAL)
    assert_allclose(several.predict(X), X @ several.coef_.T + several.intercept_)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fl.Ordinal(cuts=[1, 0]), "must increase"),
        (lambda: fl.NegativeBinomial(-1), "dispersion"),
        (lambda: fl.NegativeBinomial(np.nan), "dispersion"),
        (lambda: fl.NegativeBinomial([1, 2]), "dispersion"),
        (lambda: fl.fit(X, -COUNTS, loss="negative_binomial"), "negative"),
        (lambda: fl.fit(X, RANKS, loss=fl.Ordinal(3)), "n_classes is 3"),
        (lambda: fl.cross_validate(X, RANKS, GRID, loss="ordinal", folds="approx_loo"), "loo"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(fl.InputError, match=message):
        call()


@pytest.mark.slow
def test_the_alphabet_never_orders_grades():
    grades = np.where(RANKS > 1, "high", "low")
    with pytest.raises(fl.InputError, match="needs the order"):
        fl.fit(X, grades, loss="ordinal")
    assert fl.fit(X, grades, loss="ordinal", positive="high").classes.tolist() == ["low", "high"]
    with pytest.raises(fl.InputError, match="needs the order"):
        FusedLogitClassifier(loss="ordinal").fit(X, grades)
