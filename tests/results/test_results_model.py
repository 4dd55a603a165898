"""Paths and models: storage, prediction, survival and printouts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from given_fits import dataset, model_of, path_of
from scipy import sparse
from scipy.special import expit, softmax
from sklearn import metrics as sk

import fusedlogit as fl

rng = np.random.default_rng(0)
N, P = 60, 6
X = rng.normal(size=(N, P))
BETA = np.array([1.0, 0, -0.5, 0, 0, 0.25])
Y = np.where(rng.random(N) < expit(X @ BETA), "yes", "no")
CLASSES = rng.choice(["a", "b", "c"], N)
BY_CLASS = np.outer(BETA, [1, 0, -1])
TIME, EVENT = rng.integers(1, 15, N).astype(float), rng.random(N) < 0.7
STRATA = rng.choice(["north", "south"], N)
TABLE = pd.DataFrame(X, columns=list("uvwxyz"))


def test_a_path_returns_what_it_was_given_in_grid_order():
    coef = np.random.default_rng(1).normal(size=(6, P, 3))
    coef *= np.abs(coef) > 1
    penalty = fl.L1(fl.Grid([3, 2, 1])) + fl.L2(fl.Grid([0.1, 0.2]))
    path = path_of(dataset(X, CLASSES), penalty, coef, status=[0, 0, 0, 1, 0, 0])
    coef = coef.reshape(3, 2, P, 3)
    np.testing.assert_array_equal(path.coef, coef)
    np.testing.assert_array_equal(path.objective, [[0, 1], [2, 3], [4, 5]])
    np.testing.assert_array_equal(path.n_selected, coef.any(-1).sum(-1))
    np.testing.assert_array_equal(path.n_nonzero, (coef != 0).sum((-1, -2)))
    np.testing.assert_array_equal(path.lambdas, [[3, 3], [2, 2], [1, 1]])
    np.testing.assert_array_equal(path.grid["l2.strength"], [[0.1, 0.2]] * 3)
    assert len(path._stored.values) == path.n_selected.sum()
    model = path[1, -1]
    np.testing.assert_array_equal(model.coef, coef[1, 1])
    assert [term.strength for term in model.penalty._terms] == [2, 0.2]
    assert (model.status, model.converged) == (fl.Status.MAX_STEPS, False)
    assert "1 of 6 fits stopped at the step limit" in str(path)
    assert [model.objective for model in path] == list(range(6))
    for index in (0, (3, 0), (0, 0, 0)):
        with pytest.raises(IndexError, match=r"shape \(3, 2\)"):
            path[index]
    with pytest.raises(fl.InputError, match="call fit"):
        path[0.5, 0]


def test_two_class_prediction():
    model, p = model_of(dataset(X, Y), BETA, 0.3), expit(X @ BETA + 0.3)
    assert model.selected == ["x0", "x2", "x5"]
    for rows in (X, sparse.csr_array(X), X.tolist()):
        np.testing.assert_allclose(model.predict_proba(rows), np.c_[1 - p, p])
    np.testing.assert_array_equal(model.predict(X), np.where(p > 0.5, "yes", "no"))
    assert model.log_likelihood == pytest.approx(-N * sk.log_loss(Y, p))
    assert model.score(X, Y, "auc") == pytest.approx(sk.roc_auc_score(Y, p))
    assert model.score(X, Y) == pytest.approx(np.mean(model.residuals(X, Y) ** 2))
    np.testing.assert_array_equal(model.residuals(X, Y) > 0, Y == "yes")
    assert "positive class  yes" in str(model)


def test_abstaining_ruling_out_and_top_classes():
    model, p = model_of(dataset(X, CLASSES), BY_CLASS), softmax(X @ BY_CLASS, axis=1)
    labels = np.array(["a", "b", "c"], object)
    expected = np.where(p.max(1) < 0.6, None, labels[p.argmax(1)])
    np.testing.assert_array_equal(model.predict(X, min_confidence=0.6), expected)
    rest = p * [0, 1, 1] / p[:, 1:].sum(1, keepdims=True)
    np.testing.assert_allclose(model.predict_proba(X, exclude="a"), rest)
    np.testing.assert_array_equal(model.predict(X, exclude=["a"]), labels[rest.argmax(1)])
    top, chances = model.top_classes(X)
    np.testing.assert_array_equal(top, labels[np.argsort(-p)[:, :2]])
    np.testing.assert_allclose(chances, -np.sort(-p)[:, :2])
    with pytest.warns(UserWarning, match="standard deviations from the training rows"):
        assert set(model.predict(X * 1e4, exclude=["a", "c"])) == {"b"}
    assert "3 of 6 features, 6 of 18 parameters" in str(model.summary())


def test_an_offset_is_never_dropped():
    table = TABLE.assign(exposure=TIME / 10, n=TIME)
    model = model_of(dataset(table, "n", loss="poisson", offset="exposure"), BETA)
    np.testing.assert_allclose(model.predict(table.iloc[:, ::-1]), np.exp(X @ BETA + TIME / 10))
    np.testing.assert_allclose(model.predict(TABLE, offset=0), np.exp(X @ BETA))
    with pytest.raises(fl.InputError, match="exposure"):
        model.predict(TABLE)
    with pytest.raises(fl.InputError, match="offset=0"):
        model_of(dataset(X, Y, offset=TIME), BETA).predict(X)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict(X, exclude="maybe"), "'maybe', which is not a class"),
        (lambda m: m.predict(X, exclude=["yes", "no"]), "every class"),
        (lambda m: m.predict(X, min_confidence=60), "min_confidence=60"),
        (lambda m: m.top_classes(X, 3), "k=3"),
        (lambda m: m.predict_survival(X, [1]), "Cox"),
        (lambda m: m.score(X, Y, "c_index"), "'c_index' does not suit the logistic loss"),
        (lambda m: m.score(X, Y, "accuracy"), "'accuracy' is not a known metric"),
        (lambda m: m.score(X[:3], ["no"] * 3, "auc"), "both classes"),
        (lambda m: m.score(X, Y[1:]), "59"),
        (lambda m: model_of(dataset(X, TIME, loss="gaussian"), BETA).predict_proba(X), "gaussian"),
    ],
)
def test_bad_requests_are_named(call, message):
    with pytest.raises(fl.InputError, match=message):
        call(model_of(dataset(X, Y), BETA))


def breslow(t, stratum):
    risk, own = np.exp(X @ BETA), STRATA == stratum
    return sum(1 / risk[own & (TIME >= s)].sum() for s in TIME[own & EVENT & (TIME <= t)])


def test_stratified_survival_follows_breslow():
    y = fl.Surv(TIME, EVENT, strata=STRATA)
    model, risk = model_of(dataset(X, y), BETA), np.exp(X @ BETA)
    baseline = model.baseline_hazard
    expected = [breslow(t, s) for t, s in zip(baseline.time, baseline.stratum, strict=True)]
    np.testing.assert_allclose(baseline.cumulative_hazard, expected)
    times = [0, 3, 7.5, 100]
    hazards = np.array([[breslow(t, s) for t in times] for s in STRATA]) * risk[:, None]
    with pytest.warns(UserWarning, match="beyond the last follow-up"):
        survival = model.predict_survival(X, times, strata=STRATA)
    np.testing.assert_allclose(survival, np.exp(-hazards))
    residuals = EVENT - risk * [breslow(t, s) for t, s in zip(TIME, STRATA, strict=True)]
    np.testing.assert_allclose(model.residuals(X, y), residuals)
    np.testing.assert_allclose(model.residuals(X[:5], y[:5]), residuals[:5])
    with pytest.raises(fl.InputError, match="strata"):
        model.predict_survival(X, times)


def test_survival_ignores_where_a_column_is_centred():
    far = X + np.array([2000, 0, 0, 0, 0, 0])
    near, moved = (model_of(dataset(rows, fl.Surv(TIME, EVENT)), BETA) for rows in (X, far))
    np.testing.assert_allclose(moved.predict_survival(far, 5), near.predict_survival(X, 5))


def test_efron_residuals_of_the_training_rows_sum_to_zero():
    y = fl.Surv(TIME, EVENT)
    model = model_of(dataset(X, y, loss=fl.Cox("efron")), BETA)
    assert model.residuals(X, y).sum() == pytest.approx(0, abs=1e-10)


def test_regions_end_at_zeros_chain_ends_and_unpenalized_features():
    penalty = fl.L1(0.1) + fl.Fused(0.1, chains=["1", "1", "1", "X", "X", "X"])
    model = model_of(dataset(TABLE, Y, unpenalized=["y"]), [0, 1, 2, 3, 4, 5], penalty=penalty)
    assert model.summary().regions == (
        ("1", "v", "w", 1, 3, 1, 2),
        ("X", "x", "x", 3, 4, 3, 3),
        ("X", "z", "z", 5, 6, 5, 5),
    )
    assert "Regions" in str(model.summary()) and "y (unpenalized)" in str(model.summary())
    assert model_of(dataset(X, Y), np.zeros(P), penalty=penalty).summary().regions == ()


def test_names_stay_text():
    table = TABLE.rename(columns={"u": "<b>u</b>", "w": "two\nlines"})
    model = model_of(dataset(table, np.where(Y == "yes", "p<0.05", "<i>")), BETA)
    for page in (model._repr_html_(), model.summary()._repr_html_()):
        assert "<b>" not in page and "<i>" not in page
        assert "&lt;b&gt;u&lt;/b&gt;" in page and "p&lt;0.05" in page
    assert r"two\nlines" in str(model)


def test_a_pickled_path_predicts_the_same_and_holds_no_rows():
    path = path_of(dataset(TABLE, Y), fl.L1(fl.Grid([2, 1])), [0 * BETA, BETA])
    data = pickle.dumps(path)
    np.testing.assert_array_equal(pickle.loads(data)[1].predict(TABLE), path[1].predict(TABLE))
    assert X[0, 0].tobytes() not in data
