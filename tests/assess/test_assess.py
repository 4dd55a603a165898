"""The assessments, against loops over the everyday calls."""

import pickle
import tempfile
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from given_fits import dataset, model_of
from scipy import stats
from scipy.special import expit, softmax
from sklearn.metrics import log_loss, roc_auc_score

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


@pytest.mark.slow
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
    ranks = np.empty(N)
    for k, point in enumerate(points):
        train = 1.0 * (folds != k)
        eta = (
            fl.cross_validate(X, Y, LASSO, weights=train, folds=2).path[point].decision_function(X)
        )
        ranks[folds == k] = stats.rankdata(eta)[folds == k]
    assert nested.mean == pytest.approx(roc_auc_score(Y, ranks), abs=2e-3)
    assert "pooled" in str(nested)


def test_nested_keeps_each_outer_folds_own_predictions():
    nested = assess.nested_cross_validate(X, Y, LASSO, folds=3, repeats=2, inner_folds=3)
    assert len(set(nested.chosen["l1.strength"])) > 1
    expected, centered = np.empty((2, 2, N))
    for k in range(6):
        test = nested.cv.folds[k // 3] == k % 3
        model = fl.cross_validate(X[~test], Y[~test], LASSO, folds=3).best()
        eta = model.decision_function(X)
        expected[k // 3, test], centered[k // 3, test] = eta[test], eta[test] - eta.mean()
    np.testing.assert_allclose(nested.predictions, expected, atol=5e-3)
    np.testing.assert_allclose(nested.predict_proba()[:, 1], expit(expected).mean(0), atol=2e-3)
    assert nested.roc().auc == pytest.approx(roc_auc_score(Y, centered.mean(axis=0)))
    assert "2 repeats of 3 folds" in shows(nested)


def test_nested_chooses_within_each_outer_fits_limit():
    free = assess.nested_cross_validate(X, Y, LASSO, folds=3, inner_folds=3)
    nested = assess.nested_cross_validate(X, Y, LASSO, folds=3, inner_folds=3, max_features=2)
    assert free.n_selected.max() > 2 >= nested.n_selected.max() > 0
    assert nested.best().n_selected <= 2


def test_an_outer_fit_with_too_many_features_gives_way_to_the_empty_model():
    nested = assess.nested_cross_validate(X, Y, fl.L1(), folds=3, inner_folds=3, max_features=0)
    beyond = np.flatnonzero(np.isinf(nested.chosen["l1.strength"]))
    assert len(beyond) and not nested.n_selected.any()
    assert nested.mean == pytest.approx(nested.baseline.mean)
    test = nested.cv.folds == beyond[0]
    np.testing.assert_allclose(nested.predict_proba()[test, 1], np.mean(Y[~test] == "yes"))
    assert "passed max_features" in shows(nested)


def test_groups_keep_a_patients_rows_out_of_the_inner_folds_too():
    """Each patient has three equal rows and a random label, so only a leak can be learnt."""
    patient = np.arange(N) // 3
    table = pd.DataFrame(X[patient]).add_prefix("x").assign(id=patient, y=patient % 2)
    same = {"folds": 3, "inner_folds": 3}
    grouped = assess.nested_cross_validate(table, "y", LASSO, groups="id", **same)
    assert "id" not in grouped.cv.path.feature_names
    assert (grouped.cv.folds.reshape(-1, 3) == grouped.cv.folds[::3, None]).all()
    same["folds"] = grouped.cv.folds
    table = table.drop(columns="id")
    leaky = assess.nested_cross_validate(table, "y", LASSO, groups=range(N), **same)
    by_labels = assess.nested_cross_validate(table, "y", LASSO, **same)
    assert by_labels.inner_folds == 2 and np.median(by_labels.chosen["l1.strength"]) > 0.1
    assert np.median(leaky.chosen["l1.strength"]) < 0.03
    assert np.median(grouped.chosen["l1.strength"]) > 0.1


def test_compare_nests_each_candidate_on_the_same_folds():
    candidates = {"<b>$lasso$": {"penalty": LASSO}, "fixed": {"penalty": fl.L1(fl.Grid([1, 2]))}}
    result = assess.compare(X, Y, candidates, folds=4, repeats=2, inner_folds=3)
    lasso, _, empty = result.names
    alone = assess.nested_cross_validate(X, Y, LASSO, folds=4, repeats=2, inner_folds=3)
    assert (result.mean[lasso], result.se[lasso]) == pytest.approx((alone.mean, alone.se))
    np.testing.assert_allclose(result.results[lasso].predictions, alone.predictions)
    tests = [labels == k for labels in alone.cv.folds for k in range(4)]
    null = [2 * log_loss(Y[t], np.full(t.sum(), np.mean(Y[~t] == "yes"))) for t in tests]
    np.testing.assert_allclose(result.results["empty model"].fold_scores, null)

    gaps = alone.fold_scores - null
    t = stats.t(7, gaps.mean(), np.sqrt((1 / 8 + 1 / 3) * gaps.var(ddof=1)))
    expected = (gaps.mean(), *t.interval(0.9), 2 * t.sf(0))
    assert result.difference(lasso, empty, level=0.9) == pytest.approx(expected)
    assert result.difference("fixed", empty).p_value == 1  # it selects nothing
    assert "No candidate" not in shows(result) and "<b>" not in result._repr_html_()
    with pytest.raises(fl.InputError, match="no model 'ridge'"):
        result.difference("ridge", empty)


def test_candidates_share_the_rows_that_all_of_them_keep():
    table = pd.DataFrame(X).add_prefix("x").assign(y=Y)
    table.loc[:4, "x99"] = np.nan
    candidates = {"without": {"y": "y ~ . - x99"}, "with": {}}
    same = {name: own | {"penalty": LASSO} for name, own in candidates.items()}
    with pytest.warns(UserWarning, match="Dropped 5"):
        result = assess.compare(table, "y", same, folds=3, inner_folds=3, missing="drop")
    alone = assess.nested_cross_validate(X[5:, :99], Y[5:], LASSO, folds=3, inner_folds=3)
    assert result.mean["without"] == pytest.approx(alone.mean, rel=1e-3)
    assert "55 rows, and 5 left out" in str(result)


def test_a_summed_score_gives_the_same_test_as_its_mean():
    mean, total = (
        assess.compare(X, Y, {"a": {"penalty": LASSO}}, folds=3, repeats=2, metric=metric)
        for metric in ("deviance", "cvl")
    )
    estimate, low, high, p_value = mean.difference("a", "empty model")
    expected = (*np.array([estimate, high, low]) * -N / 2, p_value)
    assert total.difference("a", "empty model") == pytest.approx(expected)


def test_a_permutation_test_repeats_the_whole_choice():
    lasso = fl.L1(fl.Grid(8, min_ratio=0.1))
    test = assess.permutation_test(X, Y, lasso, permutations=9, folds=3, seed=4)
    assert test.score == pytest.approx(fl.cross_validate(X, Y, lasso, folds=3, seed=4).mean.min())
    (draws,) = np.random.default_rng(4).spawn(1)
    for score in test.null_scores[:3]:
        alone = fl.cross_validate(X, Y[np.argsort(draws.random(N))], lasso, folds=3, seed=4)
        assert score == pytest.approx(alone.mean.min(), rel=1e-4)
    assert test.p_value == 0.1 and "smallest p-value" in shows(test)
    assert replace(test, score=np.sort(test.null_scores)[3]).p_value == 0.5
    by_auc = assess.permutation_test(X, Y, lasso, permutations=4, folds=3, metric="auc")
    assert by_auc.p_value == 0.2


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


def test_stability_selection_keeps_to_the_part_of_the_grid_that_its_bound_allows():
    result = assess.selection_frequency(X, Y, LASSO, subsamples=6, seed=3, tol=1e-9)
    draws, selected = np.random.default_rng(3), []
    for _ in range(6):
        (rows,) = subsamples(dataset(X, Y), np.ones(N, bool), np.array([0.5]), draws)
        selected.append(
            fl.cross_validate(X, Y, LASSO, weights=1.0 * rows, folds=2, tol=1e-9).path.coef != 0
        )
    q = np.maximum.accumulate(selected, axis=1).sum(axis=2).mean(axis=0)
    np.testing.assert_allclose(result._reached, q)
    sizes = []
    for bound in (0.5, 2, 50):
        allowed = q**2 / ((2 * 0.6 - 1) * P) <= bound
        passing = np.flatnonzero(np.mean(selected, axis=0)[allowed].max(axis=0) >= 0.6)
        found = result.selected(0.6, max_false=bound)
        assert set(found) == {f"x{j}" for j in passing}
        assert set(replace(result, _reached=None).selected(0.6, max_false=bound)) <= set(found)
        sizes.append(len(found))
    assert sizes[0] < sizes[-1]
    with pytest.warns(UserWarning, match="selects too many"):
        assert result.selected(max_false=1e-9) == []
    with pytest.raises(fl.InputError, match="threshold above 0.5"):
        result.selected(0.5, max_false=1)
    with pytest.raises(fl.InputError, match="fraction is 0.8"):
        replace(result, fraction=0.8).selected(max_false=1)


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
        (lambda: assess.nested_cross_validate(X, Y, LASSO, groups=Y), "2 group"),
        (lambda: assess.nested_cross_validate(X, Y, LASSO, groups="id"), "not a table"),
        (lambda: assess.permutation_test(X, Y, LASSO, permutations=0), "permutations=0"),
        (lambda: assess.compare(X, Y, {}), "must map names"),
        (lambda: assess.compare(X, Y, {"a": LASSO}), "'a': It must be a dictionary"),
        (lambda: assess.compare(X, Y, {"empty model": {}}), "is taken"),
        (lambda: assess.compare(X, Y, {"a": {"penalti": LASSO}}), "Did you mean 'penalty'"),
        (lambda: assess.compare(X[:, :3], Y, {"a": {}, "b": {"y": Y[::-1]}}), "'b': Its response"),
        (
            lambda: assess.compare(
                X[:, :3],
                N + 1.0 * np.arange(N),
                {"a": {}, "b": {"loss": "poisson"}},
                loss="gaussian",
            ),
            "not on the scale",
        ),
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


def test_a_better_loss_alone_does_not_beat_the_empty_model():
    noise = np.random.default_rng(1)
    features, counts = noise.normal(size=(N, 3)), noise.negative_binomial(1, 1 / 21, N)
    losses = ("poisson", "negative_binomial")
    candidates = {loss: {"loss": loss, "penalty": fl.L1(1e3)} for loss in losses}
    result = assess.compare(features, counts, candidates)
    assert result.mean["empty model"] == pytest.approx(result.mean["negative_binomial"])
    assert result.mean["empty model"] < result.mean["poisson"]
