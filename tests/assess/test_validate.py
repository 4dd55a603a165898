"""Validation, competing risks and the test of proportional hazards.

The figures for Rotterdam are from R's survival 3.8: coxph, finegray, survfit, concordance, cox.zph.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.metrics import brier_score_loss, r2_score, roc_auc_score

import fusedlogit as fl
from fusedlogit import assess, metrics

rng = np.random.default_rng(1)
TABLE = pd.DataFrame(rng.normal(size=(300, 4)), columns=["age", "a", "b", "c"])
SIGNAL = TABLE @ np.array([0.5, 1, -1, 0])
TABLE = TABLE.assign(
    ill=(SIGNAL + rng.logistic(size=300) > 0) * 1, level=SIGNAL + rng.normal(size=300)
)
TABLE["kind"] = pd.cut(TABLE["level"], [-99, -1, 1, 99], labels=False).map("xyz".__getitem__)
OLD, NEW = TABLE[:150], TABLE[150:]


@pytest.fixture(scope="module")
def rotterdam(shared):
    table = pd.read_csv(shared / "data" / "studies" / "rotterdam.csv.gz")
    event = np.where(table["recur"], 1, 2 * table["death"])
    return table.assign(
        time=table["rtime"].where(event == 1, table["dtime"]), event=event, any=1 * (event > 0)
    )


@pytest.fixture(scope="module")
def model():
    return fl.fit(OLD, "ill ~ age + a + b + c", fl.L1(0.02), unpenalized="age")


def test_two_classes_are_judged_as_other_packages_judge_them(model):
    clinical = fl.fit(OLD, "ill ~ age")
    result = assess.validate(model, NEW, against=clinical)
    y, risk, eta = NEW["ill"], model.predict_proba(NEW)[:, 1], model.decision_function(NEW)
    refit = sm.Logit(y.to_numpy(), sm.add_constant(eta)).fit(disp=0, cov_type="HC0")
    expected = {"auc": roc_auc_score(y, risk), "brier": brier_score_loss(y, risk)}
    expected |= {"calibration_slope": refit.params[1], "observed_to_expected": y.sum() / risk.sum()}
    assert {name: s.estimate for name, s in result.scores.items()} == pytest.approx(expected)
    assert_allclose(result.scores["calibration_slope"][1:], refit.conf_int()[1], atol=0.08)
    gap = result.difference("auc")
    assert gap.estimate == pytest.approx(expected["auc"] - roc_auc_score(y, NEW["age"]))
    assert 0 < gap.low < gap.estimate < gap.high and gap.p_value < 0.01
    curve = result.net_benefit
    limit = curve.thresholds[:, None]
    assert_allclose(
        curve.model,
        np.mean((risk >= limit) * (y.to_numpy() - limit) / (1 - limit), axis=1),
        atol=1e-12,
    )
    for kind in "calibration", "discrimination", "net_benefit", "shift":
        assert result.plot(kind=kind).get_xlabel()
    plt.close("all")


def test_numbers_and_many_classes_have_their_own_measures():
    model = fl.fit(OLD, "level ~ a + b", loss="gaussian")
    expected = r2_score(NEW["level"], model.predict(NEW))
    assert assess.validate(model, NEW).scores["r2"].estimate == pytest.approx(expected)
    assert metrics.r2(NEW["level"], model.predict(NEW)) == pytest.approx(expected)
    model = fl.fit(OLD, "kind ~ a + b")
    expected = roc_auc_score(NEW["kind"], model.predict_proba(NEW), multi_class="ovr")
    assert assess.validate(model, NEW).scores["auc"].estimate == pytest.approx(expected)
    assert metrics.auc(NEW["kind"], model.predict_proba(NEW)) == pytest.approx(expected)


@pytest.mark.slow
def test_cross_validation_scores_by_r2_and_by_the_auc_of_many_classes():
    penalty, folds = fl.L1(fl.Grid([0.05])), np.arange(150) % 3
    cv = fl.cross_validate(OLD, "level ~ a + b", penalty, folds=folds, metric="r2", loss="gaussian")
    assert cv.mean.item() == pytest.approx(r2_score(OLD["level"], cv.predictions[0]))
    cv = fl.cross_validate(OLD, "kind ~ a + b", penalty, folds=folds, metric="auc")
    y, chances = OLD["kind"], cv.predict_proba()
    each = [roc_auc_score(y[folds == k], chances[folds == k], multi_class="ovr") for k in range(3)]
    assert cv.mean.item() == pytest.approx(np.mean(each))


def test_repeated_rows_of_a_subject_do_not_narrow_the_interval(model):
    def width(*rows, **groups):
        return np.ptp(assess.validate(model, *rows, **groups).scores["auc"][1:])

    repeated = pd.concat([NEW] * 4).reset_index(names="subject")
    assert width(repeated, groups="subject") == pytest.approx(width(NEW))
    assert width(repeated) < 0.6 * width(NEW)


def test_another_platform_is_noticed_and_can_be_rescaled(model):
    moved = OLD.assign(a=3 * OLD["a"] + 5)
    result = assess.validate(model, moved)
    assert result.shift["a"] == pytest.approx((moved["a"] - OLD["a"]).mean() / OLD["a"].std(ddof=0))
    assert "rescale=True" in str(result)
    rescaled = assess.validate(model, moved, rescale=True)
    assert_allclose(rescaled.predictions, model.predict_proba(OLD)[:, 1], atol=1e-10)


def test_a_model_that_selects_nothing_does_not_differ_from_the_clinical_one():
    old, new = OLD.assign(age=OLD["age"].round()), NEW.assign(age=NEW["age"].round())
    empty = fl.fit(old, "ill ~ age + a + b + c", fl.L1(9.0), unpenalized="age")
    result = assess.validate(empty, new, against=fl.fit(old, "ill ~ age"))
    assert {tuple(result.difference(name)) for name in result.scores} == {(0, 0, 0, 1)}


def test_a_cohort_that_cannot_be_judged_is_told_why(model):
    for rows, keywords, message in [
        (NEW.drop(columns="a"), {}, "lacks 1 of .*'a'.*--columns-of"),
        (NEW[NEW["ill"] == 1], {}, "class"),
        (NEW, {"at": 5}, "needs a Cox model"),
        (NEW, {"against": "clinical"}, "must be a Model"),
        (NEW, {"against": fl.fit(OLD, "level ~ age", loss="gaussian")}, "its response"),
    ]:
        with pytest.raises(fl.InputError, match=message):
            assess.validate(model, rows, **keywords)


@pytest.mark.slow
def test_concordance_and_slope_on_another_cohort_match_r(rotterdam, shared):
    model = fl.fit(rotterdam, "Surv(time, any) ~ age + nodes", loss=fl.Cox(ties="breslow"))
    gbsg = pd.read_csv(shared / "data" / "gbsg.csv.gz")
    scores = assess.validate(model, gbsg, "Surv(rfstime, status)", at=1826).scores
    assert scores["c_index"].estimate == pytest.approx(0.636377299507, abs=1e-9)
    assert scores["calibration_slope"].estimate == pytest.approx(0.65635093595, abs=1e-6)
    residuals = assess.proportional_hazards(model, rotterdam).residuals
    first = [[-0.0330770029742, -0.00289850522907], [0.1185713499123, 0.21104842362438]]
    assert_allclose(residuals[:2], first, atol=1e-6)


@pytest.mark.slow("efron", "breslow")
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_fine_gray_matches_r(ties, rotterdam):
    formula = "Surv(time, event, cause=2) ~ age + nodes + hormon"
    model = fl.fit(rotterdam, formula, loss=fl.Cox(ties=ties))
    expected = {
        "breslow": [0.1217866130092, -0.0307324009766, -0.1436882135354],
        "efron": [0.1217916556978, -0.0307390350686, -0.1436261559493],
    }
    assert_allclose(model.coef, expected[ties], atol=1e-7)
    incidence = [[0.116213920378, 0.239396822346], [0.203178726512, 0.395337637009]]
    found = model.predict_incidence(rotterdam[:2], [1826, 3650])
    assert_allclose(found, incidence, atol=1e-7 if ties == "breslow" else 1e-3)
    ratio = assess.validate(model, rotterdam, at=1826).scores["observed_to_expected"].estimate
    expected_risk = model.predict_incidence(rotterdam, [1826]).mean()
    assert ratio == pytest.approx(0.0320103564851 / expected_risk)  # by Aalen and Johansen


@pytest.mark.slow
def test_competing_risks_with_strata_and_by_cause(rotterdam):
    formula = "Surv(time, event, cause=1, strata=meno) ~ age + nodes"
    model = fl.fit(rotterdam, formula, loss=fl.Cox(ties="breslow"))
    assert_allclose(model.coef, [-0.0180176511904, 0.0892878551490], atol=1e-7)
    specific = fl.fit(rotterdam, formula, loss=fl.Cox(competing="cause_specific"))
    assert_allclose(
        specific.coef, fl.fit(rotterdam, "Surv(time, recur, strata=meno) ~ age + nodes").coef
    )
    with pytest.raises(fl.InputError, match="fine_gray"):
        specific.predict_incidence(rotterdam, [1826])


@pytest.mark.slow
def test_a_fold_of_competing_risks_equals_a_fit_on_its_rows(rotterdam):
    table, formula = rotterdam[::10], "Surv(time, event, cause=2) ~ age + nodes + pgr + er"
    folds = np.arange(len(table)) % 3
    cv = fl.cross_validate(table, formula, fl.L1(fl.Grid([0.005])), folds=folds, tol=1e-10)
    eta = fl.fit(table[folds > 0], formula, fl.L1(0.005)).decision_function(table[folds == 0])
    assert_allclose(np.diff(cv.predictions[0][folds == 0]), np.diff(eta), atol=1e-5)


@pytest.mark.slow("efron")
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_the_test_of_proportional_hazards_matches_r(ties, rotterdam):
    formula = "Surv(time, any, strata=meno) ~ age + size + nodes + hormon"
    test = assess.proportional_hazards(
        fl.fit(rotterdam, formula, loss=fl.Cox(ties=ties)), rotterdam
    )
    expected = {
        "breslow": [20.95420453027, 19.89275297061, 9.33196261386, 1.52770762236, 49.92991568410],
        "efron": [20.96428282004, 19.90354163747, 9.34669310475, 1.52854417752, 49.96133569538],
    }
    assert_allclose(test.chi_squared, expected[ties], rtol=1e-6)
    assert test.df.tolist() == [1, 2, 1, 1, 5]
