"""The assessments, against loops over the everyday calls."""

import pickle
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from given_fits import dataset, model_of
from scipy.special import expit, softmax
from sklearn.metrics import roc_auc_score

import fusedlogit as fl
from fusedlogit import assess
from fusedlogit._data.sampling import subsamples

rng = np.random.default_rng(0)
N, P = 60, 100
X = rng.normal(size=(N, P))
BETA = np.r_[3.0, -3.0, np.zeros(P - 2)]
Y = np.where(rng.random(N) < expit(X @ BETA), "yes", "no")
LASSO = fl.L1(fl.Grid(np.geomspace(0.3, 0.02, 8)))


def shows(result):
    """Print, plot, pickle and save it, and return the printout."""
    _, ax = plt.subplots()
    assert result.plot(ax) is ax
    ax.figure.draw_without_rendering()
    plt.close("all")
    assert "<table>" in result._repr_html_()
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    with tempfile.TemporaryDirectory() as folder:
        result.save(file := Path(folder) / "result.npz")
        assert str(fl.load(file)) == str(result)
    return str(result)


@pytest.mark.parametrize("rule", ["min", "1se"])
def test_nested_equals_cross_validating_each_training_set(rule):
    nested = assess.nested_cross_validate(X, Y, LASSO, folds=3, inner_folds=4, rule=rule)
    for k in range(3):
        test = nested.cv.folds == k
        model = fl.cross_validate(X[~test], Y[~test], LASSO, folds=4).best(rule)
        assert nested.chosen["l1.strength"][k] == model.penalty.strength
        assert nested.n_selected[k] == model.n_selected
        assert nested.fold_scores[k] == pytest.approx(model.score(X[test], Y[test]), rel=1e-2)
    assert nested.mean == pytest.approx(nested.fold_scores.mean())
    plain = fl.cross_validate(X, Y, LASSO, folds=3)
    np.testing.assert_allclose(nested.cv.mean, plain.mean, rtol=1e-2)
    assert "positive class" in shows(nested)


def test_nested_reports_chance_on_noise_where_the_plain_best_does_not():
    nested, plain = [], []
    for seed in range(24):
        noise = np.random.default_rng(seed).permutation(np.arange(N) % 2)
        result = assess.nested_cross_validate(
            X, noise, fl.L1(fl.Grid(15)), folds=3, inner_folds=3, metric="auc"
        )
        nested.append(result.mean)
        plain.append(result.cv.mean.max())
    assert np.mean(nested) == pytest.approx(0.5, abs=0.04)
    assert np.mean(plain) > np.mean(nested) + 0.03


def test_small_outer_folds_pool_the_chosen_predictions():
    folds = np.arange(N) // 3
    nested = assess.nested_cross_validate(X, Y, LASSO, folds=folds, inner_folds=2, metric="auc")
    points = (nested.chosen["l1.strength"][:, None] == nested.cv.path.lambdas).argmax(axis=1)
    eta = nested.cv.predictions[points[folds], np.arange(N)]
    assert nested.mean == pytest.approx(roc_auc_score(Y, eta))
    assert "pooled" in str(nested)


def test_a_learning_curve_improves_and_ends_at_the_nested_score():
    curve = assess.learning_curve(X, Y, LASSO, sizes=[0.4, 1], folds=3, inner_folds=3)
    nested = assess.nested_cross_validate(X, Y, LASSO, folds=3, inner_folds=3)
    np.testing.assert_allclose(curve.fold_scores[:, 1], nested.fold_scores, rtol=1e-2)
    np.testing.assert_allclose(curve.n_rows, [16, 40], atol=1)
    assert curve.mean[0] > curve.mean[1]
    assert "training rows" in shows(curve)


def test_subsamples_are_stratified_and_nested():
    y = np.repeat(["a", "b", "c"], [40, 18, 2])
    available = np.arange(N) >= 10
    small, large = subsamples(dataset(X, y), available, np.array([0.1, 0.5]), rng)
    assert np.unique(y[small], return_counts=True)[1].tolist() == [3, 2, 1]
    assert np.unique(y[large], return_counts=True)[1].tolist() == [15, 9, 1]
    assert (small <= large).all() and (large <= available).all()


def test_selection_frequency_counts_separate_fits():
    result = assess.selection_frequency(X, Y, LASSO, subsamples=4, fraction=0.8, seed=3, tol=1e-9)
    draws, expected = np.random.default_rng(3), 0
    for _ in range(4):
        (rows,) = subsamples(dataset(X, Y), np.ones(N, bool), np.array([0.8]), draws)
        expected += fl.cross_validate(X[rows], Y[rows], LASSO, folds=2, tol=1e-9).path.coef != 0
    np.testing.assert_array_equal(result.frequency, expected / 4)
    assert set(result.selected(1.0)[:2]) == {"x0", "x1"}
    assert "x0" in shows(result)


def test_flipped_labels_rank_first():
    eta, y = X @ BETA, np.where(X @ BETA > 0, "yes", "no")
    flipped = np.argsort(-eta)[:3]
    y[flipped] = "no"
    ranking = assess.rank_outliers(model_of(dataset(X, y), BETA), X, y)
    np.testing.assert_array_equal(ranking.rows[:3], flipped)
    np.testing.assert_allclose(ranking.fitted, expit(eta))
    np.testing.assert_allclose(ranking.deviance[flipped], -2 * np.log(expit(-eta[flipped])))
    assert "probability of yes" in shows(ranking)


def test_outliers_of_other_responses():
    classes, coef = np.arange(N) % 3, np.outer(BETA, [1, 0, -1])
    ranking = assess.rank_outliers(model_of(dataset(X, classes), coef), X, classes)
    own = softmax(X @ coef, axis=1)[np.arange(N), classes]
    np.testing.assert_array_equal(ranking.rows, np.argsort(own))
    shows(ranking)

    y = X @ BETA + 10 * (np.arange(N) == 7)
    ranking = assess.rank_outliers(model_of(dataset(X, y, loss="gaussian"), BETA), X, y)
    assert (ranking.rows[0], ranking.residuals[7]) == (7, pytest.approx(10))
    shows(ranking)

    time, safest = np.exp(-X @ BETA), np.argmin(X @ BETA)
    time[safest] = time.min() / 2
    y = fl.Surv(time, np.ones(N))
    ranking = assess.rank_outliers(model_of(dataset(X, y), BETA), X, y)
    assert ranking.rows[0] == safest
    shows(ranking)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: assess.nested_cross_validate(X, Y, fl.L1(0.1)), "no Grid"),
        (lambda: assess.nested_cross_validate(X, Y, LASSO, inner_folds=1), "inner_folds=1"),
        (lambda: assess.nested_cross_validate(X, Y, LASSO, rule="best"), "rule='best'"),
        (lambda: assess.nested_cross_validate(X, Y, LASSO, folds="approx_loo"), "real folds"),
        (lambda: assess.learning_curve(X, Y, LASSO, sizes=[10, 20]), "shares"),
        (lambda: assess.learning_curve(X, Y, LASSO, sizes=[0.01]), "has 2 rows"),
        (lambda: assess.selection_frequency(X, Y, LASSO, fraction=50), "fraction=50"),
        (lambda: assess.selection_frequency(X, Y, LASSO, subsamples=0), "subsamples=0"),
        (lambda: assess.rank_outliers(X, X, Y), "must be a Model"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(fl.InputError, match=message):
        call()
