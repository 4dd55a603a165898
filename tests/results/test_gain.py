"""The verdict on a cross-validation, and measures that compare rows across folds."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import FOLDS, N, X, Y
from scipy import stats
from sklearn.model_selection import ShuffleSplit

import fusedlogit as fl
from fusedlogit import assess, metrics
from fusedlogit._cli import main
from fusedlogit._scoring.student import upper_quantile, upper_tail
from tests.saved.make_files import FOLDER

LASSO, BINARY = fl.L1(fl.Grid([0.3, 0.1, 0.05, 0.02])), Y["logistic"]
EMPTY = fl.L1(fl.Grid([9, 8]))


@pytest.mark.parametrize("df", [2, 2.6, 9, 59, 9999])
def test_students_distribution(df):
    for t in (-40, -2, 0, 1e-9, 0.3, 2, 7, 30, 1e5):
        assert upper_tail(t, df) == pytest.approx(stats.t.sf(t, df), rel=1e-9, abs=1e-300)
    assert upper_quantile(0.025, df) == pytest.approx(stats.t.isf(0.025, df), rel=1e-9)


def t_test(gains):
    test = stats.ttest_1samp(gains, 0)
    one_sided = stats.ttest_1samp(gains, 0, alternative="greater").pvalue
    return np.mean(gains), *test.confidence_interval(), one_sided


@pytest.mark.parametrize("name", ["logistic", "gaussian", "poisson", "cox", "multinomial"])
def test_each_fold_is_judged_at_the_choice_of_the_others(name):
    cv = fl.cross_validate(X, Y[name], LASSO, loss=name, folds=FOLDS)
    gains = cv.baseline.fold_scores[:, None] - cv.fold_scores
    own = [gains[k, np.delete(gains, k, axis=0).sum(axis=0).argmax()] for k in range(3)]
    assert_allclose(cv.gain, t_test(own), rtol=1e-6)
    assert ("features help to predict" in str(cv)) == (cv.gain.low > 0)


@pytest.mark.parametrize(("name", "metric"), [("logistic", "auc"), ("cox", "c_index")])
def test_the_metric_that_chooses_does_not_change_it(name, metric):
    plain = fl.cross_validate(X, Y[name], LASSO, folds=FOLDS)
    other = fl.cross_validate(X, Y[name], LASSO, folds=FOLDS, metric=metric)
    assert_allclose([other.gain, plain.score(metric).gain], [plain.gain] * 2)


def test_a_nested_gain_is_that_of_the_folds_own_choices():
    nested = assess.nested_cross_validate(X, BINARY, LASSO, folds=3, inner_folds=3)
    assert_allclose(nested.gain, t_test(nested.baseline.fold_scores - nested.fold_scores))


def test_testing_rows_again_does_not_narrow_it():
    once = fl.cross_validate(X, BINARY, LASSO, folds=FOLDS)
    again = fl.cross_validate(X, BINARY, LASSO, folds=np.tile(FOLDS, (3, 1)))
    assert_allclose(again.gain, once.gain, rtol=1e-3)
    splits = list(ShuffleSplit(6, test_size=0.2, random_state=0).split(X))
    few, many = (fl.cross_validate(X, BINARY, fl.L1(0.05), folds=splits * k).gain for k in (1, 3))
    assert 0.85 < (many.high - many.low) / (few.high - few.low) < 1


def test_two_folds_are_too_few_to_test():
    cv = fl.cross_validate(X, BINARY, LASSO, folds=2)
    assert np.isfinite(cv.gain.estimate) and np.isnan(cv.gain[1:]).all()
    assert "too few folds" in " ".join(str(cv).split())


def test_a_model_that_selects_nothing_gains_nothing():
    assert fl.cross_validate(X, BINARY, EMPTY, folds=FOLDS).gain == (0, 0, 0, 1)


def test_json_has_the_same_gain(tmp_path, capsys):
    pd.DataFrame(X).add_prefix("x").assign(y=BINARY).to_csv(file := tmp_path / "t.csv", index=False)
    flags = ["--response", "y", "--l1", "0.3,0.1,0.05,0.02", "--folds", "3", "--json"]
    assert main(["cv", str(file), *flags]) == 0
    expected = fl.cross_validate(X, BINARY, LASSO, folds=3).gain._asdict()
    assert json.loads(capsys.readouterr().out)["gain"] == pytest.approx(expected, rel=1e-4)


def test_an_older_file_gets_its_gain_if_it_has_a_baseline():
    older, old, new = (fl.load(FOLDER / f"format{k}/cross_validation.npz") for k in (1, 2, 3))
    assert_allclose(old.gain, new.gain, rtol=1e-3)
    assert np.isnan(older.gain).all() and "is not tested" in str(older)


@pytest.mark.parametrize("folds", ["loo", "approx_loo", np.arange(N) // 2], ids=["loo", "a", "2"])
def test_without_features_a_pooled_auc_is_a_half(folds):
    cv = fl.cross_validate(X, BINARY, EMPTY, folds=folds, metric="auc")
    assert cv.pooled and cv.mean.tolist() == [0.5, 0.5] and cv.roc().auc == 0.5


def test_without_features_a_pooled_c_index_is_a_half():
    cv = fl.cross_validate(X, Y["cox"], EMPTY, folds="loo", metric="c_index")
    assert cv.pooled and cv.mean.tolist() == [0.5, 0.5]
    assert cv.at_time(3).auc == pytest.approx(0.5)
    assert len(cv.at_time(3).calibration.observed) == 1


def test_scores_at_a_time_rank_rows_by_their_centred_risk():
    cv, centred = fl.cross_validate(X, Y["cox"], LASSO, folds=FOLDS), np.empty(N)
    for test in FOLDS == np.arange(3)[:, None]:
        path = fl.cross_validate(X, Y["cox"], LASSO, folds=3, weights=1.0 * ~test).path
        eta = path[cv.best_index].decision_function(X)
        centred[test] = (eta - eta.mean())[test]
    scores, ranking = cv.at_time(3, bins=3), np.exp(-np.exp(centred))
    assert scores.auc == pytest.approx(metrics.auc_at(cv.y, ranking, 3))
    assert scores.brier == pytest.approx(metrics.brier_at(cv.y, cv.predict_survival(3), 3))
    expected = metrics.calibration_at(cv.y, ranking, 3, bins=3)
    assert_allclose(scores.calibration.observed, expected.observed)


def test_held_out_risk_groups_are_not_tested():
    curves = fl.cross_validate(X, Y["cox"], LASSO, folds=FOLDS).survival_curves()
    assert len(curves.labels) == 3 and curves.log_rank is None
    assert not any("log-rank" in text.get_text() for text in curves.plot().texts)


@pytest.mark.parametrize(
    ("penalty", "relax"), [(LASSO, True), (LASSO, 0.5), (fl.MCP(), False), (fl.SCAD(), False)]
)
def test_approximate_leave_one_out_refuses_unshrunk_fits(penalty, relax):
    with pytest.raises(fl.InputError, match="makes noise score well"):
        fl.cross_validate(X, BINARY, penalty, folds="approx_loo", relax=relax)


def test_balanced_weights_leave_the_description_of_the_rows_alone():
    rare = X[:, 0] + X[:, 1] > np.quantile(X[:, 0] + X[:, 1], 0.8)
    cv = fl.cross_validate(X, rare, LASSO, folds=3, weights="balanced")
    calibration, predicted = cv.calibration(), cv.predict_proba()[:, 1] > 0.5
    assert np.average(calibration.observed, weights=calibration.weight) == pytest.approx(0.2)
    assert cv.confusion().predictive_value[1] == pytest.approx(rare[predicted].mean())


def test_a_dropped_row_has_no_label_and_no_prediction():
    holed, is_dropped = X.copy(), np.arange(N) % 7 == 0
    holed[is_dropped, 0] = np.nan
    with pytest.warns(UserWarning, match="Dropped 9"):
        cv = fl.cross_validate(holed, BINARY, LASSO, folds=FOLDS, missing="drop")
    for by_row in (cv.y, cv.predictions[0], cv.predict_proba()[:, 1]):
        assert (pd.isna(by_row) == is_dropped).all()
    kept = fl.cross_validate(X[~is_dropped], BINARY[~is_dropped], LASSO, folds=FOLDS[~is_dropped])
    assert cv.roc().auc == pytest.approx(kept.roc().auc)
    assert_allclose(cv.gain, kept.gain, rtol=1e-3)


def test_the_best_fit_has_a_finite_optimum():
    with pytest.warns(fl.SeparationWarning):
        cv = fl.cross_validate(
            X, X[:, 0] > -1, fl.L1(fl.Grid([0.3, 0.1, 0])), folds=FOLDS, metric="error"
        )
    assert cv.path.status[2] == fl.Status.SEPARATED and cv.best().converged


def test_tuning_says_what_moved_and_calls_nothing_held_out():
    printed = str(fl.tune(X, BINARY, fl.L1(0.05, weights=np.ones(8)), folds=FOLDS, steps=3))
    assert "weights" in printed and "held-out" not in printed
