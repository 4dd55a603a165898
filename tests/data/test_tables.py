"""pandas, Polars and Arrow tables, and the coding of factors."""

import datetime
import io
import json
import os
import pickle
import re
from decimal import Decimal

import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fusedlogit._data import Schema, make_folds, prepare
from fusedlogit._errors import InputError
from fusedlogit._losses import Surv

GRADES = ["low", "mid", "high"]
FRAME = pd.DataFrame(
    {
        "age": [50, 61, 47, 70, 55, 66],
        "y": ["no", "yes", "no", "yes", "yes", "no"],
        "sex": ["m", "f", "f", "m", "f", "m"],
        "site": ["lung", "bone", "skin", "bone", "lung", "skin"],
        "grade": pd.Categorical(GRADES * 2, GRADES, ordered=True),
        "smokes": [True, False, True, True, False, False],
        "gene": [0.5, -1.5, 2.0, 0.25, 1.0, -0.75],
    }
)
EXPECTED = {
    "age": [50, 61, 47, 70, 55, 66],
    "sex[m]": [1, 0, 0, 1, 0, 1],
    "site[bone]": [0, 1, 0, 1, 0, 0],
    "site[lung]": [1, 0, 0, 0, 1, 0],
    "site[skin]": [0, 0, 1, 0, 0, 1],
    "grade[>=mid]": [0, 1, 1, 0, 1, 1],
    "grade[>=high]": [0, 0, 1, 0, 0, 1],
    "smokes": [1, 0, 1, 1, 0, 0],
    "gene": [0.5, -1.5, 2.0, 0.25, 1.0, -0.75],
}
MATRIX = np.array(list(EXPECTED.values())).T


def to_arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def to_chunked_arrow(frame):
    table = to_arrow(frame)
    return pa.concat_tables([table.slice(0, 2), table.slice(2)])


def to_polars(frame):
    table = pl.from_pandas(frame)
    if "grade" in frame:
        return table.with_columns(pl.col("grade").cast(pl.String).cast(pl.Enum(GRADES)))
    return table


LIBRARIES = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow-backed": lambda frame: to_arrow(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": to_polars,
    "arrow": to_arrow,
    "chunked": to_chunked_arrow,
    "batch": lambda frame: pa.RecordBatch.from_pandas(frame, preserve_index=False),
    "dict": lambda frame: dict(frame.items()),
}


@pytest.fixture(params=LIBRARIES)
def convert(request):
    return LIBRARIES[request.param]


def test_every_library_gives_the_same_coding(convert):
    data = prepare(convert(FRAME), "y")
    assert data.schema.feature_names == tuple(EXPECTED)
    assert data.schema.sources == tuple(name.partition("[")[0] for name in EXPECTED)
    assert_array_equal(data.X, MATRIX)
    assert data.y.tolist() == [0, 1, 0, 1, 1, 0]
    assert data.labels.tolist() == FRAME["y"].tolist()


def test_new_tables_are_matched_by_name(convert):
    schema = pickle.loads(pickle.dumps(prepare(FRAME, "y").schema))
    new = FRAME.iloc[[4, 2, 2], ::-1].drop(columns="y").assign(note=[None, "a", "b"])
    assert_array_equal(schema.matrix(convert(new)), MATRIX[[4, 2, 2]])
    assert schema.matrix(convert(FRAME.iloc[:0])).shape == (0, 9)
    with pytest.raises(InputError, match="no column 'gene'.*Did you mean 'Gene'"):
        schema.matrix(convert(new.rename(columns={"gene": "Gene"})))
    with pytest.raises(InputError, match="'site' has the level 'liver' in row 1"):
        schema.matrix(convert(new.assign(site=["lung", "liver", "bone"])))


@pytest.mark.parametrize("name", FRAME.columns)
def test_a_missing_value_is_named(convert, name):
    frame = FRAME.convert_dtypes()
    frame.loc[3, name] = None
    with pytest.raises(InputError, match=f"(?=.*'{name}')(?=.*missing value).*row 3"):
        prepare(convert(frame), "y")


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow", "arrow-backed"])
def test_only_an_all_float32_table_stays_float32(library):
    frame = pd.DataFrame({"a": FRAME["gene"], "b": -FRAME["gene"]}, dtype="float32")
    convert = LIBRARIES[library]
    assert prepare(convert(frame.assign(y=FRAME["y"])), "y").X.dtype == np.float32
    mixed = prepare(convert(frame.assign(c=np.int8(3))), FRAME["y"]).X
    assert mixed.dtype == np.float64
    assert_array_equal(mixed, frame.assign(c=3))


def test_factors_too_large_for_memory_are_refused(monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: 1000, raising=False)  # pages, and their size
    frame = pd.DataFrame({"ward": pd.Categorical(np.arange(1000) // 2)})
    with pytest.raises(InputError, match="1,000 rows by 500 features.*'ward' alone"):
        prepare(frame, np.arange(1000) % 2)


def test_a_numeric_frame_is_not_copied():
    values = np.random.default_rng(0).normal(size=(6, 50))
    frame = pd.DataFrame(values, copy=False)
    assert np.shares_memory(prepare(frame, FRAME["y"]).X, values)


def test_a_wide_table_from_a_file():
    values = np.random.default_rng(0).integers(0, 99, size=(6, 300)) / np.r_[1, 1, [4] * 298]
    frame = pd.DataFrame(values).add_prefix("g").assign(y=FRAME["y"]).astype({"g1": int})
    frame = pd.read_csv(io.StringIO(frame.to_csv(index=False)))
    data = prepare(frame, "y")
    assert_array_equal(data.X, values)
    assert_array_equal(data.schema.matrix(frame.iloc[:, ::-1]), values)


def test_names_are_never_read_as_patterns(convert):
    frame = FRAME[["age", "gene", "smokes"]].set_axis(["*", "^g.*$", "g"], axis=1)
    assert_array_equal(prepare(convert(frame), FRAME["y"]).X, frame.astype(float))


def test_unpenalized_factors_drop_their_first_level():
    data = prepare(FRAME, "y", unpenalized=["site", "grade", "age"])
    names = np.array(data.schema.feature_names)
    assert names.tolist() == [name for name in EXPECTED if name != "site[bone]"]
    assert names[~data.unpenalized].tolist() == ["sex[m]", "smokes", "gene"]
    assert prepare(FRAME, "y", penalized=False).schema.feature_names == tuple(names)


def test_a_categorical_keeps_its_order_and_loses_unused_levels():
    site = pd.Categorical(FRAME["site"], ["skin", "eye", "lung", "bone"])
    data = prepare(pd.DataFrame({"site": site}), FRAME["y"], unpenalized="site")
    assert data.schema.feature_names == ("site[lung]", "site[bone]")


def test_levels_of_rows_of_weight_zero_do_not_count():
    kept = FRAME["site"] != "skin"
    weighted, dropped = prepare(FRAME, "y", weights=kept), prepare(FRAME[kept], "y")
    assert weighted.schema.feature_names == dropped.schema.feature_names
    assert_array_equal(weighted.X[kept], dropped.X)


def test_response_weights_and_offset_are_not_features(convert):
    data = prepare(convert(FRAME), "y", weights="age", offset="gene")
    assert set(data.schema.sources) == {"sex", "site", "grade", "smokes"}
    assert_array_equal(data.weights, FRAME["age"])
    assert_array_equal(data.offset, FRAME["gene"])
    assert_array_equal(data.schema.vector(FRAME[::-1], "gene", "offset"), FRAME["gene"][::-1])
    assert_array_equal(data.schema.response(convert(FRAME[::-1]), None), data.y[::-1])


def test_the_response_does_not_predict_itself():
    for y in (FRAME["y"], FRAME[["y"]]):
        assert prepare(FRAME, y).schema.feature_names == tuple(EXPECTED)
    sources = prepare(FRAME, Surv(FRAME["age"], FRAME["smokes"])).schema.sources
    assert set(sources) == {"y", "sex", "site", "grade", "gene"}


def test_a_response_among_the_features_is_left_out():
    frame = pd.concat([FRAME] * 5, ignore_index=True)
    for y, feature in [
        ((frame["y"] == "no").to_numpy(), "y[yes]"),
        (frame["site"].to_numpy(), "site[skin]"),
        (frame["age"].to_numpy(), "age"),
        (Surv(frame["age"].to_numpy(), "smokes"), "age"),
    ]:
        with pytest.warns(UserWarning, match=re.escape(f"also a feature, '{feature}'")):
            data = prepare(frame, y)
        # The skin samples are also just those of high grade.
        copies = ["site", "grade"] if "site" in feature else [feature.partition("[")[0]]
        is_copy = np.isin(data.schema.sources, copies)
        assert_array_equal(data.aliased, is_copy)
        assert_array_equal(data.X.any(axis=0), ~is_copy)


def test_the_column_that_a_response_is_made_from_is_left_out():
    rng = np.random.default_rng(0)
    bmi, age, later = rng.normal(28, 4, (3, 40))
    frame = pd.DataFrame({"bmi": bmi, "age": age, "stage": rng.choice(list("abcd"), 40)})
    bmi, stage = frame["bmi"], frame["stage"]
    for table, y, loss, name in [
        (frame, bmi > 30, None, "bmi"),
        (pl.from_pandas(frame), pl.from_pandas(frame)["bmi"] > 30, None, "bmi"),
        (frame, bmi.between(25, 30), None, "bmi"),
        (frame, pd.cut(bmi, [0, 25, 30, 99], labels=["low", "mid", "high"]), None, "bmi"),
        (frame, np.log(bmi), "gaussian", "bmi"),
        (frame, stage.isin(["a", "c"]), None, "stage"),
        (frame, Surv(later, stage == "b"), None, "stage"),
    ]:
        with pytest.warns(UserWarning, match=f"made from the column '{name}'"):
            sources = prepare(table, y, loss=loss).schema.sources
        assert set(sources) == set(frame) - {name}
    later = bmi + later / 2  # the same name, from another visit
    assert "bmi" in prepare(frame, later > later.median()).schema.sources
    assert "bmi" in prepare(frame, later, loss="gaussian").schema.sources


def test_a_level_matches_the_text_that_a_file_has_for_it():
    numbers = pd.DataFrame({"dose": pd.Categorical([0.5, 2.0] * 3)})
    text = pd.DataFrame({"dose": pd.Categorical(["0.5", "2.0"] * 3)})
    for trained, new in (numbers, text), (text, numbers):
        assert prepare(trained, FRAME["y"]).schema.matrix(new).ravel().tolist() == [0, 1] * 3


def test_intervals_as_levels_can_be_saved():
    frame = pd.DataFrame({"age": pd.cut(FRAME["age"], [40, 50, 60, 70])})
    schema = Schema.from_state(prepare(frame, FRAME["y"]).schema.to_state())
    assert_array_equal(schema.matrix(frame), np.c_[FRAME["age"] > 50, FRAME["age"] > 60])


def test_values_in_another_index_order_warn():
    data, y, age = prepare(FRAME, "y"), FRAME["y"].sort_values(), FRAME["age"].sort_values()
    for what, call in {
        "y": lambda: prepare(FRAME.drop(columns="y"), y),
        "Surv's time": lambda: prepare(FRAME, Surv(age, "smokes")),
        "weights": lambda: prepare(FRAME, "y", weights=age),
        "folds": lambda: make_folds(age, data),
        "^y": lambda: data.schema.response(FRAME, y),
        "offset": lambda: data.schema.vector(FRAME, age, "offset"),
    }.items():
        with pytest.warns(UserWarning, match=f"{what} has the same index as X in another order"):
            call()


def test_names_that_are_not_text():
    frame = pd.DataFrame({10: [0, 1, 0, 1], 30: [1.0, 2, 3, 5], 20: [4, 3, 1, 1], ("a", 1): 2.0})
    data = prepare(frame, 10, unpenalized=[20])
    assert data.schema.feature_names == ("30", "20", "('a', 1)")
    assert data.unpenalized.tolist() == [False, True, False]
    assert prepare(frame, 10, weights=20).weights.tolist() == [4, 3, 1, 1]
    assert_array_equal(data.schema.matrix(frame.iloc[:, ::-1]), frame.iloc[:, 1:])


def test_python_numbers_are_not_a_factor():
    frame = pd.DataFrame({"a": [Decimal("0.5"), 2, 3.5, 2]}, dtype=object)
    data = prepare(frame, [0, 1, 0, 1])
    assert data.X.tolist() == data.schema.matrix(frame).tolist() == [[0.5], [2], [3.5], [2]]


def test_arrays_and_tables_mix_only_when_that_is_unambiguous():
    numeric = FRAME[["age", "gene"]]
    assert_array_equal(prepare(numeric, FRAME["y"]).schema.matrix(numeric.to_numpy()), numeric)
    assert_array_equal(prepare(numeric.to_numpy(), FRAME["y"]).schema.matrix(numeric), numeric)
    with pytest.raises(InputError, match="Pass a table"):
        prepare(FRAME, "y").schema.matrix(MATRIX)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (list("abcdef"), "'bad' has a different value in every row.*identifier"),
        (pd.Categorical(list("abcdef")), "identifier"),
        (["1.5", "2.5", "n.d.", "1.5", "4", "4"], "'bad' holds numbers, but has 'n.d.' in row 2"),
        ([1, 2, 1, 2, "NA", 1], "'NA' in row 4"),
        (["1,5", "2,5"] * 3, "numbers stored as text"),
        (["a", "b", "a", " ", "b", "a"], "missing value in row 3"),
        (pd.date_range("2020-01-01", periods=6), "'bad'.*Convert it to numbers"),
        ([datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)] * 3, "Convert it to numbers"),
        ([1, 2, 3, 4, 5, np.inf], "infinite.*'bad', in row 5"),
        ([[1], [2]] * 3, "'bad' holds values that cannot be labels"),
    ],
)
def test_bad_columns(column, message):
    with pytest.raises(InputError, match=message):
        prepare(FRAME.assign(bad=column), "y")


def test_bad_tables():
    with pytest.raises(InputError, match="more than one column named 'age'"):
        prepare(FRAME.rename(columns={"gene": "age"}), "y")
    with pytest.raises(InputError, match=r"Two features would be named 'sex\[m\]'"):
        prepare(FRAME.rename(columns={"gene": "sex[m]"}), "y")
    with pytest.raises(InputError, match="no column 'Y', which y needs. Did you mean 'y'"):
        prepare(FRAME, "Y")
    with pytest.raises(InputError, match="collect"):
        prepare(to_polars(FRAME).lazy(), "y")
    with pytest.raises(InputError, match="'gene' must hold numbers, but has 'n.d.' in row 1"):
        prepare(FRAME, "y").schema.matrix(FRAME[:2].assign(gene=["1.5", "n.d."]))


def test_features_are_found_by_column_or_by_name():
    schema = prepare(FRAME, "y").schema
    assert schema.indices(["site", "grade[>=high]", 0], "edges").tolist() == [2, 3, 4, 6, 0]
    assert schema.factor_groups().tolist() == [0, 1, 2, 2, 2, 3, 3, 4, 5]
    weights = {"site[lung]": 5, "site": 2, "age": 0}
    for given in (weights, pd.Series(weights)):
        assert schema.per_feature(given, "weights", 1.0).tolist() == [0, 1, 2, 5, 2, 1, 1, 1, 1]
    for given in (list("abcdef"), pd.Series(list("abcdef")), list("abcccddef")):
        assert "".join(schema.per_feature(given, "groups", None)) == "abcccddef"
    assert schema.per_feature({"age": [2, 3]}, "weights", 1.0)[:2].tolist() == [[2, 3], [1, 1]]
    optional = np.arange(9) > 1
    chains = schema.per_feature({"age": 1, "sex": "X"}, "chains", None, optional)
    assert chains[:2].tolist() == [1, "X"]
    with pytest.raises(InputError, match="groups has no entry for 'sex'"):
        schema.per_feature({"age": 1}, "groups", None, optional)
    with pytest.raises(InputError, match="'agee'.*Did you mean 'age'"):
        schema.per_feature({"agee": 1}, "weights", 1.0)
    with pytest.raises(InputError, match="2 entries, but there are 9 features from 6 columns"):
        schema.per_feature([1, 2], "weights", 1.0)


@pytest.mark.parametrize("case", ["factors", "factors_all_unordered"])
def test_coding_reproduces_the_likelihood_of_r_penalized(shared, case):
    fit = json.loads((shared / "reference/workflows/penalized.json").read_text())["nki70"][case]
    frame = pd.read_csv(shared / "data/nki70.csv.gz")
    for name, levels in fit["levels"].items():
        frame[name] = pd.Categorical(frame[name], levels, ordered=name in fit["ordered"])
    data = prepare(frame, "Surv(time, event) ~ ER + Diam + N + Grade")
    assert [n.replace("[", "").replace("]", "") for n in data.schema.feature_names] == fit["names"]
    eta, time = data.X @ fit["coef"], data.y.time
    at_risk = (time[None, :] >= time[:, None]) @ np.exp(eta)
    # R reports the full likelihood at Breslow's hazard, which is one less for each event.
    assert_allclose(data.y.event @ (eta - np.log(at_risk) - 1), fit["loglik"], atol=1e-8)


def test_a_mask_of_integers_is_not_read_as_indices():
    with pytest.raises(InputError, match="For a mask, give True and False"):
        prepare(FRAME, "y", unpenalized=[0, 0, 0, 0, 1, 1])


@pytest.mark.parametrize("wrap", [lambda table: table, nw.from_native], ids=["Arrow", "narwhals"])
def test_a_table_from_parquet_is_the_frame_that_pandas_wrote(wrap, tmp_path):
    days = pd.Categorical([datetime.date(2020, 1, day) for day in (1, 2, 1, 2)])
    frame = pd.DataFrame({"dose": pd.Categorical([5, 7, 9, 5]), "day": days, "y": [0, 1, 1, 0]})
    frame.set_axis([3, 8, 9, 20]).to_parquet(tmp_path / "a.parquet")
    found = prepare(wrap(pq.read_table(tmp_path / "a.parquet")), "y")
    expected = prepare(frame, "y")
    assert found.schema.feature_names == expected.schema.feature_names
    np.testing.assert_array_equal(found.X, expected.X)
