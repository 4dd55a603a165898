import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Lasso, LassoCV, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import fusedlogit as fl
from fusedlogit.sklearn import (
    FusedLogitClassifier,
    FusedLogitClassifierCV,
    FusedLogitRegressor,
    FusedLogitRegressorCV,
)

rng = np.random.default_rng(0)
N = 90
X = pd.DataFrame(rng.normal(size=(N, 6)) * [1, 2, 3, 1, 1, 1], columns=list("abcdef"))
VALUES = (2 * X["a"] - X["b"]).to_numpy() + rng.normal(size=N)
LABELS = np.where(VALUES > 0, "yes", "no")


@pytest.mark.parametrize("y", [LABELS, np.digitize(VALUES, [-1, 1])], ids=["two", "three"])
def test_the_classifier_matches_logistic_regression(y):
    ours = FusedLogitClassifier(fl.L2(0.1), standardize=False).fit(X, y)
    theirs = LogisticRegression(C=1 / (0.1 * N), tol=1e-10).fit(X, y)
    assert_array_equal(ours.classes_, theirs.classes_)
    assert_array_equal(ours.predict(X), theirs.predict(X))
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-4)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-4)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-3)


def test_two_multinomial_classes_have_one_score():
    ours = FusedLogitClassifier(fl.L2(0.2), loss="multinomial", standardize=False).fit(X, LABELS)
    theirs = LogisticRegression(C=1 / (0.1 * N), tol=1e-10).fit(X, LABELS)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-3)


def test_the_regressor_matches_the_lasso_in_a_pipeline():
    ours = make_pipeline(StandardScaler(), FusedLogitRegressor())
    ours.set_params(fusedlogitregressor__penalty__l1__strength=0.2)
    theirs = make_pipeline(StandardScaler(), Lasso(0.2, tol=1e-12))
    assert_allclose(ours.fit(X, VALUES).predict(X), theirs.fit(X, VALUES).predict(X), atol=1e-4)


def test_the_cross_validated_regressor_matches_lasso_cv():
    grid, folds = [1, 0.3, 0.1, 0.03], KFold(3)
    ours = FusedLogitRegressorCV(fl.L1(fl.Grid(grid)), cv=folds, standardize=False).fit(X, VALUES)
    theirs = LassoCV(alphas=grid, cv=folds, tol=1e-12).fit(X, VALUES)
    assert float(ours.penalty_.strength) == pytest.approx(theirs.alpha_)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-3)


@pytest.mark.slow
def test_grid_search_in_two_workers_agrees_with_the_cross_validated_form():
    grid, folds = [0.1, 0.03, 0.01], KFold(3)
    search = GridSearchCV(
        FusedLogitClassifier(),
        {"penalty__l1__strength": grid},
        scoring="neg_log_loss",
        cv=folds,
        n_jobs=2,
        error_score="raise",
    ).fit(X, LABELS)
    ours = FusedLogitClassifierCV(fl.L1(fl.Grid(grid)), cv=folds).fit(X, LABELS)
    assert_allclose(ours.cross_validation_.mean, -2 * search.cv_results_["mean_test_score"], 1e-2)
    assert_allclose(ours.coef_, search.best_estimator_.coef_, atol=1e-2)


def test_select_from_model_with_named_columns():
    estimator = FusedLogitClassifier(fl.L1(0.15), unpenalized=["f"])
    selector = SelectFromModel(estimator, threshold=1e-300).fit(X, LABELS)
    assert list(selector.get_feature_names_out()) == ["a", "b", "f"]


def test_nested_parameters_replace_the_penalty_and_the_loss():
    penalty = fl.L1(0.1) + fl.L2(0.2) + fl.L2(0.3)
    estimator = clone(FusedLogitClassifier(penalty, loss="l2e"))
    estimator.set_params(penalty__l2_2__strength=3.0, loss__w=0.75, relax=True)
    params = clone(estimator).get_params()
    strengths = [params[f"penalty__{term}__strength"] for term in ("l1", "l2", "l2_2")]
    assert_allclose(strengths, [0.1, 0.2, 3.0])
    assert (params["loss__w"], params["relax"]) == (0.75, True)
    assert float(penalty(np.ones(1))) == pytest.approx(0.35)
    with pytest.raises(ValueError, match="penalty__l1__strength"):
        estimator.set_params(penalty__group__strength=1.0)


@pytest.mark.parametrize(
    ("name", "value"), [("penalty__l1__weights", [1, -1]), ("loss__ties", "Efron's")]
)
def test_nested_parameters_are_checked(name, value):
    with pytest.raises(fl.InputError, match=name.rpartition("__")[2]):
        FusedLogitRegressor(loss="cox").set_params(**{name: value})


def test_probabilities_follow_classes_when_one_has_no_weight():
    y, rows = np.where(np.arange(N) < 9, "maybe", LABELS), np.arange(N) >= 9
    ours = FusedLogitClassifier().fit(X, y, sample_weight=rows * 1.0)
    assert ours.classes_.tolist() == ["no", "yes"]
    expected = FusedLogitClassifier().fit(X[rows], y[rows]).predict_proba(X)
    assert_allclose(ours.predict_proba(X), expected, atol=1e-7)


def test_survival_is_scored_by_concordance():
    time = np.exp(-VALUES)
    y = np.rec.fromarrays([np.ones(N, dtype=bool), time], names=["event", "time"])
    estimator = FusedLogitRegressor(fl.L1(0.05)).fit(X, y)
    risk = estimator.predict(X)
    concordant = (risk[:, None] > risk)[time[:, None] < time].mean()
    assert estimator.score(X, y) == pytest.approx(concordant)
    assert concordant > 0.85


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (FusedLogitClassifier(loss="gaussian"), "Use FusedLogitRegressor"),
        (FusedLogitRegressor(loss="logistic"), "Use FusedLogitClassifier"),
        (FusedLogitClassifierCV(rule="best"), "rule='best'"),
    ],
)
def test_bad_settings_are_named(estimator, message):
    with pytest.raises(fl.InputError, match=message):
        estimator.fit(X, (VALUES > 0).astype(int))


SHORT_GRID = fl.L1(fl.Grid(4, min_ratio=0.05))


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        FusedLogitClassifier(),
        FusedLogitRegressor(),
        FusedLogitClassifierCV(SHORT_GRID, cv=3),
        FusedLogitRegressorCV(SHORT_GRID, cv=3),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_splitters_index_a_survival_response():
    times = fl.Surv(np.arange(1.0, 9), np.arange(8) % 2)
    first, second = train_test_split(times, test_size=3, shuffle=False)
    assert first.time.tolist() == [1, 2, 3, 4, 5] and second.event.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("parent", "name", "old", "new"),
    [
        (fl.GeneralizedLasso, "matrix", np.eye(3), sparse.csr_array([[1.0, -1, 0]])),
        (fl.GeneralizedLasso, "matrix", np.eye(3), pd.DataFrame({"c": [1], "a": [-2], "b": [0]})),
        (fl.Smooth, "matrix", np.eye(3), sparse.csr_array([[1.0, -1, 0]])),
        (fl.Fused, "edges", [(0, 1)], {"a": ["b", "c"]}),
        (fl.OverlappingGroup, "sets", {"x": [0]}, {"x": ["a", "b"], "y": ["b", "c"]}),
    ],
)
def test_set_params_gives_a_subclass_the_structure_that_its_constructor_would(
    parent, name, old, new
):
    kind = type("Mine", (parent,), {"__annotations__": {"extra": int}, "extra": 0})
    estimator = FusedLogitRegressor(kind(0.1, **{name: old}))
    prefix = next(key for key in estimator.get_params() if key.endswith(name)).removesuffix(name)
    estimator.set_params(**{prefix + name: new, prefix + "extra": 7})
    assert type(estimator.penalty) is kind
    assert vars(estimator.penalty) == vars(kind(0.1, **{name: new})) | {"extra": 7}


@pytest.mark.parametrize("levels", [[3, 2, 1], ["low", "mid", "high"]])
def test_an_ordered_categorical_keeps_its_order(levels):
    y = pd.Series(pd.Categorical.from_codes(np.digitize(VALUES, [-1, 1]), levels, ordered=True))
    ours = FusedLogitClassifier(fl.L2(0.1), loss="ordinal").fit(X, y)
    model = fl.fit(X, y, fl.L2(0.1), loss="ordinal", tol=1e-12)
    assert ours.coef_[0, 0] > 0 and ours.classes_.tolist() == sorted(levels)
    assert_allclose(ours.coef_[0], model.coef)
    assert_array_equal(ours.predict(X), model.predict(X))
    for scores in (ours.predict_proba(X), ours.decision_function(X)):
        assert_array_equal(ours.classes_[scores.argmax(axis=1)], model.predict(X))


def test_groups_stay_together():
    patient = np.arange(N) // 3
    penalty = fl.L1(fl.Grid([0.1, 0.01]))

    def check(fitted):
        held_out = fitted.cross_validation_.folds
        if not isinstance(held_out, np.ndarray):
            held_out = sum(k * np.isin(np.arange(N), test) for k, (_, test) in enumerate(held_out))
        assert not np.ptp(held_out.reshape(-1, 3), axis=1).any()

    for cv in (5, GroupKFold(5)):
        check(FusedLogitClassifierCV(penalty, cv=cv).fit(X, LABELS, groups=patient))
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), FusedLogitClassifierCV(penalty))
        check(pipeline.fit(X, LABELS, groups=patient)[-1])
    table = X.assign(patient=[f"p{i}" for i in patient])
    check(named := FusedLogitClassifierCV(penalty).fit(table, LABELS, groups="patient"))
    assert named.coef_.shape == (1, 6)
    assert_array_equal(named.predict(table), named.predict(X))
