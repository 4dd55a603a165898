"""Labels, the choice of loss, and survival responses."""

import enum

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from fusedlogit._data import Schema, prepare
from fusedlogit._errors import InputError
from fusedlogit._losses import Cox, Gaussian, Logistic, Loss, Multinomial, Surv

X = np.arange(12.0).reshape(6, 2)
CODES = np.array([1, 0, 0, 1, 1, 0])
TIME = np.array([5.0, 3, 8, 1, 2, 9])
FRAME = pd.DataFrame({"t": TIME, "dead": CODES, "t0": TIME / 2, "ward": list("bab") * 2, "x": 1.5})


class Answer(enum.Enum):
    NO = 0
    YES = 1


class Absolute(Loss):
    def __call__(self, eta, y, weights=None):
        return abs(eta - y).mean()


@pytest.mark.parametrize(
    "classes", [["no", "yes"], [-1, 1], [1, 2], [False, True], [0.0, 1.0], [2, 10], [1, "x"]]
)
def test_the_last_class_is_positive_unless_named(classes):
    y = [classes[code] for code in CODES]
    data = prepare(X, y)
    assert isinstance(data.loss, Logistic) and data.schema.classes.tolist() == classes
    assert type(data.schema.classes.tolist()[0]) is type(classes[0])
    assert_array_equal(data.y, CODES)
    flipped = prepare(X, y, positive=classes[0])
    loaded = Schema.from_state(flipped.schema.to_state())
    assert loaded.classes.tolist() == classes[::-1]
    assert_array_equal(flipped.y, 1 - CODES)
    assert_array_equal(loaded.response(X[:1], y[:1]), [0])


@pytest.mark.parametrize(
    "container",
    [np.array, tuple, pd.Series, pl.Series, pa.array, pd.DataFrame, lambda y: np.array(y, "T")],
)
def test_containers_of_labels(container):
    data = prepare(X, container(["ab"[code] for code in CODES]))
    assert data.schema.classes.tolist() == ["a", "b"]
    assert_array_equal(data.y, CODES)


@pytest.mark.parametrize("wrap", [pd.Series, lambda y: y, pd.CategoricalIndex, pa.array])
def test_a_categorical_keeps_its_order(wrap):
    y = pd.Categorical.from_codes(CODES * 2, ["well", "unused", "ill"])
    data = prepare(X, wrap(y))
    assert data.schema.classes.tolist() == ["well", "ill"]
    assert_array_equal(data.y, CODES)


def test_labels_of_any_type_fit_but_only_plain_ones_are_saved():
    data = prepare(X, [Answer(code) for code in CODES], positive=Answer.NO)
    assert_array_equal(data.y, 1 - CODES)
    with pytest.raises(InputError, match="cannot be saved"):
        data.schema.to_state()


def test_positive_may_be_typed_as_text():
    assert prepare(X, CODES * 1.0, positive="0").schema.classes.tolist() == [1, 0]


def test_more_classes_are_one_hot():
    one_hot = np.eye(3)[[2, 0, 1, 1, 0, 2]]
    for y in (list("cabbac"), one_hot):
        data = prepare(X, y)
        assert isinstance(data.loss, Multinomial)
        assert_array_equal(data.y, one_hot)
        assert_array_equal(data.schema.response(X[:2], y[:2]), one_hot[:2])
    assert prepare(X, CODES, loss="multinomial").y.shape == (6, 2)


def test_a_class_of_weight_zero_is_no_class():
    data = prepare(X, list("cabbab"), weights=[0, 1, 1, 1, 1, 1])
    assert isinstance(data.loss, Logistic) and data.schema.classes.tolist() == ["a", "b"]


def test_numeric_losses_have_no_classes():
    for loss in ("gaussian", Gaussian(), "poisson", Absolute()):
        data = prepare(X, TIME, loss=loss)
        assert data.schema.classes is None
        assert_array_equal(data.y, TIME)


def test_a_users_loss_gets_coded_labels():
    assert prepare(X, CODES, loss=Absolute()).schema.classes.tolist() == [0, 1]
    assert_array_equal(prepare(X, list("baabba"), loss=Absolute()).y, CODES)
    assert prepare(X, list("abcabc"), loss=Absolute()).y.shape == (6, 3)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (["a"] * 6, {}, "only one value, 'a'"),
        ([2.5] * 6, {"loss": "gaussian"}, "only one value"),
        ([0] * 6, {"loss": "poisson"}, "only one value"),
        (CODES, {"weights": CODES}, "only one value, 1"),
        (TIME / 2, {}, 'fractional.*loss="gaussian"'),
        ([0, 1, np.nan, 1, 0, 1], {}, "y has a missing value.* row 2"),
        (["a", "b", "a", None, "b", "a"], {}, "y has a missing value in row 3"),
        (["a", "b", "a", "a", np.nan, "a"], {}, "y has a missing value in row 4"),
        (pd.array([True, None] + [False] * 4), {}, "missing value.* row 1"),
        ([1, 2, 3, 4, 5, np.inf], {"loss": "gaussian"}, "infinite.* row 5"),
        ([1, 2, 3, "many", 5, 6], {"loss": "poisson"}, "'many' in row 3"),
        ([1, 2, -3, 4, 5, 6], {"loss": "poisson"}, r"negative count \(-3\) in row 2"),
        (list("abcabc"), {"loss": "logistic"}, "needs two classes.* has 3"),
        (list("abcabc"), {"positive": "a"}, "one of two classes"),
        (list("ababab"), {"positive": "A"}, "positive is 'A'.*'a', 'b'"),
        (TIME, {"loss": "gaussian", "positive": 1}, "has none"),
        (CODES, {"loss": "binomial"}, "'logistic'"),
        (CODES, {"loss": Logistic}, "Call it"),
        (CODES, {"loss": "cox"}, "Surv"),
        (X, {}, "y has shape"),
        (None, {}, "y is None"),
        (3, {}, "one value per row"),
        ("y", {}, "not a table"),
        (Surv(TIME, CODES), {"loss": "logistic"}, "cannot fit"),
        (Surv(TIME - 2, CODES), {}, "negative time.* row 3"),
        (Surv(TIME, 0 * CODES), {}, "no events"),
        (Surv(TIME, CODES), {"weights": 1 - CODES}, "no events"),
        (Surv(TIME, [0, 1, 2] * 2), {}, "two-valued"),
        (Surv(CODES, TIME), {}, "mind the order"),
        (Surv(TIME, ["dead", "alive"] * 3), {}, "positive="),
        (Surv(TIME, CODES[:5]), {}, "event has 5 values"),
        (Surv(TIME, CODES, start=np.ones(6)), {}, "not before the stop time.* row 3"),
        (Surv(TIME, CODES, strata=[1, 1, None, 2, 2, 2]), {}, "strata has a missing.* row 2"),
        (Surv("t", "dead"), {}, "not a table"),
        (np.zeros(6, dtype="f8,f8"), {}, "structured array"),
    ],
)
def test_bad_responses(y, options, message):
    with pytest.raises(InputError, match=message):
        prepare(X, y, **options)


@pytest.mark.parametrize(("n_rows", "n_classes"), [(100, 100), (100_000, 20_000)])
def test_absurd_numbers_of_classes(n_rows, n_classes):
    with pytest.raises(InputError, match=f"{n_classes:,} classes.*gaussian"):
        prepare(np.ones((n_rows, 1)), np.arange(n_rows) % n_classes)


def test_an_unseen_label_is_named():
    with pytest.raises(InputError, match="label 'c' in row 1"):
        prepare(X, list("ababab")).schema.response(X[:2], ["a", "c"])


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Surv(TIME, CODES == 1), {}),
        (Surv(TIME.tolist(), CODES + 1), {}),
        (Surv(TIME, np.where(CODES, "dead", "well")), {"positive": "dead"}),
        (np.rec.fromarrays([CODES == 1, TIME], names="Status,Survival_in_days"), {}),
    ],
)
def test_forms_of_events(y, options):
    data = prepare(X, y, **options)
    assert isinstance(data.loss, Cox) and data.schema.classes is None
    for found in (data.y, data.schema.response(X, y)):
        assert_array_equal(found.time, TIME)
        assert_array_equal(found.event, CODES)


@pytest.mark.parametrize(
    "y",
    [
        Surv("t", "dead", "t0", "ward"),
        "Surv(t, dead, t0, ward) ~ .",
        "Surv(t, dead == 1, strata=ward, start=`t0`) ~ .",
    ],
)
def test_survival_from_columns(y):
    data = prepare(FRAME, y)
    schema = Schema.from_state(data.schema.to_state())
    assert schema.feature_names == ("x",) and schema.strata.tolist() == ["a", "b"]
    assert_array_equal(data.y.start, TIME / 2)
    assert data.y.strata.tolist() == [1, 0, 1, 1, 0, 1]
    assert data.rows([1, 2]).labels.strata.tolist() == ["a", "b"]
    censored = schema.response(FRAME.iloc[[2, 5]], None)
    assert censored.event.tolist() == [0, 0] and censored.strata.tolist() == [1, 1]
    assert schema.stratum_codes(FRAME[1:3]).tolist() == [0, 1]
    assert schema.stratum_codes(FRAME[1:3], ["b", "a"]).tolist() == [1, 0]
    with pytest.raises(InputError, match="stratum 'c' in row 0"):
        schema.stratum_codes(FRAME.assign(ward="c"))
    with pytest.raises(InputError, match="no column 'ward'"):
        schema.stratum_codes(FRAME[["x"]])


def test_true_is_an_event_also_after_training_on_one_and_two():
    rows = np.eye(3)
    schema = prepare(rows, Surv([1, 2, 3], [1, 2, 2])).schema
    for event in [True, True, True], [True, False, True]:
        assert schema.response(rows, Surv([1, 2, 3], event)).event.tolist() == event


@pytest.mark.parametrize("seed", range(10))
def test_counts_need_a_named_loss_but_numbered_labels_do_not(seed):
    rng, rows = np.random.default_rng(seed), np.zeros((300, 1))
    for counts in (rng.poisson(3, 300), rng.poisson(40, 300), rng.negative_binomial(1, 0.2, 300)):
        with pytest.raises(InputError, match='looks like counts.*loss="poisson"'):
            prepare(rows, counts)
        assert prepare(rows, counts, loss="multinomial").schema.n_classes == len(set(counts))
    for labels in (
        rng.integers(0, 10, 300),
        np.r_[rng.integers(0, 9, 299), 9],
        rng.choice(4, 300, p=[0.7, 0.2, 0.07, 0.03]),
    ):
        assert prepare(rows, labels).schema.n_classes == len(set(labels))
