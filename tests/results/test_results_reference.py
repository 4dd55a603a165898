"""Scores and survival curves of real fits, against glmnet and R's penalized."""

import json

import numpy as np
import pandas as pd
import pytest

import fusedlogit as fl


def workflow(shared, name):
    return json.loads((shared / "reference" / "workflows" / f"{name}.json").read_text())


def features(shared, case):
    table = pd.read_csv(shared / "data" / case["data"])
    return table, table.loc[:, case["features"]["from"] : case["features"]["to"]]


def test_curves_and_rules_match_cv_glmnet(shared):
    case = workflow(shared, "cv_glmnet")
    table, X = features(shared, case)
    penalty = fl.L1(fl.Grid(case["lambda"]))
    cv = fl.cross_validate(X, table["diagnosis"], penalty, folds=case["foldid"], tol=1e-9)
    np.testing.assert_array_equal(cv.path.n_selected, case["nonzero"])
    for ours, theirs in (("deviance", "deviance"), ("auc", "auc"), ("error", "class")):
        scored, expected = cv.score(ours), case["measures"][theirs]
        for values, key in ((scored.mean, "cvm"), (scored.se, "cvsd")):
            unclipped = expected.get(f"{key}_unclipped", expected[key])
            np.testing.assert_allclose(values, unclipped, atol=1e-4)
        assert scored.best_index == expected["index_min"]
        assert scored.index("1se") == expected["index_1se"]


def test_cox_hazard_survival_and_residuals_match_penalized(shared):
    case = workflow(shared, "penalized")["nki70"]
    (table, X), expected = features(shared, case), case["lasso_fit"]
    y = fl.Surv(table["time"], table["event"])
    model = fl.fit(X, y, fl.L1(1 / len(X)), standardize=False)
    baseline, theirs = model.baseline_hazard, expected["baseline"]
    hazard = np.interp(baseline.time, theirs["time"], theirs["cumulative_hazard"])
    np.testing.assert_allclose(baseline.cumulative_hazard, hazard, atol=1e-4)
    survival, residuals = expected["survival"]["value"], expected["martingale_residuals"]["value"]
    np.testing.assert_allclose(model.predict_survival(X[:3], 5), survival, atol=1e-4)
    np.testing.assert_allclose(model.residuals(X, y), residuals, atol=1e-4)
    # penalized reports the full likelihood, which is the partial one less the number of events.
    assert model.log_likelihood - table["event"].sum() == pytest.approx(
        expected["loglik"], abs=1e-3
    )
