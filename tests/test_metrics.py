"""The public metrics, against scikit-learn, SciPy, statsmodels and counting by hand."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats
from scipy.special import expit, softmax
from sklearn import metrics as sk

from fusedlogit import L1, InputError, Surv, cross_validate, metrics
from fusedlogit._scoring.ranking import class_pairs, survival_pairs

rng = np.random.default_rng(0)
N = 80
Y = rng.integers(0, 2, N)
ETA = np.round(Y + rng.normal(size=N), 1)  # rounded, so that there are ties
WEIGHTS = rng.uniform(0, 2, N) * (rng.random(N) > 0.1)
CLASSES = rng.choice(["a", "b", "c"], N)
TIME = rng.integers(1, 12, N).astype(float)
EVENT = rng.random(N) < 0.6
START = TIME - rng.integers(1, 8, N)
STRATA = rng.integers(0, 3, N)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_auc_and_roc_match_scikit_learn(weights):
    curve = metrics.roc(Y, ETA, weights)
    false, true, cuts = sk.roc_curve(Y, ETA, sample_weight=weights, drop_intermediate=False)
    np.testing.assert_allclose(curve.sensitivity, true, atol=1e-12)
    np.testing.assert_allclose(1 - curve.specificity, false, atol=1e-12)
    np.testing.assert_array_equal(curve.thresholds, cuts)
    expected = sk.roc_auc_score(Y, ETA, sample_weight=weights)
    assert metrics.auc(Y, ETA, weights) == pytest.approx(expected)


@pytest.mark.parametrize("labels", [("no", "yes"), (-1, 1), (1, 2), (False, True)])
def test_auc_never_flips(labels):
    y, expected = np.array(labels)[Y], sk.roc_auc_score(Y, ETA)
    assert metrics.auc(y, ETA) == pytest.approx(expected)
    assert metrics.auc(y, np.c_[expit(-ETA), expit(ETA)]) == pytest.approx(expected)
    assert metrics.auc(y, -ETA, positive=labels[0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "convert",
    [pd.Series, pa.array, lambda y: pl.Series(y.tolist(), dtype=pl.Enum(["low", "high"]))],
    ids=["pandas", "arrow", "polars"],
)
def test_a_categorical_keeps_its_order(convert):
    y = convert(pd.Categorical.from_codes(Y, ["low", "high"]))
    assert metrics.roc(y, ETA).positive == "high"
    assert metrics.auc(y, ETA) == pytest.approx(sk.roc_auc_score(Y, ETA))


def test_batched_auc_scores_each_lane_and_voids_failed_ones():
    lanes = np.stack([ETA, -ETA, np.zeros(N), np.r_[np.nan, ETA[1:]]])
    expected = [sk.roc_auc_score(Y, lane, sample_weight=WEIGHTS) for lane in lanes[:3]]
    np.testing.assert_allclose(class_pairs(lanes, Y, WEIGHTS).share(), [*expected, np.nan])


def concordance_by_pairs(y, risk, weights):
    time, event = y.time, y.event > 0
    outlives = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    pairs = event[:, None] * outlives * np.outer(weights, weights)
    if y.start is not None:
        pairs *= y.start < time[:, None]
    if y.strata is not None:
        pairs *= y.strata == y.strata[:, None]
    return (pairs * (np.sign(risk[:, None] - risk) + 1) / 2).sum() / pairs.sum()


@pytest.mark.parametrize("start", [None, START])
@pytest.mark.parametrize("strata", [None, STRATA])
def test_c_index_counts_every_comparable_pair(start, strata):
    y = Surv(TIME, EVENT.astype(float), start, strata)
    lanes = np.stack([ETA, -TIME, np.zeros(N), np.random.default_rng(1).normal(size=N)])
    expected = [concordance_by_pairs(y, lane, WEIGHTS) for lane in lanes]
    np.testing.assert_allclose(survival_pairs(lanes, y, WEIGHTS).share(), expected)
    assert metrics.c_index(y, ETA, WEIGHTS) == pytest.approx(expected[0])


@pytest.mark.parametrize(
    ("pairs", "y"), [(class_pairs, Y), (survival_pairs, Surv(TIME, 1.0 * EVENT, START, STRATA))]
)
def test_influence_is_the_derivative_in_the_log_weights(pairs, y):
    steps = [pairs(ETA, y, WEIGHTS * np.exp(1e-6 * row)).share() for row in np.eye(N)]
    exact = pairs(ETA, y, WEIGHTS)
    np.testing.assert_allclose(exact.influence(), (steps - exact.share()) / 1e-6, atol=1e-7)


@pytest.mark.parametrize("fields", [("event", "time"), ("time", "event")])
@pytest.mark.parametrize("score", [metrics.c_index, metrics.deviance])
def test_structured_arrays_are_read_as_a_fit_reads_them(score, fields):
    y = np.rec.fromarrays([{"event": EVENT, "time": TIME}[name] for name in fields], names=fields)
    assert score(y, ETA) == score(Surv(TIME, EVENT), ETA)


def test_scores_of_probabilities_match_scikit_learn():
    p, eta = expit(ETA), np.random.default_rng(2).normal(size=(N, 3))
    many, w = softmax(eta, axis=1), {"sample_weight": WEIGHTS}
    assert metrics.brier(Y, p, WEIGHTS) == pytest.approx(sk.brier_score_loss(Y, p, **w))
    assert metrics.brier(Y, np.c_[1 - p, p]) == pytest.approx(sk.brier_score_loss(Y, p))
    one_hot = CLASSES[:, None] == np.unique(CLASSES)
    assert metrics.brier(CLASSES, many) == pytest.approx(((many - one_hot) ** 2).sum(1).mean())
    assert metrics.deviance(Y, ETA, WEIGHTS) == pytest.approx(2 * sk.log_loss(Y, p, **w))
    assert metrics.deviance(CLASSES, eta) == pytest.approx(2 * sk.log_loss(CLASSES, many))
    assert metrics.cvl(Y, ETA) == pytest.approx(-N * sk.log_loss(Y, p))
    assert metrics.l2e(Y, ETA) == pytest.approx(2 * sk.brier_score_loss(Y, p) - 1)
    assert metrics.mse(TIME, ETA, WEIGHTS) == pytest.approx(sk.mean_squared_error(TIME, ETA, **w))
    expected = sk.mean_poisson_deviance(TIME, np.exp(ETA))
    assert metrics.deviance(TIME, ETA, loss="poisson") == pytest.approx(expected)


def test_confusion_table_and_its_test():
    predicted = np.where(np.arange(N) % 3 == 0, "a", CLASSES)
    table = metrics.confusion_table(CLASSES, predicted)
    np.testing.assert_array_equal(table.counts, sk.confusion_matrix(CLASSES, predicted))
    expected = stats.chi2_contingency(table.counts, correction=False)
    assert (table.chi_squared, table.p_value, table.df) == pytest.approx(expected[:3])
    recall = sk.recall_score(CLASSES, predicted, average=None)
    np.testing.assert_allclose(table.sensitivity, recall)
    assert metrics.sensitivity(CLASSES, predicted, positive="b") == pytest.approx(recall[1])
    assert table.error == pytest.approx(np.mean(predicted != CLASSES))


def test_sensitivity_and_specificity_follow_the_positive_class():
    y, predicted = ["M", "M", "M", "B", "B"], ["M", "M", "B", "M", "B"]
    assert metrics.sensitivity(y, predicted) == pytest.approx(2 / 3)
    assert metrics.specificity(y, predicted) == pytest.approx(1 / 2)
    assert metrics.sensitivity(y, predicted, positive="B") == pytest.approx(1 / 2)
    assert metrics.error(y, predicted, [1, 1, 3, 0, 1]) == pytest.approx(1 / 2)
    assert "positive class  M" in str(metrics.confusion_table(y, predicted))


def test_abstentions_are_counted_apart():
    table = metrics.confusion_table(["a", "a", "b", "b"], ["a", None, "a", None])
    np.testing.assert_array_equal(table.counts, [[1, 0], [1, 0]])
    np.testing.assert_array_equal(table.abstained, [1, 1])
    assert (table.error, table.df, table.p_value) == (0.5, 0, 1.0)
    assert "(abstained)" in str(table)
    assert np.isnan(metrics.error(["a", "b"], [None, None]))


def test_calibration_bins():
    curve = metrics.calibration([0, 1, 0, 1, 1], [0.1, 0.3, 0.6, 0.8, 1.0], bins=2)
    np.testing.assert_allclose(curve.predicted, [0.2, 0.8])
    np.testing.assert_allclose(curve.observed, [1 / 2, 2 / 3])


@pytest.mark.parametrize("start", [None, np.maximum(START, 0) + 0.5])
def test_kaplan_meier_matches_statsmodels(start):
    from statsmodels.duration.survfunc import SurvfuncRight

    curves = metrics.kaplan_meier(Surv(TIME, EVENT, start), STRATA > 0)
    rows = STRATA > 0
    expected = SurvfuncRight(TIME[rows], EVENT[rows], entry=None if start is None else start[rows])
    at = np.searchsorted(curves.time, expected.surv_times)
    np.testing.assert_allclose(curves.survival[1, at], expected.surv_prob)
    assert curves.labels == (False, True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.auc([1, 1], [0.1, 0.2]), "both classes"),
        (lambda: metrics.auc(CLASSES, ETA), "two classes"),
        (lambda: metrics.auc(Y, ETA[1:]), "80 rows but score has 79"),
        (lambda: metrics.auc([0, 1], [0.1, np.nan]), "score has a missing .* row 1"),
        (lambda: metrics.auc(["a", None], [0.1, 0.2]), "y has a missing value in row 1"),
        (lambda: metrics.auc(Y, ETA, -WEIGHTS), "negative weight"),
        (lambda: metrics.auc(Y, ETA, positive="yes"), "positive='yes'"),
        (lambda: metrics.brier(Y, ETA), "outside"),
        (lambda: metrics.error(Y, expit(ETA)), "fractions"),
        (lambda: metrics.error(CLASSES, Y), "mixed types"),
        (lambda: metrics.c_index(Surv(TIME, 0 * TIME), ETA), "needs an event"),
        (lambda: metrics.c_index(TIME, ETA), "Surv"),
        (lambda: metrics.deviance(Y, ETA, loss="probit"), "loss is 'probit'"),
        (lambda: metrics.c_index(Surv(TIME, np.where(EVENT, "dead", "living")), ETA), "not clear"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_positive_does_not_rename_the_columns_of_the_predictions():
    assert metrics.brier(["a", "b"], np.eye(2), classes=["a", "b"], positive="a") == 0
    assert metrics.brier(["a", "b", "c"], np.eye(3), positive="a") == 0


def test_a_linear_model_is_not_scored_against_a_matrix():
    with pytest.raises(InputError, match="does not suit y of shape"):
        metrics.deviance(np.eye(2), [1.0, 2.0], loss="gaussian")


def test_a_metric_with_other_arguments_is_refused_before_any_fit():
    with pytest.raises(InputError, match=r"cannot be called as f\(y, eta, weights\)"):
        cross_validate(np.eye(4), [0, 1, 0, 1], L1(), metric=lambda y, score: 0.0)
