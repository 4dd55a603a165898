"""Whole workflows against glmnet and R's penalized, whose λ weighs against the summed loss."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp

import fusedlogit as fl


def read(shared, name, part=None):
    case = json.loads((shared / "reference" / "workflows" / f"{name}.json").read_text())
    case = case[part] if part else case
    table = pd.read_csv(shared / "data" / case["data"])
    return case, table, table.loc[:, case["features"]["from"] : case["features"]["to"]]


@pytest.fixture(scope="module")
def nki70(shared):
    case, table, X = read(shared, "penalized", "nki70")
    return case, table, X.to_numpy(), fl.Surv(table["time"].to_numpy(), table["event"].to_numpy())


def summed(expected, rows):
    return (
        fl.L1(expected["lambda1"] / rows)
        if expected["lambda1"]
        else fl.L2(expected["lambda2"] / rows)
    )


def test_cv_glmnet_at_default_settings(shared):
    case, table, X = read(shared, "cv_glmnet")
    cv = fl.cross_validate(
        X, table["diagnosis"], fl.L1(fl.Grid(case["lambda"])), folds=case["foldid"]
    )
    expected = case["measures"]["deviance"]
    assert_allclose(cv.mean, expected["cvm_unclipped"], atol=2e-4)
    assert_allclose(cv.se, expected["cvsd_unclipped"], atol=2e-4)
    assert (cv.best_index, cv.index("1se")) == (expected["index_min"], expected["index_1se"])
    assert_allclose((cv.best().coef - expected["tight_at_min"]["coef"]) * X.std(), 0, atol=5e-3)


@pytest.mark.parametrize("kind", ["plain", "weighted", "unpenalized"])
def test_grids_start_at_the_lambda_max_of_glmnet(shared, kind):
    case, table, X = read(shared, "cv_glmnet")
    expected = case["lambda_max"][kind]
    options = {"weights": expected.get("weights"), "unpenalized": expected.get("columns", ())}
    path = fl.path(X, table["diagnosis"], fl.L1(fl.Grid(2, min_ratio=0.999)), **options)
    assert path.lambdas[0] == pytest.approx(expected["l1"], rel=1e-5)
    assert (path.n_selected - len(options["unpenalized"])).tolist() == [0, 1]


@pytest.mark.parametrize("name", ["loo_ridge", "loo_ridge_approximate", "loo_lasso"])
def test_leave_one_out_on_bladder(shared, name):
    case, table, X = read(shared, "penalized", "bladder")
    folds, rows = ("approx_loo", 57) if "approximate" in name else ("loo", 56)
    cv = fl.cross_validate(
        X, table["grade"], summed(case[name], rows),
        positive="high", folds=folds, metric="cvl", standardize=False,
    )  # fmt: skip
    assert cv.mean == pytest.approx(case[name]["cvl"], abs=1e-3)
    assert_allclose(cv.fold_scores, case[name]["cvl_by_fold"], atol=1e-5)
    assert_allclose(expit(cv.predictions), case[name]["predictions"], atol=1e-5)


@pytest.mark.slow("loo_lasso")
@pytest.mark.parametrize("name", ["loo_lasso", "loo_ridge"])
def test_leave_one_out_on_nki70(nki70, name):
    case, _, X, y = nki70
    cv = fl.cross_validate(
        X, y, summed(case[name], 143), folds="loo", metric="cvl", standardize=False
    )
    assert cv.mean == pytest.approx(case[name]["cvl"], abs=1e-3)
    assert_allclose(cv.fold_scores, case[name]["cvl_by_fold"], atol=1e-4)


def partial_likelihood(eta, y):
    at_risk = np.where(y.time[None] >= y.time[:, None], eta, -np.inf)
    return np.sum(y.event * (eta - logsumexp(at_risk, axis=1)))


def test_five_fold_profile_on_nki70(nki70):
    case, _, X, y = nki70
    profile = case["profile_lasso"]
    for strength, expected in list(zip(profile["lambda1"], profile["cvl"], strict=True))[::2]:
        gains = []
        for train in np.arange(1, 6)[:, None] != case["fold"]:
            penalty = fl.L1(strength / train.sum())
            eta = X @ fl.fit(X, y, penalty, weights=train * 1.0, standardize=False).coef
            gains.append(partial_likelihood(eta, y) - partial_likelihood(eta[train], y[train]))
        assert sum(gains) == pytest.approx(expected, abs=1e-3)
        if strength == 1:
            assert_allclose(gains, case["kfold_lasso"]["cvl_by_fold"], atol=1e-3)


@pytest.mark.parametrize("name", ["two_genes", "factors", "factors_all_unordered"])
def test_formula_fits_on_nki70(nki70, name):
    expected, table = nki70[0][name], nki70[1].copy()
    for column, levels in expected.get("levels", {}).items():
        table[column] = pd.Categorical(table[column], levels, column in expected["ordered"])
    terms = " + ".join(expected.get("levels", expected["names"]))
    model = fl.fit(table, f"Surv(time, event) ~ {terms}", summed(expected, 144), standardize=False)
    assert_allclose(model.coef, expected["coef"], atol=1e-6)
    # penalized reports the partial likelihood less the number of events.
    assert model.log_likelihood - 48 == pytest.approx(expected["loglik"], abs=1e-5)


@pytest.mark.parametrize(("name", "penalty"), [("optL1", fl.L1()), ("optL2", fl.L2())])
@pytest.mark.slow("optL2-penalty1", "optL1-penalty0")
def test_tune_reaches_the_best_likelihood_on_nki70(nki70, name, penalty):
    case, _, X, y = nki70
    same = {"folds": case["fold"], "standardize": False}
    tuned = fl.tune(X, y, penalty, **same)
    cv = fl.cross_validate(X, y, tuned.penalty, metric="cvl", **same)
    assert cv.mean > case[name]["cvl"] - 0.05
