"""Every plot draws the right numbers, on the axes it is given, with users' names as text."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from given_fits import cv_of, dataset, model_of

import fusedlogit as fl
from fusedlogit import metrics
from fusedlogit._results.selection import Selection
from fusedlogit._results.tuning import Tuning

rng = np.random.default_rng(0)
N, P = 48, 6
# Matplotlib would fail on this as mathtext, and hide it from a legend.
AWKWARD = r"_cost in $\nope{$"
X = pd.DataFrame(rng.normal(size=(N, P)), columns=[AWKWARD, "b" * 200, *"cdef"])
BETA = np.array([2.0, -1, 0, 0, 0.5, 0])
Y = np.where(X @ BETA + rng.normal(size=N) > 0, "yes " + AWKWARD, "no")
MANY = np.array([f"{AWKWARD} {k}" for k in np.arange(N) % 12])
LAMBDAS = np.array([1, 0.1, 0.01, 0])
COEF = (BETA + rng.normal(size=(3, 1, P)) * (BETA != 0)) * np.linspace(0, 1, 4)[:, None]
CHAINS = fl.Fused(0.1, chains=["1", "1", "1", "1", "$x^$", "$x^$"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def cv():
    return cv_of(dataset(X, Y), fl.L1(fl.Grid(LAMBDAS)), COEF, 3)


@pytest.fixture(scope="module")
def two_axes():
    penalty = fl.ElasticNet(fl.Grid(LAMBDAS), fl.Grid([0.9, 0.5]))
    return cv_of(dataset(X, Y), penalty, np.repeat(COEF, 2, 1) * np.tile([1, 0.5], 4)[:, None], 3)


def drawn(plot, **keywords):
    _, ax = plt.subplots(figsize=(4, 3))
    assert plot(ax=ax, **keywords) is ax
    ax.figure.draw_without_rendering()
    return ax


def texts(labels):
    return [label.get_text().replace(r"\$", "$").strip() for label in labels]


def test_the_cv_curve_shows_the_means_and_the_best_point(cv):
    ax = drawn(cv.plot)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), np.c_[LAMBDAS, cv.mean][::-1])
    best = [[LAMBDAS[cv.best_index], cv.mean.min()]]
    assert any(np.array_equal(line.get_xydata(), best) for line in ax.lines)
    assert ax.get_xlim()[0] <= 0, "a strength of zero must stay in view"


def test_the_cv_curve_keeps_its_minimum_in_view():
    overfitted = COEF * np.array([1, 1, 1, -200])[:, None]
    cv = cv_of(dataset(X, Y), fl.L1(fl.Grid(LAMBDAS)), overfitted, 3)
    low, high = drawn(cv.plot).get_ylim()
    assert low < cv.mean.min() < cv.mean[0] < high < 5 < cv.mean[-1] / 10


def test_points_with_too_many_features_are_crossed_out(cv):
    ax = drawn(replace(cv, path=replace(cv.path, max_features=2)).plot)
    np.testing.assert_array_equal(ax.collections[-1].get_offsets(), np.c_[LAMBDAS, cv.mean][1:])
    assert "over 2 penalized features" in texts(ax.get_legend().get_texts())


def test_two_axes_give_curves_a_heat_map_or_feature_counts(two_axes):
    ax = drawn(two_axes.plot)
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), two_axes.mean[::-1, 1])
    assert texts(ax.get_legend().get_texts())[:2] == ["0.9", "0.5"]
    ax = drawn(two_axes.plot, kind="heatmap")
    np.testing.assert_array_equal(ax.images[0].get_array(), two_axes.mean[::-1, ::-1].T)
    assert texts(ax.get_yticklabels()) == ["0.5", "0.9"]
    ax = drawn(two_axes.plot, kind="features")
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [0, 3, 3, 3])


def test_paths_name_their_largest_features(two_axes):
    ax = drawn(two_axes.path.plot, at=1)
    names = texts(ax.get_legend().get_texts())
    curve = ax.lines[-len(names) :][names.index(AWKWARD)]
    np.testing.assert_array_equal(curve.get_ydata(), two_axes.path.coef[::-1, 1, 0])


def test_bars_are_sorted_by_size():
    ax = drawn(model_of(dataset(X, Y), BETA).plot, top=2)
    assert [bar.get_width() for bar in ax.patches] == [2, -1]
    assert texts(ax.get_yticklabels())[0] == AWKWARD
    assert "3 of 6 features" in ax.get_title() and "largest 2" in ax.get_title()
    ax = drawn(model_of(dataset(X * [1, 9, 1, 1, 1, 1], Y), BETA).plot, standardized=True)
    assert ax.patches[0].get_width() == pytest.approx(-9 * X.iloc[:, 1].std(ddof=0))


def test_chains_are_named_at_their_middles():
    ax = drawn(model_of(dataset(X, Y), BETA, penalty=CHAINS).plot)
    assert texts(ax.get_xticklabels()) == ["1", "$x^$"]
    np.testing.assert_array_equal(ax.get_xticks(), [1.5, 4.5])


def test_many_classes():
    coef = np.outer(BETA, np.arange(12) - 5.5)
    model = model_of(dataset(X, MANY), coef, penalty=CHAINS)
    np.testing.assert_array_equal(drawn(model.plot).images[0].get_array(), coef.T)
    ax = drawn(model.plot, kind="classes")
    np.testing.assert_array_equal(ax.images[0].get_array(), coef[[1, 0, 4]])
    table = metrics.confusion_table(MANY, model.predict(X, min_confidence=0.5))
    assert sum(int(count) for count in texts(drawn(table.plot).texts)) == N


def test_held_out_curves(cv):
    roc, calibration = cv.roc(), cv.calibration()
    np.testing.assert_array_equal(drawn(roc.plot).lines[1].get_ydata(), roc.sensitivity)
    np.testing.assert_array_equal(
        drawn(calibration.plot).lines[1].get_ydata(), calibration.observed
    )


def test_survival_curves_end_at_the_predicted_values():
    model = model_of(dataset(X, fl.Surv(np.arange(1.0, N + 1), np.arange(N) % 3 > 0)), BETA / 4)
    ax = drawn(lambda ax: model.plot_survival(X[:2], ax, labels=[AWKWARD, "b"]))
    ends = [line.get_ydata()[-1] for line in ax.lines]
    np.testing.assert_allclose(ends, model.predict_survival(X[:2], N))
    assert texts(ax.get_legend().get_texts()) == [AWKWARD, "b"]


def test_selection_and_tuning(cv):
    selection = Selection(path=cv.path, scores=np.r_[3, 2, 4, np.inf], df=LAMBDAS, criterion="bic")
    np.testing.assert_array_equal(drawn(selection.plot).lines[0].get_ydata(), [np.nan, 4, 2, 3])
    history = {"loss": np.array([3.0, 2, 1]), "l1.strength": np.array([1, 0.5, 0.2])}
    tuning = Tuning(model=cv.best(), penalty=fl.L1(0.2), history=history, metric="deviance")
    np.testing.assert_array_equal(drawn(tuning.plot).lines[0].get_ydata(), [3, 2, 1])


def test_results_with_nothing_to_show_still_plot():
    empty = cv_of(dataset(X, Y), fl.L1(fl.Grid([5.0])), 0 * COEF[:, :1], 3)
    fixed = cv_of(dataset(X, Y), fl.L1(0.1), COEF[:, 3:], 3)
    for result in (empty, empty.path, empty.best(), fixed, fixed.path):
        result.plot().figure.draw_without_rendering()


def test_a_kind_that_cannot_be_drawn_is_named(cv):
    with pytest.raises(fl.InputError, match="kind='heatmap' needs a grid with 2"):
        cv.plot(kind="heatmap")
    with pytest.raises(fl.InputError, match="kind='pie'"):
        cv.best().plot(kind="pie")
