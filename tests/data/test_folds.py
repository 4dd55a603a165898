"""Every form of `folds`."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn import model_selection

from fusedlogit._data import Folds, make_folds, prepare
from fusedlogit._data.sampling import shuffled_rows
from fusedlogit._errors import InputError
from fusedlogit._losses import Surv

N = 43
X = np.zeros((N, 1))
Y = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [24, 12, 7]))
DATA = prepare(X, Y)
ROWS = np.arange(N)


def splits(folds):
    return [(folds.train(k).tolist(), folds.test(k).tolist()) for k in range(len(folds))]


@pytest.mark.parametrize(
    ("y", "strata"), [(Y, Y), (Y == 2, Y == 2), (Surv(ROWS + 1, Y == 2), Y == 2)]
)
def test_a_count_is_stratified_and_balanced(y, strata):
    folds = make_folds(5, prepare(X, y), 0)
    counts = pd.crosstab(folds.labels, strata).to_numpy()
    assert counts.shape[0] == len(folds) == 5 and not folds.rare.any()
    assert np.ptp(counts, axis=0).max() <= 1 and np.ptp(counts.sum(axis=1)) <= 1
    assert_array_equal(folds.train(2), ~np.isin(ROWS, folds.test(2)))


def test_the_seed_decides():
    first, again, other = (make_folds(5, DATA, seed).labels for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert (first != other).any()
    with pytest.raises(InputError, match="seed"):
        make_folds(5, DATA, -1)


def test_rows_of_weight_zero_leave_the_other_rows_folds_alone():
    kept = ROWS % 7 > 0
    weighted = make_folds(3, prepare(X, Y, weights=kept), 0)
    assert_array_equal(weighted.labels[kept], make_folds(3, prepare(X[kept], Y[kept]), 0).labels)


@pytest.mark.parametrize("given", ["loo", "approx_loo", N])
def test_leave_one_out(given):
    assert sorted(test for _, test in splits(make_folds(given, DATA, 0))) == [[i] for i in ROWS]


@pytest.mark.parametrize("container", [list, np.array, pd.Series])
def test_labels_of_any_type(container):
    labels = ["cab"[i % 3] for i in ROWS]
    folds = make_folds(container(labels), DATA, 0)
    assert folds.test(0).tolist() == list(range(1, N, 3))
    assert folds.as_given().tolist() == labels


@pytest.mark.parametrize(
    ("splitter", "partitions"),
    [
        (model_selection.StratifiedKFold(4), True),
        (model_selection.StratifiedShuffleSplit(6, test_size=0.3, random_state=0), False),
        (model_selection.RepeatedStratifiedKFold(n_splits=3, n_repeats=2, random_state=0), False),
    ],
)
def test_splitters_and_their_pairs(splitter, partitions):
    expected = [(np.isin(ROWS, a).tolist(), b.tolist()) for a, b in splitter.split(X, Y)]
    for given in (splitter, splitter.split(X, Y), list(splitter.split(X, Y))):
        folds = make_folds(given, DATA, 0)
        assert splits(folds) == expected and (folds.labels is not None) == partitions


def test_pairs_may_repeat_rows_or_be_masks():
    folds = make_folds([(np.r_[ROWS[3:], 5, 5], [0, 1]), (ROWS > 3, ROWS < 2)], DATA, 0)
    assert folds.train(0)[:7].tolist() == [0, 0, 0, 1, 1, 3, 1]
    assert folds.test(1).tolist() == [0, 1] and folds.labels is None
    with pytest.warns(UserWarning, match="optimistic"):
        make_folds([(ROWS, ROWS[:5])], DATA, 0)


@pytest.mark.parametrize("given", [4, ["ab"[i % 2] for i in ROWS], [(ROWS[5:], ROWS[:3])]])
def test_folds_can_be_saved_and_passed_again(given):
    folds = make_folds(given, DATA, 0)
    assert splits(Folds.from_state(folds.to_state())) == splits(folds)
    assert splits(make_folds(folds.as_given(), DATA, 9)) == splits(folds)


@pytest.mark.parametrize(
    ("y", "given", "message", "n_rare"),
    [
        (np.r_[7, 8, Y[2:]], 5, "classes 7, 8 are too rare.*training rows of 2", 2),
        (np.r_[7, Y[1:]], "loo", "class 7 is too rare", 1),
        (Y, 10, "class 2 is too rare.*test sets", 0),
        (Surv(ROWS + 1, ROWS == 3), 5, "Events are too rare", 1),
    ],
)
def test_rare_classes_give_one_warning(y, given, message, n_rare):
    with pytest.warns(UserWarning, match=message) as caught:
        folds = make_folds(given, prepare(X, y), 0)
    assert len(caught) == 1 and folds.rare.sum() == n_rare


def test_a_numeric_response_has_nothing_rare():
    with warnings.catch_warnings(action="error"):
        assert not make_folds(10, prepare(X, ROWS == 1, loss="gaussian"), 0).rare.any()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (1, "at least 2"),
        (10**12, "only 43 rows"),
        (2.5, "Give a count"),
        (True, "Give a count"),
        (None, "Give a count"),
        ("10", "Give a count"),
        ([], "between 1 and"),
        ([0, 1, 2], "folds has 3 values but X has 43"),
        (np.zeros(N), "at least 2"),
        (np.r_[np.nan, ROWS[1:] % 2], "folds has a missing value.* row 0"),
        ([(ROWS[1:], [N])], "row 43 in test set 0"),
        ([(ROWS[1:], [])], "no rows in test set 0"),
        ([(ROWS[1:] / 2, [0])], "training set 0 as row indices"),
        ([ROWS[:20], ROWS[20:]], "pairs"),
        (itertools.repeat((ROWS[1:], [0])), "10,000"),
        (model_selection.GroupKFold(3), "groups"),
    ],
)
def test_bad_folds(given, message):
    with pytest.raises(InputError, match=message):
        make_folds(given, DATA, 0)


def test_folds_need_weighted_rows_to_train_on():
    with pytest.raises(InputError, match="to train on in fold 1"):
        make_folds(ROWS % 2, prepare(X, Y, weights=ROWS % 2), 0)


def test_exact_leave_one_out_has_a_limit():
    tall = prepare(np.zeros((20_000, 1)), np.arange(20_000) % 2)
    assert len(make_folds("approx_loo", tall, 0)) == 20_000
    with pytest.raises(InputError, match="approx_loo"):
        make_folds("loo", tall, 0)


def test_repeats_deal_the_rows_again():
    folds = make_folds(4, DATA, 3, repeats=3)
    assert (len(folds), folds.repeats) == (12, 3)
    assert splits(folds)[:4] == splits(make_folds(4, DATA, 3)) != splits(folds)[4:8]
    assert_array_equal(sum(folds.train(k) for k in range(12)), 9)
    for copy in make_folds(folds.as_given(), DATA), Folds.from_state(folds.to_state()):
        assert (splits(copy), copy.repeats) == (splits(folds), 3)


def test_groups_stay_whole_and_share_out_the_classes():
    groups = np.unique(Y * 100 + ROWS // 6, return_inverse=True)[1]
    data = prepare(X, Y, groups=groups)
    for given in 3, "loo", model_selection.GroupKFold(3):
        folds = make_folds(given, data)
        for k in range(len(folds)):
            assert not np.isin(groups[folds.test(k)], groups[folds.train(k) > 0]).any()
    counts = pd.crosstab(Y, make_folds(3, data).labels).to_numpy()
    assert np.ptp(counts, axis=1).max() <= 2
    with pytest.raises(InputError, match="trains on rows of the same group"):
        make_folds(ROWS % 3, data)


@pytest.mark.parametrize(
    ("given", "repeats", "message"),
    [(3, 0, "at least 1"), (3, 1.5, "whole"), ("loo", 2, "must be a count"), (3, 9999, "limit")],
)
def test_bad_repeats(given, repeats, message):
    with pytest.raises(InputError, match=message):
        make_folds(given, DATA, 0, repeats)


def test_a_shuffle_keeps_strata_and_rows_without_weight():
    data = prepare(X, Surv(ROWS + 1, Y > 0, strata=Y), weights=ROWS % 5)
    order = shuffled_rows(data, np.random.default_rng(0))
    assert_array_equal([np.sort(order), Y[order]], [ROWS, Y])
    assert_array_equal(order[::5], ROWS[::5])
    assert (order != ROWS).sum() > 20
