"""Cross-validation scores, their errors, and the choice of a grid point."""

import pickle

import numpy as np
import pytest
from given_fits import cv_of, dataset, path_of, shuffled_batches
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit, softmax
from sklearn import metrics as sk

import fusedlogit as fl
from fusedlogit import metrics
from fusedlogit._data import make_folds
from fusedlogit._results import FoldScorer, fold_predictions, fold_scorer
from fusedlogit._results.selection import Selection

rng = np.random.default_rng(0)
N, P = 90, 4
X = rng.normal(size=(N, P))
BETA = np.array([1.5, -1, 0, 0])
Y = 1 * (rng.random(N) < expit(X @ BETA))
WEIGHTS = rng.uniform(0.2, 2, N) * (np.arange(N) % 13 > 0)
FOLDS = rng.integers(0, 3, N)
PENALTY = fl.L1(fl.Grid([4, 3, 2, 1]))
TIME, EVENT = rng.exponential(np.exp(-X @ BETA)), rng.random(N) < 0.7


def fits(folds, points=4):
    noise = np.random.default_rng(1).normal(size=(folds, points, P))
    return (BETA + 0.4 * noise) * np.linspace(0, 1.2, points)[:, None]


def by_fold(score, coef, tests, y=Y):
    return np.array(
        [
            [score(y[rows], X[rows] @ beta, WEIGHTS[rows]) for beta in betas]
            for rows, betas in zip(tests, coef, strict=True)
        ]
    )


TESTS = [np.flatnonzero(FOLDS == k) for k in range(3)]
SCORES = {
    "deviance": lambda y, eta, w: 2 * sk.log_loss(y, expit(eta), sample_weight=w),
    "auc": lambda y, eta, w: sk.roc_auc_score(y, eta, sample_weight=w),
    "error": lambda y, eta, w: sk.zero_one_loss(y, eta > 0, sample_weight=w),
    "brier": lambda y, eta, w: sk.brier_score_loss(y, expit(eta), sample_weight=w),
}


@pytest.mark.parametrize("metric", SCORES)
@pytest.mark.parametrize("kept", [True, False])
def test_fold_scores_mean_and_se(metric, kept, monkeypatch):
    if not kept:
        monkeypatch.setattr(fold_predictions, "PREDICTION_BYTES", 100)
        monkeypatch.setattr(fold_scorer, "_BUFFER", 400)
    cv = cv_of(dataset(X, Y, weights=WEIGHTS), PENALTY, fits(3), FOLDS, metric)
    scores, sizes = by_fold(SCORES[metric], fits(3), TESTS), np.bincount(FOLDS, WEIGHTS)
    mean = np.average(scores, 0, sizes)
    np.testing.assert_allclose(cv.fold_scores, scores)
    np.testing.assert_allclose(cv.mean, mean)
    se = np.sqrt(np.average((scores - mean) ** 2, 0, sizes) / 2)
    np.testing.assert_allclose(cv.se, se, atol=1e-12)
    assert cv.best_index == (mean.argmax() if metric == "auc" else mean.argmin())
    assert (cv.predictions is not None) == kept


def test_rescoring_needs_only_the_predictions():
    cv = cv_of(dataset(X, Y, weights=WEIGHTS), PENALTY, fits(3), FOLDS)
    np.testing.assert_allclose(cv.predictions, np.einsum("np,ngp->gn", X, fits(3)[FOLDS]))
    for metric in ("auc", metrics.auc):
        again = cv.score(metric)
        np.testing.assert_allclose(again.fold_scores, by_fold(SCORES["auc"], fits(3), TESTS))
        assert again.higher_is_better and not cv.higher_is_better
    custom = pickle.loads(pickle.dumps(cv.score(lambda *rows: SCORES["brier"](*rows))))
    np.testing.assert_allclose(custom.mean, cv.score("brier").mean)
    np.testing.assert_allclose(cv.score("cvl").mean, -cv.mean * WEIGHTS.sum() / 2)
    np.testing.assert_allclose(cv.score("cvl").se, cv.se * WEIGHTS.sum() / 2, atol=1e-10)
    with pytest.raises(fl.InputError, match="one number"):
        cv.score(lambda y, eta, weights: eta)


def test_overlapping_test_sets_are_scored_but_not_kept():
    tests = [np.arange(40), np.arange(20, 70)]
    pairs = [(np.setdiff1d(np.arange(N), rows), rows) for rows in tests]
    cv = cv_of(dataset(X, Y, weights=WEIGHTS), PENALTY, fits(2), pairs, "auc")
    np.testing.assert_allclose(cv.fold_scores, by_fold(SCORES["auc"], fits(2), tests))
    assert cv.predictions is None and cv.score("auc") is cv
    with pytest.raises(fl.InputError, match="new run"):
        cv.score("error")
    single = cv_of(dataset(X, Y), PENALTY, fits(1), pairs[:1])
    assert np.isnan(single.se).all() and "1se" not in str(single)
    with pytest.raises(fl.InputError, match="two folds"):
        single.best("1se")


def test_leave_one_out_pools_auc_and_has_delongs_error():
    cv = cv_of(dataset(X, Y), PENALTY, fits(N), "loo", "auc")
    ranks = stats.rankdata(fits(N) @ X.T, axis=2)[np.arange(N), :, np.arange(N)].T
    np.testing.assert_allclose(cv.mean, [sk.roc_auc_score(Y, own) for own in ranks])
    wins = (1 + np.sign(ranks[-1, Y == 1, None] - ranks[-1, Y == 0])) / 2
    variance = sum(wins.mean(a).var(ddof=1) / wins.shape[1 - a] for a in (0, 1))
    assert cv.se[-1] == pytest.approx(np.sqrt(variance), rel=0.02)
    assert cv.pooled and "pooled" in str(cv)
    assert not cv.score("error").pooled


@pytest.mark.parametrize("metric", ["deviance", "cvl"])
def test_left_out_predictors_score_like_folds_of_one_row(metric):
    data = dataset(X, TIME, loss="gaussian")
    scorer = FoldScorer(data, make_folds("approx_loo", data, 0), metric, PENALTY)
    for batch in shuffled_batches(data, fits(1)):
        scorer.add_left_out(batch, batch.eta + 1)
    residuals = TIME - fits(1)[0] @ X.T
    spread = np.sqrt(((residuals**2).sum(1, keepdims=True) - residuals**2) / (N - 1))
    rows = stats.norm.logpdf(residuals - 1, 0, spread) if metric == "cvl" else (residuals - 1) ** 2
    np.testing.assert_allclose(scorer.build(path_of(data, PENALTY, fits(1)[0])).fold_scores, rows.T)


def test_a_fold_without_weight_does_not_count():
    cv = cv_of(dataset(X, Y, weights=WEIGHTS), PENALTY, fits(N), "loo")
    expected = [SCORES["deviance"](Y, eta, WEIGHTS) for eta in cv.predictions]
    np.testing.assert_allclose(cv.mean, expected)
    np.testing.assert_array_equal(np.isnan(cv.fold_scores[:, 0]), WEIGHTS == 0)


def test_cox_scores_a_fold_as_all_rows_less_the_training_rows():
    def partial(eta, rows):
        events = np.flatnonzero(EVENT & rows)
        return sum(eta[i] - np.log(np.exp(eta[rows & (TIME >= TIME[i])]).sum()) for i in events)

    y = fl.Surv(TIME, EVENT)
    cv = cv_of(dataset(X, y), PENALTY, fits(3), FOLDS, "cvl")
    expected = [
        [partial(X @ beta, FOLDS >= 0) - partial(X @ beta, FOLDS != k) for beta in fits(3)[k]]
        for k in range(3)
    ]
    np.testing.assert_allclose(cv.mean, np.sum(expected, 0))
    ranked = cv.score("c_index").fold_scores[1, 2]
    assert ranked == pytest.approx(metrics.c_index(y[TESTS[1]], cv.predictions[2, TESTS[1]]))
    low, high = cv.survival_curves(groups=2).survival.mean(axis=1)
    assert low > high
    with pytest.raises(fl.InputError, match="new run"):
        cv.score("deviance")


def test_pooled_cox_risks_ignore_where_columns_are_centred():
    y = fl.Surv(TIME, EVENT)
    near, far = (
        cv_of(dataset(X + shift, y), PENALTY, fits(N), "loo", "c_index") for shift in (0, 50)
    )
    assert near.pooled and near.mean[-1] > 0.7
    np.testing.assert_allclose(far.mean, near.mean)
    np.testing.assert_allclose(far.survival_curves().survival, near.survival_curves().survival)


def test_the_linear_likelihood_uses_the_training_variance():
    cv = cv_of(dataset(X, TIME, loss="gaussian"), PENALTY, fits(3), FOLDS, "cvl")
    residuals = TIME - X @ fits(3)[0, 2]
    spread = np.sqrt(np.mean(residuals[FOLDS != 0] ** 2))
    assert cv.fold_scores[0, 2] == pytest.approx(
        stats.norm.logpdf(residuals[TESTS[0]], 0, spread).sum()
    )


def test_each_w_of_a_grid_scores_its_own_fits():
    data = dataset(X, Y, loss=fl.L2E(fl.Grid([1.0, 0.7])))
    cv = cv_of(data, fl.L1(fl.Grid([2, 1])), fits(3), FOLDS)
    p, w = expit(cv.predictions), np.array([[1.0], [0.7]])
    rows = w**2 * (p**2 + (1 - p) ** 2) - 2 * w * np.where(Y, p, 1 - p)
    np.testing.assert_allclose(cv.mean, rows.mean(-1))
    assert cv.path[0, 1].loss.w == 0.7


def test_many_classes():
    y = np.array(["a", "b", "c"])[np.arange(N) % 3]
    coef = np.random.default_rng(2).normal(size=(3, 4, P, 3))
    cv = cv_of(dataset(X, y), PENALTY, coef, FOLDS, "error")
    predicted = cv.path.classes[cv.predictions.argmax(-1)]
    np.testing.assert_allclose(cv.mean, (predicted != y).mean(-1))
    expected = sk.confusion_matrix(y, predicted[cv.best_index])
    np.testing.assert_array_equal(cv.confusion().counts, expected)
    deviances = [2 * sk.log_loss(y, softmax(eta, axis=1)) for eta in cv.predictions]
    np.testing.assert_allclose(cv.score("deviance").mean, deviances)
    with pytest.raises(fl.InputError, match="'c_index' does not suit the multinomial loss with 3"):
        cv.score("c_index")


def test_one_se_moves_to_stronger_values_along_the_first_axis_only():
    # Each fit has one coefficient, from which the metric reads the score that the test wants.
    means = np.array([[1.2, 1.1], [1.3, 1.0], [1.3, 1.4], [1.45, 1.6]])
    coef = (means.ravel() + np.array([[-0.5], [0.5]]))[..., None]
    penalty = fl.L1(fl.Grid([1, 2, 3, 4])) + fl.L2(fl.Grid([1, 2]))
    data = dataset(np.ones((4, 1)), [0, 0, 1, 1])
    cv = cv_of(data, penalty, coef, [0, 1, 0, 1], lambda y, eta, weights: eta[0])
    assert (cv.best_index, cv.index("1se")) == ((1, 1), (2, 1))
    with pytest.raises(fl.InputError, match="rule='2se'"):
        cv.best("2se")


def test_no_axis_gives_scalars():
    cv = cv_of(dataset(X, Y), fl.L1(0.1), fits(3)[:, 2:3], FOLDS)
    assert (np.ndim(cv.mean), np.ndim(cv.se), cv.best_index) == (0, 0, ())
    assert cv.score("auc").fold_scores.shape == (3,) and cv.predictions.shape == (N,)
    np.testing.assert_array_equal(cv.best("1se").coef, fits(3)[0, 2])


def test_separated_folds_stay_finite_and_failed_ones_are_never_chosen():
    coef, status = fits(3), np.zeros((3, 4), int)
    coef[0, 1], status[0, 1] = 1e4 * BETA, fl.Status.SEPARATED
    coef[1, 3], status[1, 3] = np.nan, fl.Status.NOT_FINITE
    for metric in SCORES:
        cv = cv_of(dataset(X, Y), PENALTY, coef, FOLDS, metric, status)
        np.testing.assert_array_equal(np.isfinite(cv.mean), [True, True, True, False])
        assert cv.best_index != 3
    np.testing.assert_array_equal(cv.fold_status, status)
    assert "1 of 12 fits in the folds had no finite optimum" in str(cv)


def test_selection_breaks_ties_toward_the_stronger_penalty():
    path = path_of(dataset(X, Y), fl.L1(fl.Grid([1, 2, 3, 4])), fits(1)[0])
    scores = np.array([np.inf, 5, 5, 6])
    selection = Selection(path=path, scores=scores, df=np.arange(4.0), criterion="bic")
    assert selection.best_index == 2 and selection.best().penalty.strength == 3
    assert "5 at l1.strength = 3" in str(selection)


def test_the_plot_counts_the_features_of_the_folds():
    rng = np.random.default_rng(0)
    X, folds, penalty = rng.normal(size=(60, 12)), np.arange(60) % 3, fl.L1(fl.Grid([0.1, 0.03]))
    y = X[:, 0] + rng.logistic(size=60) > 0
    cv = fl.cross_validate(X, y, penalty, folds=folds)
    alone = np.array([fl.path(X[folds != k], y[folds != k], penalty).n_selected for k in range(3)])
    np.testing.assert_array_equal(cv.fold_n_selected, alone)
    ax = cv.plot(Figure().subplots(), kind="features")
    np.testing.assert_allclose(ax.lines[0].get_xdata(), alone.mean(axis=0))
