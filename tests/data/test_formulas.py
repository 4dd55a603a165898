"""Formulas: terms, transforms that remember, and states that run no code."""

import json
import math
import pickle

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from formulaic.transforms import stateful_transform
from formulaic.utils import stateful_transforms
from numpy.testing import assert_allclose, assert_array_equal

from fusedlogit._data import Schema, prepare
from fusedlogit._errors import InputError

RNG = np.random.default_rng(0)
NUMBERS = pd.DataFrame(RNG.uniform(1, 3, size=(30, 6)), columns=list("abcdeg"))
NUMBERS["y"] = np.arange(30) % 2
FRAME = NUMBERS.assign(f=list("uvw") * 10, s=list("mmfff") * 6, k=[3, 1, 2, 2, 1] * 6)


def features(formula, frame=FRAME, **options):
    data = prepare(frame, formula, **options)
    return pd.DataFrame(data.X, columns=data.schema.feature_names)


def as_json(schema):
    return json.dumps(schema.to_state(), default=np.ndarray.tolist)


def square(x):
    return x * x


@pytest.mark.parametrize(
    "right",
    [
        *(".", ". - b", "e + a", "a + a + b - a", "-b + .", "a*b", "a*b*c - a:b:c", "a/b", "a:b"),
        *("(a + b + c)^2", "(a + b)**2 - b", "(.)^2", "(. - c):c", ". + c:d", "(.) * c"),
        *("log(a) + np.sqrt(b)", "I(a**2 - b / 2)", "{a + b}", "center(a):scale(b)"),
        *("standardize(a)", "poly(a, 3)", "bs(a, df=5)", "cr(a, df=4)", "cc(a, df=3)"),
        *("bs(scale(a), df=4, include_intercept=True):b", "np.where(a > 2, b, -1)"),
    ],
)
def test_numeric_formulas_agree_with_formulaic(right):
    ours = features(f"y ~ {right}", NUMBERS)
    theirs = formulaic.model_matrix(f"y ~ {right}", NUMBERS).rhs.drop(columns="Intercept")
    assert_allclose(ours, theirs, atol=1e-12)


def test_a_dot_keeps_the_order_of_a_wide_table():
    names = [f"g{j}" for j in range(20_000)]
    wide = pd.DataFrame(RNG.normal(size=(6, len(names))), columns=names).assign(y=[0, 1] * 3)
    kept = [name for name in names if name != "g7"]
    assert features("y ~ . - g7", wide).columns.tolist() == kept
    assert features("y ~ " + " + ".join(kept), wide).columns.tolist() == kept
    found = features("y ~ . - g7 + g9:g3", wide)
    assert found.columns.tolist() == [*kept, "g9:g3"]
    assert_array_equal(found["g9:g3"], wide["g9"] * wide["g3"])
    with pytest.raises(InputError, match="too many terms"):
        prepare(wide, "y ~ .^2")


def test_awkward_names():
    names = {"a": "HLA-A", "b": "DIAPH3.1", "c": "class", "d": "1 ~ (x", "e": "log", "y": "my y"}
    found = features(
        "`my y` ~ `HLA-A` + DIAPH3.1 + log(DIAPH3.1) + I(class * `1 ~ (x`) + log(log) + Q('log')",
        FRAME.rename(columns=names),
    )
    a, b, c, d, e = (FRAME[name] for name in "abcde")
    assert_allclose(found, np.column_stack([a, b, np.log(b), c * d, np.log(e), e]))
    assert found.columns[0] == "HLA-A"


def test_factors_in_interactions():
    male = FRAME["s"] == "m"
    assert features("y ~ a * s").columns.tolist() == ["a", "s[m]", "a:s[m]"]
    slopes = features("y ~ a:s")
    assert slopes.columns.tolist() == ["a:s[f]", "a:s[m]"]
    assert_array_equal(slopes, np.column_stack([FRAME["a"] * ~male, FRAME["a"] * male]))
    assert_array_equal(features("y ~ f * s")["f[v]:s[m]"], (FRAME["f"] == "v") & male)
    full = features("y ~ f * s", penalized=False).assign(intercept=1)
    assert full.shape[1] == np.linalg.matrix_rank(full) == 6


def test_c_makes_factors():
    assert features("y ~ C(k)").columns.tolist() == ["C(k)[1]", "C(k)[2]", "C(k)[3]"]
    steps = features("y ~ C(f, levels=['w', 'u', 'v'], ordered=True)")
    assert_array_equal(steps, np.column_stack([FRAME["f"] != "w", FRAME["f"] == "v"]))


def test_comparisons_follow_the_order_of_levels():
    frame = FRAME.assign(f=pd.Categorical(FRAME["f"], list("wuv"), ordered=True))
    found = features("y ~ I(f >= 'u') + I(f in ['w', 'v'] and a > 2)", frame)
    expected = [FRAME["f"] != "w", (FRAME["f"] != "u") & (FRAME["a"] > 2)]
    assert_array_equal(found, np.column_stack(expected))


@pytest.mark.parametrize("order", [list("wuv"), None])
def test_new_tables_are_compared_in_the_order_of_training(order):
    def with_order(levels):
        return FRAME.assign(f=pd.Categorical(FRAME["f"], levels, True)) if levels else FRAME

    data = prepare(with_order(order), "y ~ I(f >= 'v')")
    for schema in data.schema, Schema.from_state(json.loads(as_json(data.schema))):
        for levels in None, list("vwu"):
            assert_array_equal(schema.matrix(with_order(levels)), data.X)


A, B, K = (FRAME[name].to_numpy() for name in "abk")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I((a > 2) + (b > 2))", 1.0 * (A > 2) + (B > 2)),
        ("I(-(a > 2))", -1.0 * (A > 2)),
        ("I(1.5 < a <= 2.5)", (A > 1.5) & (A <= 2.5)),
        ("I(not a > 2 or k - 1 and b > 2)", (A <= 2) | ((K != 1) & (B > 2))),
        ("I(~(k - 1) | (k & 4))", np.ones(30)),
        ("I(k not in (1, 3))", K == 2),
        ("I(k ** -1 - (a - b) / -2 ** 2)", 1 / K + (A - B) / 4),
        ("np.round(k * 7, -1)", np.round(K * 7, -1)),
        ("I(center(a) * center(a))", (A - A.mean()) ** 2),
        (r"I(f in ['x\\', '`', 'u', '`'])", FRAME["f"] == "u"),
        (f"I({' + '.join('a' * 250)})", 250 * A),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_operators_act_on_whole_columns_of_floats(text, expected):
    data = prepare(FRAME, f"y ~ {text}")
    assert_allclose(data.X[:, 0], expected)
    loaded = Schema.from_state(json.loads(as_json(data.schema)))
    assert_allclose(loaded.matrix(FRAME[:3]), data.X[:3])


def test_loading_evaluates_nothing_and_no_saved_string_reaches_eval(monkeypatch):
    data, texts = prepare(FRAME, "y ~ I(scale(a) * (f == 'u'))"), []
    evaluate = stateful_transforms.stateful_eval
    monkeypatch.setattr(
        stateful_transforms, "stateful_eval", lambda *a: texts.append(a[0]) or evaluate(*a)
    )
    loaded = Schema.from_state(json.loads(as_json(data.schema)))
    assert not texts
    assert_allclose(loaded.matrix(FRAME), data.X)
    assert len(texts) == 1 and not set(texts[0]) & set("'\"`")


@stateful_transform
def from_least(x, _state=None):
    return x - _state.setdefault("least", x.min())


def test_an_own_stateful_transform_remembers_the_training_rows():
    schema = pickle.loads(pickle.dumps(prepare(FRAME, "y ~ I(from_least(a) + center(b))").schema))
    assert_allclose(schema.matrix(FRAME[:3])[:, 0], (A - A.min() + B - B.mean())[:3])


def test_small_integers_do_not_wrap():
    frame = FRAME.assign(k=(FRAME["k"] * 40).astype("int8"))
    k = FRAME["k"] * 40.0
    assert_allclose(features("y ~ I(k * k) + log(k)", frame), np.column_stack([k**2, np.log(k)]))


def test_unpenalized_columns_free_the_terms_made_only_of_them():
    data = prepare(FRAME, "y ~ log(a) + a + b + f + a:f + a:b", unpenalized=["a", "f"])
    names = np.array(data.schema.feature_names)
    assert names[~data.unpenalized].tolist() == ["b", "a:b"]
    assert len(names) == 8
    data = prepare(FRAME, "y ~ log(a) + a + a:b", unpenalized=["log(a)", "a:b"])
    assert data.unpenalized.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("right", "kept"), [("a", True), ("a - 1", False), ("0 + a", False), ("a*b - 1", False)]
)
def test_the_intercept(right, kept):
    assert prepare(FRAME, f"y ~ {right}").intercept is kept


@pytest.mark.parametrize("right", ["f - 1", "0 + s + f + a", "0 + f * s", "0 + a:f + s"])
def test_without_an_intercept_the_first_factor_keeps_every_level(right):
    ours = features(f"y ~ {right}", penalized=False)
    theirs = formulaic.model_matrix(right, FRAME)
    ranks = [np.linalg.matrix_rank(X) for X in (ours, theirs, np.hstack([ours, theirs]))]
    assert ranks == [ours.shape[1]] * 3


def test_a_cox_model_has_no_intercept_to_replace():
    assert features("Surv(a, y) ~ s - 1").columns.tolist() == ["s[m]"]


def test_the_left_side_may_be_computed():
    data = prepare(FRAME, "scale(a) ~ . - f - s", loss="gaussian", weights="k")
    assert data.schema.feature_names == ("b", "c", "d", "e", "g", "y")
    assert_allclose(data.y, (FRAME["a"] - FRAME["a"].mean()) / FRAME["a"].std())
    for y in (None, "scale(a) ~ ."):
        assert_allclose(data.schema.response(FRAME[:4], y), data.y[:4])
    assert_array_equal(prepare(FRAME, "f == 'u' ~ a").y, FRAME["f"] == "u")


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_transforms_and_levels_are_remembered(convert):
    cutoff, knots = 2.0, [1.8, 2.2]  # noqa: F841
    formula = (
        "y ~ scale(a) * s + poly(b, 2) + bs(c, knots=knots) + cr(d, df=3, constraints='center')"
        " + C(k) + I(center(e) - center(g)) + I(a > cutoff):f + np.maximum(a, np.pi - 1)"
    )
    data = prepare(convert(FRAME), formula)
    loaded = Schema.from_state(json.loads(as_json(data.schema)))
    for schema in (data.schema, pickle.loads(pickle.dumps(data.schema)), loaded):
        assert schema.feature_names == data.schema.feature_names
        for rows in ([7], [20, 3, 11]):
            assert_allclose(schema.matrix(convert(FRAME.iloc[rows, ::-1])), data.X[rows])
        assert_array_equal(schema.response(FRAME), FRAME["y"])


def test_transforms_ignore_rows_of_weight_zero():
    frame = FRAME.assign(a=np.r_[1e9, FRAME["a"][1:]])
    weighted = features("y ~ scale(a)", frame, weights=np.arange(30) > 0)
    assert_allclose(weighted[1:], features("y ~ scale(a)", frame[1:]))


@pytest.mark.parametrize("term", ["square(a)", "I(a * math.sqrt(1) * a)", "I(a.pow(2))"])
def test_own_functions_fit_and_pickle_but_are_not_saved(term):
    schema = pickle.loads(pickle.dumps(prepare(FRAME, f"y ~ {term}").schema))
    assert_allclose(schema.matrix(FRAME)[:, 0], [math.pow(a, 2) for a in FRAME["a"]])
    with pytest.raises(InputError, match="cannot be saved"):
        schema.to_state()


@pytest.mark.parametrize("term", ["a - a.mean()", "a / a.max()", "a - a.min()"])
def test_an_expression_that_depends_on_other_rows_warns(term):
    with pytest.warns(UserWarning, match="depends on other rows"):
        prepare(FRAME.sort_values("a"), f"y ~ I({term})")


@pytest.mark.parametrize(
    "text",
    [
        "np.save('written', a)",
        "a.to_csv('written.npy')",
        "I(open('written.npy', 'w') and a)",
        "I(a.__class__)",
        "np.ma.log(a)",
        "np.log(a, out=a)",
        "I([x for x in a])",
        "I((lambda: a)())",
        "square(a)",
        "log(**a)",
    ],
)
def test_a_state_with_code_in_it_is_refused(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for formula in ("y ~ log(a)", "log(a) ~ b"):
        saved = as_json(prepare(FRAME, formula, loss="gaussian").schema)
        with pytest.raises(InputError, match="was not loaded"):
            Schema.from_state(json.loads(saved.replace('"log(a)"', json.dumps(text))))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("change", [{"design": [3]}, {"n_features": 9}, {"response": {}}])
def test_a_damaged_state_is_refused(change):
    with pytest.raises(InputError, match="damaged"):
        Schema.from_state(prepare(FRAME, "y ~ a + f").schema.to_state() | change)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ . - idd", "no column 'idd'"),
        ("y ~ log(zz)", "no column 'zz'"),
        ("y ~ I(a * NUMBERS)", "no column 'NUMBERS'"),
        ("y ~ lg(a)", "calls 'lg'"),
        ("~ a", "one ~"),
        ("y ~", "one ~"),
        ("y ~ a ~ b", "one ~"),
        ("y ~ a +", "cannot be read"),
        ("y ~ a b", "cannot be read"),
        ("y ~ 2:a", "cannot be read"),
        ("y ~ (a + b", "cannot be read"),
        ("y ~ log(a", "unclosed"),
        ("y ~ a | b", "cannot have '|'"),
        ("y ~ a + y", "both sides"),
        ("y ~ I(a^2)", r"for a power, \*\*"),
        ("y ~ I(a > 2 & b < 2)", r"write \(a > 1\) & \(b < 2\)"),
        ("Surv(a, k == 1 | k == 2) ~ b", "act before comparisons"),
        ("y ~ I(k == '1')", "text with numbers"),
        ("y ~ I(f in [1, 2])", "text with numbers"),
        ("y ~ log(k - 1)", "infinite value.* row 1"),
        ("y ~ log(f)", "'u' is not a number"),
        ("y ~ I(a + 9**9**9**9)", "infinite"),
        ("y ~ I(f * 10000000000)", "not a number"),
        ("y ~ poly(a, 1000000000)", "limited to"),
        ("y ~ (a + b + c)^99", "too many terms"),
        ("y ~ C(f, levels=['u', 'v'])", "level 'w' in row 2"),
        ("y ~ poly(k, 3)", "number of distinct values"),
        ("y ~ C(f, contr.sum)", "contrasts"),
        ("y ~ I(a if b else c)", "cannot hold Python's IfExp"),
        ("y ~ I(a is b)", "the comparisons are"),
        ("y ~ I(3)", "uses no column"),
        ("y ~ np.mean(a)", "a value for each row"),
        ("y ~ a + offset(b)", "Pass offset="),
        ("Surv(a, y) ~ b + strata(f)", "strata=column"),
        ("Surv(a) ~ b", r"Surv\(time, event"),
        ("Surv(a, y, stop=b) ~ c", r"Surv\(time, event"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(InputError, match=message):
        prepare(FRAME, formula)


@pytest.mark.parametrize("term", ["bs(b, df=4)", "bs(b, df=5, degree=2)", "cr(b, df=4)"])
def test_a_spline_goes_on_along_its_tangent(term):
    schema = prepare(FRAME, f"y ~ {term}").schema
    curved = term.replace(")", ", extrapolation='extend')")
    reference = formulaic.model_matrix(f"{curved} - 1", FRAME).model_spec
    for end, beyond in ((FRAME["b"].min(), -5.0), (FRAME["b"].max(), 9.0)):
        near = pd.DataFrame({"b": end + np.array([-1e-6, 0, 1e-6])})
        before, at, after = reference.get_model_matrix(near).to_numpy()
        expected = at + (after - before) / 2e-6 * (beyond - end)
        assert_allclose(schema.matrix(pd.DataFrame({"b": [beyond]}))[0], expected, atol=1e-5)


def test_nesting_adds_only_the_interaction():
    assert list(features("y ~ b %in% a")) == ["b:a"]
    assert list(features("y ~ a + (b + c) %in% a")) == ["a", "b:a", "c:a"]
    assert list(features("y ~ s + b %in% s")) == list(features("y ~ s + b:s"))
    with pytest.raises(InputError, match="right of %in%"):
        features("y ~ b %in% (a + c)")


def test_bad_new_tables():
    schema = prepare(FRAME, "y ~ I(a > 2) + bs(b, df=4) + C(k)").schema
    with pytest.raises(InputError, match="'a' has a missing value.* row 1"):
        schema.matrix(FRAME[:2].assign(a=[1, np.nan]))
    with pytest.raises(InputError, match="level 4 in row 0"):
        schema.matrix(FRAME.assign(k=4))
    with pytest.raises(InputError, match="no column 'a', 'k'"):
        schema.matrix(FRAME[["b"]])
