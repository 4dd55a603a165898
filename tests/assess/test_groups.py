"""A patient's rows stay together wherever rows are split, drawn or permuted."""

import numpy as np
import pandas as pd
import pytest
from given_fits import dataset
from numpy.testing import assert_allclose, assert_array_equal

import fusedlogit as fl
from fusedlogit import assess
from fusedlogit._data import make_folds
from fusedlogit._data.sampling import shuffled_rows, subsamples

# Each patient has three equal rows and a random label, so only a leak can be learnt.
PATIENT = np.arange(60) // 3
X, Y = np.random.default_rng(0).normal(size=(20, 100))[PATIENT], PATIENT % 2
TABLE = pd.DataFrame(X).add_prefix("x").assign(id=[f"p{k}" for k in PATIENT], y=Y)
LASSO = fl.L1(fl.Grid(np.geomspace(0.3, 0.02, 8)))
EMPTY = 2 * np.log(2)
DEVIANCES = {
    "cross_validate": lambda **k: fl.cross_validate(X, Y, LASSO, folds=3, **k).mean[-1],
    "repeats": lambda **k: fl.cross_validate(X, Y, LASSO, folds=3, repeats=2, **k).mean[-1],
    "each": lambda **k: fl.cross_validate_each(X, Y[:, None], LASSO, folds=3, **k)[0].mean[-1],
    "tune": lambda **k: fl.tune(X, Y, fl.L1(0.02), folds=3, steps=0, **k).history["loss"][0],
    "nested": lambda **k: assess.nested_cross_validate(X, Y, LASSO, folds=3, **k).mean,
    "compare": lambda **k: assess.compare(X, Y, {"a": {"penalty": LASSO}}, folds=3, **k).mean["a"],
    "curve": lambda **k: assess.learning_curve(X, Y, LASSO, sizes=[1], folds=3, **k).mean[0],
}


@pytest.mark.parametrize("call", DEVIANCES)
def test_no_call_learns_from_a_patients_other_rows(call):
    assert DEVIANCES[call]() < 0.8 * EMPTY < DEVIANCES[call](groups=PATIENT)


def test_a_column_of_groups_is_no_feature():
    by_name = fl.cross_validate(TABLE, "y", LASSO, folds=3, groups="id")
    assert len(by_name.path.feature_names) == 100 and by_name.gain.low <= 0
    assert (by_name.folds == by_name.folds[::3][PATIENT]).all()


def test_a_permutation_test_compares_like_with_like():
    def lead(**keywords):
        test = assess.permutation_test(X, Y, LASSO, permutations=9, folds=3, **keywords)
        return np.median(test.null_scores) - test.score

    assert abs(lead(groups=PATIENT)) < 0.2 * EMPTY < lead()


@pytest.mark.parametrize("seed", range(20))
def test_folds_draws_and_shuffles_keep_groups_whole(seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(0, 15, 60)
    y = (groups + (seed % 2) * rng.integers(0, 2, 60)) % 2
    data, first = dataset(X, y, groups=groups), np.argmax(groups[:, None] == groups, axis=1)
    labels = make_folds(3, data, seed, repeats=2).labels
    drawn = subsamples(data, np.ones(60, bool), np.array([0.3, 0.5]), rng)
    for by_row in (*labels, *drawn, groups[shuffled_rows(data, rng)]):
        assert_array_equal(by_row, by_row[first])


def test_half_samples_of_patients_are_those_of_their_single_rows():
    same = {"subsamples": 6, "tol": 1e-9}
    grouped = assess.selection_frequency(X, Y, LASSO, groups=PATIENT, **same)
    assert_allclose(
        grouped.counts, assess.selection_frequency(X[::3], Y[::3], LASSO, **same).counts
    )


def test_folds_that_split_a_group_are_refused():
    with pytest.raises(fl.InputError, match="trains on rows of the same group"):
        fl.cross_validate(X, Y, LASSO, folds=np.arange(60) % 3, groups=PATIENT)
    with pytest.raises(fl.InputError, match="cannot keep groups together"):
        fl.cross_validate(X, Y, LASSO, folds="approx_loo", groups=PATIENT)
    with pytest.raises(fl.InputError, match="with groups="):
        assess.nested_cross_validate(X, Y, LASSO, folds=PATIENT // 10)


@pytest.mark.parametrize("kind", ["constant", "excluded"])
def test_columns_that_cannot_be_selected_do_not_loosen_the_bound_on_false_features(kind):
    rng = np.random.default_rng(0)
    noise, weights = rng.normal(size=(60, 100)), np.where(np.arange(100) < 10, 1, np.inf)
    if kind == "constant":
        noise, weights = noise * (weights == 1), None
    result = assess.selection_frequency(noise, Y, fl.L1(fl.Grid(8, 0.01), weights), subsamples=20)
    assert result._selectable == 10
    assert len(result.selected(0.8)) == 10 and result.selected() == []


def test_halves_of_patients_in_which_a_cox_model_selects_nothing():
    y = fl.Surv(1.0 + PATIENT, np.ones(60))
    found = assess.infer(X[:, :8], y, fl.L1(9.0), splits=2, groups=PATIENT)
    assert (found.p_value == 1).all() and not found.frequency.any()
