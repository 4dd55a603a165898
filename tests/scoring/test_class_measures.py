"""Balanced error, measures by class, markers and abstention."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from given_fits import cv_of, dataset, model_of
from scipy.special import softmax
from sklearn import metrics as sk

import fusedlogit as fl
from fusedlogit import metrics

rng = np.random.default_rng(0)
N, P = 60, 4
X = rng.normal(size=(N, P)) * [1, 10, 1, 1]
BETA = np.array([[2, 0, -1], [0, 0.3, 0], [0, 0, 0], [-1, -1, 2]])
PROBABILITY = softmax(X @ BETA, axis=1)
LABELS = np.array(["a", "b", "c"])
Y = LABELS[(X @ BETA + [3, 0, -1] + rng.gumbel(size=(N, 3))).argmax(axis=1)]
PREDICTED, WEIGHTS = LABELS[PROBABILITY.argmax(axis=1)], rng.uniform(0.2, 2, N)
PENALTY = fl.L1(fl.Grid([1.0]))


def balanced(y, predicted, weights):
    return 1 - sk.balanced_accuracy_score(y, predicted, sample_weight=weights)


def test_measures_by_class_match_scikit_learn():
    table = metrics.confusion_table(Y, PREDICTED, WEIGHTS)
    precision = sk.precision_score(Y, PREDICTED, sample_weight=WEIGHTS, average=None)
    np.testing.assert_allclose(table.predictive_value, precision)
    assert f"{precision[1]:.4g}" in str(table)
    expected = balanced(Y, PREDICTED, WEIGHTS)
    assert metrics.balanced_error(Y, PREDICTED, WEIGHTS) == pytest.approx(expected)


@pytest.mark.parametrize("two", [False, True])
def test_balanced_error_by_fold_and_pooled(two):
    y, beta = (Y == "a", BETA[:, 0] * 1.0) if two else (Y, BETA * 1.0)
    predicted, data = X @ beta > 0 if two else PREDICTED, dataset(X, y, weights=WEIGHTS)
    cv = cv_of(data, PENALTY, np.broadcast_to(beta, (3, 1, *beta.shape)), 3, "balanced_error")
    tests = [cv.folds == k for k in range(3)]
    expected = [balanced(y[rows], predicted[rows], WEIGHTS[rows]) for rows in tests]
    np.testing.assert_allclose(cv.fold_scores[:, 0], expected)
    # One row has one class, and the mean of such folds would be the plain error.
    loo = cv_of(data, PENALTY, np.broadcast_to(beta, (N, 1, *beta.shape)), "loo", "balanced_error")
    assert loo.pooled and loo.mean[0] == pytest.approx(balanced(y, predicted, WEIGHTS))
    nudged = balanced(y, predicted, WEIGHTS + 1e-6 * (np.arange(N) == 0))
    slope = (nudged - loo.mean[0]) / 1e-6 * WEIGHTS.sum()
    assert loo.fold_scores[0, 0] - loo.mean[0] == pytest.approx(slope, abs=1e-5)


def test_rows_that_lack_a_class_are_scored_on_the_others():
    rows, model = Y != "c", model_of(dataset(X, Y), BETA)
    expected = np.mean([np.mean(PREDICTED[Y == label] != label) for label in "ab"])
    assert model.score(X[rows], Y[rows], metrics.balanced_error) == pytest.approx(expected)


@pytest.mark.parametrize("least", [0, 0.7, PROBABILITY[0].max()])
def test_abstention_agrees_with_predict(least):
    curve, answered = metrics.abstention(Y, PROBABILITY, WEIGHTS), PROBABILITY.max(axis=1) >= least
    error = np.average((PREDICTED != Y)[answered], weights=WEIGHTS[answered])
    assert curve.at(least) == pytest.approx((np.average(answered, weights=WEIGHTS), error))


def test_abstention_with_two_classes():
    curve = metrics.abstention(["no", "yes", "no", "yes"], [0.1, 0.4, 0.7, 0.8])
    np.testing.assert_allclose(curve.error, [1 / 2, 1 / 3, 0, 0])
    np.testing.assert_array_equal(curve.plot().lines[0].get_xdata(), [1, 0.75, 0.5, 0.25])
    plt.close("all")
    np.testing.assert_array_equal(curve.at(0.95), [0, np.nan])
    with pytest.raises(fl.InputError, match="min_confidence=60"):
        curve.at(60)


def test_markers_are_ranked_per_standard_deviation():
    model = model_of(dataset(X, Y, weights=WEIGHTS), BETA)
    spread = np.sqrt(np.cov(X.T, aweights=WEIGHTS, ddof=0).diagonal())
    np.testing.assert_allclose(model.standardized_coef, BETA * spread[:, None])
    markers = model.summary().markers
    assert list(markers["b"]) == ["x1", "x3"]
    assert markers["b"]["x3"] == pytest.approx(-spread[3])
    assert ["b", "x1", "x3"] in [line.split() for line in str(model.summary()).splitlines()]
    released = replace(model, _spread=None)
    assert list(released.summary().markers["b"]) == ["x3", "x1"]
    with pytest.raises(fl.InputError, match="format 1"):
        _ = released.standardized_coef
