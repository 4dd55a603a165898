"""Repeats, baselines, choices and held-out predictions, against separate fits."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from given_fits import cv_of, dataset, model_of
from numpy.testing import assert_allclose, assert_array_equal
from problems import FOLDS, OFFSET, WEIGHTS, N, P, X, Y, compilations
from scipy.optimize import minimize
from scipy.special import expit, softmax
from sklearn.metrics import log_loss, roc_auc_score

import fusedlogit as fl
from fusedlogit._families import family_of
from fusedlogit._results import fold_scorer
from fusedlogit._workflows.baseline import closed_form, has_closed_form

LASSO, BINARY = fl.L1(fl.Grid([0.1, 0.05, 0.02])), Y["logistic"]
COEF = np.random.default_rng(0).normal(0, 0.4, (3, 3, P))


@pytest.mark.parametrize(("metric", "folds"), [("deviance", 3), ("cvl", 3), ("auc", 40)])
def test_repeats_are_separate_cross_validations(metric, folds):
    cv = fl.cross_validate(X, BINARY, LASSO, folds=folds, repeats=3, metric=metric)
    alone = [fl.cross_validate(X, BINARY, LASSO, folds=own, metric=metric) for own in cv.folds]
    assert cv.pooled == (metric == "auc") and (cv.folds[0] != cv.folds[1]).any()
    assert_array_equal(cv.folds[0], fl.cross_validate(X, BINARY, LASSO, folds=folds).folds)
    assert_allclose(cv.predictions, np.stack([a.predictions for a in alone], axis=1), atol=1e-3)
    assert_allclose(cv.mean, np.mean([a.mean for a in alone], axis=0), rtol=1e-3)
    assert_allclose(cv.se**2, np.mean([a.se**2 for a in alone], axis=0), rtol=1e-2)
    assert_allclose(
        cv.score("brier").mean, np.mean([a.score("brier").mean for a in alone], 0), 1e-3
    )
    assert_allclose(cv.predict_proba()[:, 1], expit(cv.predictions[cv.index()]).mean(axis=0))
    again = fl.cross_validate(X, BINARY, LASSO, folds=cv.folds, metric=metric)
    assert_allclose([again.mean, again.se], [cv.mean, cv.se])


def test_the_baseline_is_the_empty_model_on_the_same_folds():
    cv = fl.cross_validate(X, BINARY, LASSO, folds=FOLDS, weights=WEIGHTS)
    shares = [np.average(BINARY, weights=WEIGHTS * (FOLDS != k)) for k in range(3)]
    predicted = np.take(shares, FOLDS)
    assert cv.baseline.name == "empty model"
    assert cv.baseline.mean == pytest.approx(2 * log_loss(BINARY, predicted, sample_weight=WEIGHTS))
    brier = np.average((BINARY - predicted) ** 2, weights=WEIGHTS)
    assert cv.score("brier").baseline.mean == pytest.approx(brier)
    empty = fl.cross_validate(X, BINARY, fl.L1(fl.Grid([9, 8])), folds=FOLDS, weights=WEIGHTS)
    assert cv.baseline.se == pytest.approx(empty.se[0], rel=1e-4)
    pooled = fl.cross_validate(X, BINARY, LASSO, folds="loo", metric="auc")
    assert (pooled.baseline.mean, pooled.baseline.se) == (0.5, 0)


@pytest.mark.parametrize("strengths", [[0.02, 0.01], [0.19, 0.01], [9, 0.01]])
def test_a_baseline_of_unpenalized_columns_compiles_nothing_more(strengths):
    same = {"folds": FOLDS, "unpenalized": [0, 3], "offset": OFFSET}
    fl.cross_validate(X, BINARY, fl.L1(fl.Grid([9, 8])), **same)  # every point is the baseline
    with compilations() as compiled:
        cv = fl.cross_validate(X, BINARY, fl.L1(fl.Grid(strengths)), **same)
    assert not compiled and cv.baseline.name == "unpenalized columns only"
    design, eta = sm.add_constant(X[:, [0, 3]]), np.empty(N)
    for test in FOLDS == np.arange(3)[:, None]:
        fit = sm.Logit(BINARY[~test], design[~test], offset=OFFSET[~test]).fit(disp=0)
        eta[test] = design[test] @ fit.params + OFFSET[test]
    assert cv.baseline.mean == pytest.approx(2 * log_loss(BINARY, expit(eta)), rel=1e-4)
    areas = [roc_auc_score(BINARY[FOLDS == k], eta[FOLDS == k]) for k in range(3)]
    assert_allclose(cv.score("auc").baseline.fold_scores, areas)


@pytest.mark.parametrize(
    ("loss", "offset"),
    [
        (fl.Gaussian(), OFFSET),
        (fl.Poisson(), OFFSET),
        (fl.L2E(0.8), None),
        (fl.Multinomial(), None),
    ],
    ids=["gaussian", "poisson", "l2e", "multinomial"],
)
def test_each_closed_form_minimises_its_loss(loss, offset):
    data = dataset(X, Y[loss._name], loss=loss, offset=offset)
    (fit,) = closed_form(data, 1, lambda _: WEIGHTS)

    def value(level):
        return family_of(loss).held_out("loss", fit.eta[0] + level, data.y, None, WEIGHTS)

    assert (
        has_closed_form(data)
        and np.ptp(fit.eta[0] - (0 if offset is None else offset), 0).max() < 1e-12
    )
    assert_allclose(minimize(value, np.zeros(fit.intercept.size)).x, 0, atol=1e-4)


@pytest.mark.parametrize("is_large", [False, True])
def test_held_out_survival_uses_each_folds_own_baseline_hazard(is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(fold_scorer, "_KEPT_BYTES", 0)
    y, strata = fl.Surv(Y["cox"].time, Y["cox"].event, strata=np.arange(N) % 2), np.arange(N) % 2
    cv = cv_of(dataset(X, y, weights=WEIGHTS), LASSO, COEF, FOLDS)
    expected = np.empty((N, 2))
    for k, test in enumerate(FOLDS == np.arange(3)[:, None]):
        model = model_of(dataset(X[~test], y[~test], weights=WEIGHTS[~test]), COEF[k, cv.index()])
        expected[test] = model.predict_survival(X[test], [2, 5], strata=strata[test])
    assert_allclose(cv.predict_survival([2, 5]), expected, rtol=1e-5)
    assert_allclose(cv.predict_survival(5), expected[:, 1], rtol=1e-5)
    assert (cv._fitted.shape[1] < 3) == is_large
    with pytest.warns(UserWarning, match="beyond the last follow-up"):
        cv.predict_survival(1e6)
    with pytest.raises(fl.InputError, match="none negative"):
        cv.predict_survival(-1)
    with pytest.raises(fl.InputError, match="class probabilities, not the cox loss"):
        cv.predict_proba()


def test_held_out_probabilities_of_several_classes():
    coef = COEF[..., None] * [1, 0, -1]
    cv = cv_of(dataset(X, Y["multinomial"]), LASSO, coef, FOLDS)
    eta = np.einsum("np,npk->nk", X, coef[FOLDS, cv.index("1se")])
    assert_allclose(cv.predict_proba("1se"), softmax(eta, axis=1))
    with pytest.raises(fl.InputError, match="needs the cox loss"):
        cv.predict_survival(1)


def test_the_rules_follow_any_axis_and_keep_to_max_features():
    penalty = fl.L1(fl.Grid([3, 2, 1])) + fl.Fused(fl.Grid([1, 2, 3]))
    coef = np.tile(np.arange(P) < np.array([1, 1, 4, 2, 3, 2, 5, 5, 5])[:, None], (3, 1, 1))
    means = np.array([[9, 9, 1.4], [1.3, 1.2, 9], [1, 1.1, 1.2]])
    cv = cv_of(dataset(X, BINARY), penalty, 1.0 * coef, FOLDS)
    cv = replace(cv, fold_scores=means + np.array([-0.6, 0, 0.6])[:, None, None])  # se 0.35
    assert (cv.index(), cv.index("1se")) == ((2, 0), (1, 0))
    assert cv.index("1se", along="fused.strength") == (2, 2)
    assert cv.best("1se", along="fused.strength").penalty.terms[1].strength == 3
    small = replace(cv, path=replace(cv.path, max_features=3))
    assert (small.index(), small.index("1se", along="fused.strength")) == ((1, 1), (1, 1))
    assert replace(cv, path=replace(cv.path, max_features=2)).index() == (1, 0)
    with pytest.raises(fl.InputError, match="more than max_features=0"):
        replace(cv, path=replace(cv.path, max_features=0)).best()
    with pytest.raises(fl.InputError, match="along='fused' is not an axis.*'fused.strength'"):
        cv.best("1se", along="fused")
