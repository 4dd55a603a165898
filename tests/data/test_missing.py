"""Tables with holes, signatures of few features, and many responses."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import FOLDS, WEIGHTS, WIDE, N, X, Y
from scipy import sparse

import fusedlogit as fl
from fusedlogit._data import prepare
from fusedlogit._data.missing import medians

y = Y["logistic"]
HOLED = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
COMPLETE = ~np.isnan(HOLED).any(axis=1)
TABLE = pd.DataFrame(HOLED, columns=list("abcdefgh")).assign(y=y)
GRID = fl.L1(fl.Grid([0.1, 0.03]))


def filled(rows):
    return np.where(np.isnan(HOLED), np.nanmedian(HOLED[rows], axis=0), HOLED)


@pytest.mark.parametrize("seed", range(5))
def test_a_weighted_median_is_that_of_repeated_rows(seed):
    counts = np.random.default_rng(seed).integers(0, 4, N)
    assert_allclose(medians(HOLED, counts / 7), np.nanmedian(HOLED.repeat(counts, 0), axis=0))


def test_each_fold_learns_its_own_fill_values():
    cv = fl.cross_validate(TABLE, "y", GRID, folds=FOLDS, missing="impute")
    for fold in range(3):
        data, train = filled(FOLDS != fold), FOLDS != fold
        alone = fl.fit(data[train], y[train], fl.L1(0.03))
        assert_allclose(cv.predictions[1][~train], alone.decision_function(data[~train]), atol=2e-3)
    assert_allclose(cv.path[1].coef, fl.fit(filled(slice(None)), y, fl.L1(0.03)).coef, atol=1e-3)
    tuned = fl.tune(TABLE, "y", fl.L1(0.03), folds=FOLDS, missing="impute", steps=0)
    assert tuned.history["loss"][0] == pytest.approx(cv.mean[1], abs=1e-4)


def test_augmenting_and_approximating_learn_nothing_from_held_out_rows():
    same = {"folds": FOLDS, "missing": "impute"}
    kept = fl.cross_validate(HOLED, y, GRID, augment=lambda *rows: rows[:3], **same)
    assert_allclose(
        kept.predictions, fl.cross_validate(HOLED, y, GRID, **same).predictions, atol=2e-3
    )
    with pytest.raises(fl.InputError, match="impute from held-out"):
        fl.cross_validate(HOLED, y, GRID, folds="approx_loo", missing="impute")


def test_a_saved_model_fills_new_rows_as_in_training(tmp_path):
    fl.fit(TABLE, "y", fl.L1(0.03), missing="impute").save(tmp_path / "model.npz")
    model = fl.load(tmp_path / "model.npz")
    expected = filled(slice(None)) @ model.coef + model.intercept
    for rows in (TABLE, HOLED, pl.from_pandas(TABLE), pa.Table.from_pandas(TABLE)):
        assert_allclose(model.decision_function(rows), expected)
    empty = pd.DataFrame({name: [None] for name in "abcdefgh"})
    with pytest.raises(fl.InputError, match="Every selected feature is missing in every row"):
        model.decision_function(empty)
    with pytest.warns(UserWarning, match="missing in 1 of 2 rows, first in row 1"):
        eta = model.decision_function(np.stack([X[0], np.full(8, np.nan)]))
    assert_allclose(eta[1], np.nanmedian(HOLED, 0) @ model.coef + model.intercept)


@pytest.mark.parametrize("convert", [lambda table: table, pl.from_pandas, pa.Table.from_pandas])
def test_factors_get_a_level_and_transforms_a_median(convert):
    table = pd.DataFrame({"y": [0, 1] * 3, "dose": [1, np.nan, 4, 16, 1, 64]})
    table["site"] = ["lung", "bone", None, "lung", "bone", "lung"]
    data = prepare(convert(table), "y ~ log2(dose) + site", missing="impute", unpenalized="site")
    assert data.schema.feature_names == ("log2(dose)", "site[lung]", "site[(missing)]")
    assert_array_equal(data.X[:3], [[0, 1, 0], [2, 0, 0], [2, 0, 1]])
    assert_array_equal(data.schema.matrix(convert(table)[2:3]), [[2, 0, 1]])


def test_a_factor_of_numbers_may_come_back_as_floats_with_holes():
    stage = pd.DataFrame({"stage": [1, 2, np.nan, 2, 1]})
    data = prepare(stage.astype("category"), [0, 1, 0, 1, 1], missing="impute")
    assert_array_equal(data.schema.matrix(stage), data.X)


def test_the_empty_models_pooled_balanced_error_is_that_of_a_guess():
    cv = fl.cross_validate(
        X, Y["multinomial"], GRID, folds=np.arange(N) // 2, metric="balanced_error"
    )
    assert cv.pooled and cv.baseline.mean == pytest.approx(2 / 3)


def test_an_ordered_factor_gets_its_median_level():
    grade = pd.Categorical(["I", "II", None, "II", "III"], ["I", "II", "III"], ordered=True)
    data = prepare(pd.DataFrame({"grade": grade}), [0, 1, 0, 1, 1], missing="impute")
    assert_array_equal(data.X[2], data.X[1])


@pytest.mark.parametrize("by_name", [False, True])
def test_dropping_equals_a_fit_on_the_complete_rows(by_name):
    first, second = np.flatnonzero(COMPLETE)[:2]
    labels, weights = np.where(y, "yes", "no").astype(object), WEIGHTS.copy()
    labels[first], weights[second] = None, np.nan
    kept = COMPLETE & ~np.isin(np.arange(N), [first, second])
    given = (TABLE.assign(y=labels, w=weights), "y") if by_name else (HOLED, labels)
    with pytest.warns(UserWarning, match=f"Dropped {N - kept.sum()} of 60 rows"):
        model = fl.fit(*given, fl.L1(0.03), weights="w" if by_name else weights, missing="drop")
    assert model.n_rows == kept.sum() and list(model.classes) == ["no", "yes"]
    assert_allclose(
        model.coef, fl.fit(X[kept], y[kept], fl.L1(0.03), weights=WEIGHTS[kept]).coef, atol=1e-6
    )


def test_only_the_columns_of_the_formula_drop_rows():
    with pytest.warns(UserWarning, match=f"Dropped {TABLE['a'].isna().sum()} of"):
        prepare(TABLE, "y ~ exp(a)", missing="drop")


@pytest.mark.parametrize(
    ("data", "response", "missing", "message"),
    [
        (TABLE, "y", "refuse", 'missing="impute"'),
        (HOLED, y, "mean", "missing must be"),
        (X, np.r_[np.nan, y[1:]], "impute", "y has"),
        (np.where(np.isnan(HOLED), np.inf, X), y, "impute", "Correct it"),
        (sparse.csc_array(HOLED), y, "impute", "dense array in memory"),
        (np.c_[X, np.full(N, np.nan)], y, "drop", "Every row"),
    ],
)
def test_refusals_name_the_cause(data, response, missing, message):
    with pytest.raises(fl.InputError, match=message):
        fl.fit(data, response, fl.L1(0.03), missing=missing)


def test_the_estimator_imputes():
    estimator = fl.sklearn.FusedLogitClassifier(fl.L1(0.03), missing="impute").fit(HOLED, y)
    expected = fl.fit(filled(slice(None)), y, fl.L1(0.03)).predict_proba(filled(slice(None)))
    assert_allclose(estimator.predict_proba(HOLED), expected, atol=1e-6)


@pytest.mark.slow
def test_a_signature_predicts_from_its_own_columns():
    table = pd.DataFrame(WIDE).add_prefix("g").assign(site=np.resize(list("abc"), N))
    same = {"max_features": 4, "unpenalized": "g7"}
    selection = fl.select(table, y, fl.L1(fl.Grid(40)), criterion="aic", **same)
    sizes = selection.path.n_selected - 1
    assert sizes[:-1].max() <= 4 < sizes[-1]
    model = selection.best()
    assert 1 < model.n_selected <= 5
    assert_allclose(model.predict_proba(table[model.selected[::-1]]), model.predict_proba(table))
    with pytest.raises(fl.InputError, match="g7"):
        model.predict(table.drop(columns="g7"))


def test_max_features_on_two_axes_ends_where_every_row_has_passed_it():
    path = fl.path(X, y, fl.L2(fl.Grid([0.01, 1])) + fl.L1(fl.Grid(30)), max_features=2)
    assert (path.n_selected[:, -1] > 2).all() and not (path.n_selected[:, -2] > 2).all()


def test_balanced_weights_and_exclusion_by_row():
    labels = np.array(list("abc"))[Y["multinomial"]]
    model = fl.fit(X, labels, fl.L1(0.03), weights="balanced")
    weights = 1 / np.bincount(Y["multinomial"])[Y["multinomial"]]
    assert_allclose(model.coef, fl.fit(X, labels, fl.L1(0.03), weights=weights).coef, atol=1e-6)
    by_row = model.predict_proba(X[:2], exclude=[["a", "b"], []])
    assert_allclose(by_row, [[0, 0, 1], model.predict_proba(X[1:2])[0]])
    assert_allclose(model.predict_proba(X[:2], exclude=by_row == 0), by_row)
    table = pd.DataFrame({"x": X[:, 0], "balanced": WEIGHTS})
    assert_array_equal(prepare(table, labels, weights="balanced").weights, WEIGHTS)


def test_each_response_gets_what_it_would_alone():
    responses = pd.DataFrame(
        {"near": Y["gaussian"], "far": 1e4 + 3 * WIDE[:, 20], "third": WIDE[:, 9]}
    )
    same = {"loss": "gaussian", "folds": 3, "weights": WEIGHTS}
    results = fl.cross_validate_each(WIDE, responses, fl.L1(fl.Grid(10, 0.1)), **same)
    for name, found in zip(responses, results, strict=True):
        alone = fl.cross_validate(WIDE, responses[name], fl.L1(fl.Grid(10, 0.1)), **same)
        assert_allclose(found.path.lambdas, alone.path.lambdas)
        assert_allclose(found.predictions, alone.predictions, atol=1e-6)
    with pytest.raises(fl.InputError, match="column 1 of Y"):
        fl.cross_validate_each(X, np.c_[y, 0 * y], GRID, folds=3)
