"""Faults with input that other packages' users have met, tested through the public interface."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import Huber
from scipy import sparse
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import fusedlogit as fl
from fusedlogit._workflows.request import checked_call

N = 60
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 4))
SITE = np.array(["bone", "lung", "skin"] * (N // 3))
SIGNAL = 1.5 * X[:, 0] - X[:, 1] + (SITE == "lung") + RNG.normal(size=N)
Y = (SIGNAL > 0).astype(int)
TABLE = pd.DataFrame(X, columns=list("abcd")).assign(site=SITE)
CODED = np.column_stack([X, SITE[:, None] == ["bone", "lung", "skin"]])
RESPONSES = {
    "logistic": Y,
    "l2e": Y,
    "multinomial": np.digitize(SIGNAL, [-1, 1]),
    "gaussian": SIGNAL,
    "poisson": RNG.poisson(np.exp(SIGNAL / 3)),
    "cox": fl.Surv(RNG.exponential(np.exp(-SIGNAL / 2)), np.arange(N) % 4 > 0),
}
CALLS = [fl.fit, fl.path, fl.cross_validate, fl.select, fl.tune]
PENALTY = fl.L1(0.02)


@pytest.fixture(scope="module", params=["logistic", "multinomial", "cox"])
def model(request):
    return fl.fit(TABLE, RESPONSES[request.param], PENALTY, loss=request.param)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_columns_are_matched_by_name(model, convert):
    new = TABLE[["site", "d", "b", "c", "a"]].assign(extra=np.nan)[1::3]
    assert np.any(model.coef)
    expected = CODED[1::3] @ model.coef + model.intercept
    assert_allclose(model.decision_function(convert(new)), expected, atol=1e-12)


def test_faults_in_a_new_table_are_named(model):
    with pytest.raises(fl.InputError, match="no column 'b'"):
        model.predict(TABLE.drop(columns="b"))
    with pytest.raises(fl.InputError, match="'site' has the level 'liver' in row 1"):
        model.predict(TABLE[:2].assign(site=["bone", "liver"]))
    with pytest.raises(fl.InputError, match="missing value.* column 'c', in row 1"):
        model.predict(TABLE[:2].assign(c=[1, None]))


def test_a_saved_formula_model_predicts_single_rows(tmp_path):
    fitted = fl.fit(TABLE.assign(y=Y), "y ~ scale(a) + poly(b, 2) + c:d + site", PENALTY)
    fitted.save(tmp_path / "model.npz")
    one = fl.load(tmp_path / "model.npz").predict_proba(TABLE.iloc[[7], ::-1])
    assert_allclose(one, fitted.predict_proba(TABLE)[[7]])


def test_a_formula_can_drop_the_intercept():
    fitted = fl.fit(TABLE.assign(y=SIGNAL), "y ~ . - site - 1", loss="gaussian")
    assert fitted.intercept == 0
    assert_allclose(fitted.coef, np.linalg.lstsq(X, SIGNAL)[0], atol=1e-6)


def test_a_factor_without_a_penalty_drops_a_level():
    fitted = fl.fit(TABLE, SIGNAL, loss="gaussian")
    expected = np.linalg.lstsq(np.c_[np.ones(N), np.delete(CODED, 4, axis=1)], SIGNAL)[0]
    assert_allclose(np.r_[fitted.intercept, fitted.coef], expected, atol=1e-6)


@pytest.mark.parametrize("classes", [["no", "yes"], [-1, 1], [1, 2], [False, True], ["z", "a"]])
@pytest.mark.parametrize("named", [None, 0, 1])
def test_probabilities_follow_classes_and_auc_never_flips(classes, named):
    reference = fl.fit(CODED, Y, PENALTY)
    probability = expit(CODED @ reference.coef + reference.intercept)
    y = np.array(classes)[Y]
    fitted = fl.fit(CODED, y, PENALTY, positive=None if named is None else classes[named])
    assert fitted.classes[-1] == (max(classes) if named is None else classes[named])
    column = fitted.classes.tolist().index(classes[1])
    assert_allclose(fitted.predict_proba(CODED)[:, column], probability, atol=1e-4)
    assert_array_equal(fitted.predict(CODED), np.array(classes)[(probability > 0.5) * 1])
    assert_allclose(fitted.score(CODED, y, "auc"), roc_auc_score(Y, probability))


def test_cross_validated_auc_does_not_depend_on_the_positive_class():
    y, folds = np.array(["no", "yes"])[Y], np.arange(N) % 3
    yes, no = (
        fl.cross_validate(CODED, y, PENALTY, metric="auc", folds=folds, positive=positive).mean
        for positive in ("yes", "no")
    )
    assert yes > 0.8 and yes == pytest.approx(no)


@pytest.mark.parametrize("loss", RESPONSES)
@pytest.mark.parametrize("call", CALLS)
def test_bad_values_are_named(call, loss):
    y = RESPONSES[loss]

    def refused(message, X=X, y=y, **options):
        with pytest.raises(fl.InputError, match=message):
            call(X, y, PENALTY if call in (fl.fit, fl.tune) else fl.L1(), loss=loss, **options)

    for value in (np.nan, np.inf):
        spoilt = np.where(np.arange(N) == 5, value, 1.0)
        matrix = np.c_[X, spoilt]
        refused("X has .* column 4, in row 5", X=matrix)
        refused("X has .* column 4, in row 5", X=sparse.csr_array(matrix))
        refused("X has .* column 'e', in row 5", X=TABLE.assign(e=spoilt))
        refused("weights has .* row 5", weights=spoilt)
        refused(
            "offset has .* row 5",
            offset=np.c_[spoilt, X[:, :2]] if loss == "multinomial" else spoilt,
        )
        refused("has .* row 5", y=fl.Surv(spoilt, Y) if loss == "cox" else spoilt * (Y + 1))
    refused("negative weight.* row 0", weights=np.arange(N) - 1)
    refused("60 values but X has 59 rows", X=X[1:])
    refused("weights has 3 values", weights=[1, 2, 3])
    if loss == "cox":
        refused("no events", y=fl.Surv(y.time, np.zeros(N)))
    else:
        refused("only one value", y=np.ones(N))


@pytest.mark.parametrize("term", [fl.L1, fl.L2, fl.ElasticNet, fl.Group, fl.Smooth, fl.Fused])
@pytest.mark.parametrize("value", [np.nan, np.inf, -1.0])
def test_a_bad_strength_is_named(term, value):
    with pytest.raises(fl.InputError, match="strength"):
        fl.fit(X, Y, term(value))


@pytest.mark.parametrize("penalty", [fl.Group, fl.SparseGroup])
@pytest.mark.parametrize(
    ("y", "loss", "outputs"),
    [
        (Y, "logistic", 1),
        (Y, "multinomial", 2),
        (RESPONSES["multinomial"], None, 3),
        (X[:, :2], Huber(), 2),
    ],
    ids=["logistic", "two classes", "three classes", "two outputs"],
)
@pytest.mark.filterwarnings("ignore:The response is also a feature")
def test_groups_left_out_of_named_weights_keep_their_default(penalty, y, loss, outputs):
    keyword = "weights" if penalty is fl.Group else "group_weights"
    _, settings = checked_call(TABLE, y, penalty(0.02, **{keyword: {"b": 7.0}}), {"loss": loss})
    expected = np.sqrt(outputs * np.array([1, 1, 1, 1, 3]))
    expected[1] = 7
    assert_allclose(getattr(settings.penalty, keyword), expected)
