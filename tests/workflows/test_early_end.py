"""`stop_early` gives the start of the whole cross-validation, and spares the rest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import WIDE, X, Y, rounds
from sklearn.model_selection import TimeSeriesSplit

import fusedlogit as fl

STRENGTHS = np.geomspace(0.8, 0.001, 140)


@pytest.mark.parametrize(
    ("order", "metric"), [(slice(None), "deviance"), (slice(None, None, -1), "cvl")]
)
def test_the_grid_ends_at_the_first_clear_turn(order, metric, monkeypatch):
    def run(**options):
        penalty = fl.L1(fl.Grid(STRENGTHS[order]))
        return fl.cross_validate(WIDE, Y["logistic"], penalty, folds=5, metric=metric, **options)

    fits = rounds(monkeypatch, lambda plan, data, round_, *_: round_.due.sum())
    short, spent = run(stop_early=True), sum(fits)
    whole = run()
    kept = np.isin(whole.path.lambdas, short.path.lambdas)
    assert spent < (sum(fits) - spent) * 0.8
    assert_allclose(short.fold_scores, whole.fold_scores[:, kept], rtol=1e-6)
    assert_array_equal(short.best().coef != 0, whole.best().coef != 0)

    costs = whole.fold_scores[:, order] * (-1 if whole.higher_is_better else 1)

    def has_turned(end):
        lost = costs[:, end - 5 : end] - costs[:, [costs[:, :end].mean(axis=0).argmin()]]
        return (lost.mean(axis=0) > 2 * lost.std(axis=0, ddof=1) / np.sqrt(5)).all()

    assert_array_equal(kept[order], np.arange(140) < kept.sum())
    assert has_turned(kept.sum()) and kept.sum() < 70
    assert f"ended early, after {kept.sum()} of 140" in str(short)
    assert "ended early" not in str(whole)


def test_a_score_that_never_turns_keeps_its_grid():
    cv = fl.cross_validate(X, Y["logistic"], fl.L1(fl.Grid(20, 0.4)), folds=5, stop_early=True)
    assert cv.mean.shape == (20,)


def test_two_axes_are_refused():
    with pytest.raises(fl.InputError, match="one strength"):
        fl.cross_validate(X, Y["logistic"], fl.L1() + fl.L2(), stop_early=True)


@pytest.fixture
def all_is_expensive(monkeypatch):
    monkeypatch.setattr("fusedlogit._engine.strategy._SECOND_OF_WORK", 1)


def test_a_cheap_job_keeps_its_grid():
    assert fl.cross_validate(WIDE, Y["logistic"], fl.L1(), folds=5).mean.shape == (100,)


@pytest.mark.parametrize(
    ("penalty", "stop_early", "ends"),
    [(fl.L1(), None, True), (fl.L1(), False, False), (fl.L1(fl.Grid(100)), None, False)],
)
def test_by_default_only_a_grid_of_no_given_size_ends(all_is_expensive, penalty, stop_early, ends):
    cv = fl.cross_validate(WIDE, Y["logistic"], penalty, folds=5, stop_early=stop_early)
    assert (len(cv.mean) < 100) == ends


def test_a_curve_that_rises_before_it_falls_is_followed():
    rng = np.random.default_rng(1)
    X, hidden = rng.normal(size=(200, 20)), rng.normal(size=200)
    X[:, 1] = X[:, 0] + 0.02 * hidden
    y, options = 2 * hidden + rng.normal(size=200) / 2, {"loss": "gaussian", "folds": 5}
    short, whole = (
        fl.cross_validate(X, y, fl.L1(), stop_early=f, **options) for f in (True, False)
    )
    lost = whole.fold_scores[:, 16:21] - whole.fold_scores[:, [whole.mean[:21].argmin()]]
    assert (lost.mean(axis=0) > 2 * lost.std(axis=0, ddof=1) / np.sqrt(5)).all()
    assert whole.best_index > 50 and short.best_index == whole.best_index


@pytest.mark.slow("cox")
@pytest.mark.parametrize("loss", ["logistic", "cox"])
def test_a_short_result_is_whole_and_saves(loss, tmp_path):
    short, whole = (
        fl.cross_validate(WIDE, Y[loss], fl.L1(), folds=5, stop_early=flag)
        for flag in (True, False)
    )
    short.save(tmp_path / "cv.npz")
    short, size = fl.load(tmp_path / "cv.npz"), len(short.mean)
    assert f"after {size} of 100" in str(short)
    assert_allclose(short.predictions, whole.predictions[:size])
    assert_allclose(short.path.log_likelihood, whole.path.log_likelihood[:size])
    assert_allclose(short.baseline.mean, whole.baseline.mean)
    if loss == "cox":
        assert_allclose(short.predict_survival(0.5), whole.predict_survival(0.5))
        assert_allclose(*(cv.best().predict_survival(WIDE, 0.5) for cv in (short, whole)))


ASSESSMENTS = {
    "nested": (fl.assess.nested_cross_validate, {}, "fold_scores"),
    "learning": (fl.assess.learning_curve, {"sizes": [0.8, 1], "folds": 3}, "fold_scores"),
    "permutation": (fl.assess.permutation_test, {"permutations": 3, "folds": 5}, "null_scores"),
}


@pytest.mark.slow("learning", "nested")
@pytest.mark.parametrize(("call", "options", "field"), ASSESSMENTS.values(), ids=ASSESSMENTS)
def test_assessments_give_what_the_whole_grid_gives(all_is_expensive, call, options, field):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(160, 60))
    y = 2 * X[:, 0] + rng.normal(size=160)
    # Folds that wait for each other solve other rounds, so the two agree only as far as `tol`.
    options = options | {"loss": "gaussian", "tol": 1e-9}
    short, whole = call(X, y, fl.L1(), **options), call(X, y, fl.L1(), stop_early=False, **options)
    assert "ended early" in " ".join(str(short).split())
    assert_allclose(getattr(short, field), getattr(whole, field))


def test_the_scouts_of_a_time_series_are_its_longest_folds():
    rng = np.random.default_rng(1)
    X, hidden = rng.normal(size=(160, 40)), rng.normal(size=160)
    X[:, 1] = X[:, 0] + 0.1 * hidden
    y, options = (
        hidden + 0.2 * rng.normal(size=160),
        {"loss": "gaussian", "folds": TimeSeriesSplit(5)},
    )
    grid = fl.L1(fl.Grid(50, min_ratio=0.01))
    short, whole = (fl.cross_validate(X, y, grid, stop_early=f, **options) for f in (True, False))
    assert whole.best_index > 20 and short.best_index == whole.best_index


def test_the_folds_solve_few_points_past_the_end(monkeypatch):
    solved = rounds(monkeypatch, lambda _, posed, round_, *__: round_)
    rng = np.random.default_rng(1)
    X = rng.normal(size=(160, 60))
    y = 2 * X[:, 0] + rng.normal(size=160)
    cv = fl.cross_validate(X, y, fl.L1(), loss="gaussian", stop_early=True)
    of_all_folds = [each for each in solved if np.count_nonzero(each.due) > 2]  # not the scouts'
    furthest = max(each.steps[each.due > 0].max() for each in of_all_folds)
    assert len(cv.mean) - 1 <= furthest < len(cv.mean) + 5 < 90


def test_responses_side_by_side_keep_their_order_and_their_own_ends():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(160, 60))
    Y = X[:, :10] * np.linspace(0, 2, 10) + rng.normal(size=(160, 10))
    options = {"loss": "gaussian", "folds": 5, "stop_early": True}
    results = fl.cross_validate_each(X, Y, fl.L1(), **options)
    for j in (1, 4, 9):
        assert_allclose(
            results[j].mean, fl.cross_validate(X, Y[:, j], fl.L1(), **options).mean, 1e-5
        )
    Y[3, 7] = np.nan
    with pytest.raises(fl.InputError, match="For column 7 of Y"):
        fl.cross_validate_each(X, Y, fl.L1(), **options)
