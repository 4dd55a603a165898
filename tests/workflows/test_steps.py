"""What is learnt from the data before a fit is learnt from each training set alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.impute import KNNImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import fusedlogit as fl
from fusedlogit import assess
from fusedlogit.sklearn import FusedLogitClassifier, FusedLogitClassifierCV

rng = np.random.default_rng(0)
N, P = 60, 24
X = rng.normal(size=(N, P)) * rng.uniform(0.8, 1.2, P)
SIGNAL = X[:, 0] - X[:, 5] + X[:, 20]
Y, LEVEL = (SIGNAL + rng.logistic(size=N) > 0) * 1, SIGNAL + rng.normal(size=N)
FOLDS, GROUPS = np.arange(N) % 3, np.arange(P) // 4
GRID = fl.Grid([0.05, 0.01])
TABLE = pd.DataFrame(X, columns=[f"{'mrna' if j < 16 else 'mirna'}.g{j}" for j in range(P)])


def marginal(X, y, weights):
    return 1 / np.abs((y - np.average(y, weights=weights)) * weights @ X / weights.sum())


STEPS = {
    "variance": (fl.L1(GRID), fl.TopFeatures(8)),
    "score": (fl.L1(GRID), fl.TopFeatures(8, by="score")),
    "adaptive": (fl.L1(GRID, weights="adaptive"), None),
    "function": (fl.ElasticNet(GRID, 0.5, weights=marginal), None),
    "groups": (fl.Group(GRID, GROUPS, weights="adaptive"), None),
    "both": (fl.L1(GRID, weights="adaptive"), fl.TopFeatures(8, by="score")),
    "selector": (fl.L1(GRID), SelectKBest(k=8)),
    "components": (fl.L1(GRID), PCA(5)),
    "pipeline": (fl.L1(GRID), make_pipeline(PCA(9), fl.TopFeatures(4, by="score"))),
    "fused": (fl.L1(GRID) + fl.Fused(0.01), fl.TopFeatures(8)),
}
RESPONSES = {
    "gaussian": LEVEL,
    "multinomial": np.digitize(LEVEL, [-1, 1]),
    "ordinal": np.digitize(LEVEL, [-1, 1]),
    "poisson": rng.poisson(np.exp(SIGNAL / 3)),
    "cox": fl.Surv(rng.exponential(np.exp(-SIGNAL)), rng.random(N) < 0.7),
    "l2e": Y,
}


def assert_folds_are_separate_fits(X, y, penalty, rows=lambda X, flags: X[flags], **same):
    cv = fl.cross_validate(X, y, penalty, folds=FOLDS, tol=1e-10, **same)
    for held in (FOLDS == 0, FOLDS == 2):
        path = fl.path(rows(X, ~held), y[~held], penalty, tol=1e-10, **same)
        assert path[-1].n_selected
        assert_allclose(
            cv.predictions[-1][held], path[-1].decision_function(rows(X, held)), atol=2e-4
        )


@pytest.mark.slow("function", "groups", "components", "fused", "variance", "adaptive")
@pytest.mark.parametrize("step", STEPS)
def test_a_fold_equals_a_fit_on_its_training_rows(step):
    penalty, preprocess = STEPS[step]
    assert_folds_are_separate_fits(X, Y, penalty, preprocess=preprocess)


@pytest.mark.slow
@pytest.mark.parametrize("loss", RESPONSES)
def test_steps_suit_every_loss(loss):
    penalty = fl.L1(fl.Grid([0.02, 0.01]), weights="adaptive")
    assert_folds_are_separate_fits(
        X, RESPONSES[loss], penalty, preprocess=fl.TopFeatures(3, "score"), loss=loss
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sparse", "genotypes", "imputed", "neighbours"])
def test_steps_suit_every_kind_of_matrix(kind, tmp_path):
    (penalty, preprocess), holed = (
        STEPS["both"],
        np.where(np.arange(N * P).reshape(N, P) % 37, X, np.nan),
    )
    same = {"preprocess": preprocess}
    if kind == "sparse":
        matrix = sparse.csr_array(X * (np.abs(X) > 0.5))
    elif kind == "genotypes":
        to_bed(tmp_path / "a.bed", np.clip(np.round(X + 1), 0, 2))
        matrix, same["rows"] = fl.Genotypes(tmp_path / "a.bed"), fl.Genotypes.rows
    elif kind == "imputed":
        matrix, same["missing"] = holed, "impute"
    else:
        matrix, same["preprocess"] = holed, make_pipeline(KNNImputer(), SelectKBest(k=8))
    assert_folds_are_separate_fits(matrix, Y, penalty, **same)


def test_a_filter_keeps_the_best_penalized_columns_and_every_unpenalized_one():
    adjusted = (
        X[:, 1:]
        - np.c_[np.ones(N), X[:, 0]] @ np.linalg.lstsq(np.c_[np.ones(N), X[:, 0]], X[:, 1:])[0]
    )
    partial = np.abs(np.corrcoef(adjusted.T, LEVEL)[-1, :-1])
    for by, measure in ("variance", X[:, 1:].var(axis=0)), ("score", partial):
        kept = np.r_[0, 1 + np.sort(np.argsort(-measure)[:6])]
        model = fl.fit(
            X,
            LEVEL,
            fl.L1(0.01),
            unpenalized=[0],
            preprocess=fl.TopFeatures(6, by),
            loss="gaussian",
        )
        assert_array_equal(np.flatnonzero(model.preprocess[0].get_support()), kept)
        alone = fl.fit(X[:, kept], LEVEL, fl.L1(0.01), unpenalized=[0], loss="gaussian")
        assert_allclose(model.decision_function(X), alone.decision_function(X[:, kept]), atol=1e-5)


def test_adaptive_weights_are_those_of_the_documented_ridge():
    standard = (X - X.mean(axis=0)) / X.std(axis=0)
    ridge = Ridge(alpha=P).fit(standard, LEVEL).coef_
    given = fl.fit(X, LEVEL, fl.L1(0.02, weights=1 / np.abs(ridge)), loss="gaussian")
    assert 0 < given.n_selected < P
    assert_allclose(
        fl.fit(X, LEVEL, fl.L1(0.02, weights="adaptive"), loss="gaussian").coef,
        given.coef,
        atol=1e-3,
    )


@pytest.mark.slow
@pytest.mark.parametrize("step", ["score", "adaptive", "function", "selector"])
def test_noise_stays_noise(step):
    """With the step outside the folds, these scores are near 0.9."""
    penalty, preprocess = STEPS[step]
    scores, y = [], np.arange(N) % 2
    for seed in range(12):
        noise = np.random.default_rng(seed).normal(size=(N, 300))
        nested = assess.nested_cross_validate(
            noise, y, penalty, preprocess=preprocess, metric="auc", folds=3, inner_folds=3
        )
        scores.append(nested.mean)
    assert np.mean(scores) < 0.55


@pytest.mark.slow
def test_every_call_takes_the_steps():
    penalty, preprocess = STEPS["both"]
    same, one = {"preprocess": preprocess}, fl.L1(0.01, weights="adaptive")
    model = fl.fit(X, Y, one, **same)
    outside = ~model.preprocess[0].get_support()
    for result in fl.select(X, Y, penalty, **same), fl.tune(X, Y, one, steps=2, folds=3, **same):
        assert result.best().n_selected and not result.best().coef[outside].any()
    estimator = FusedLogitClassifier(one, **same).fit(X, Y)
    assert_allclose(estimator.predict_proba(X), model.predict_proba(X), atol=1e-6)
    assert not FusedLogitClassifierCV(penalty, **same).fit(X, Y).coef_[0, outside].any()
    frequency = assess.selection_frequency(X, Y, penalty, subsamples=10, **same).frequency
    assert frequency.sum(axis=-1).max() <= 8 < np.count_nonzero(frequency[-1])
    assert assess.permutation_test(X, Y, penalty, permutations=9, folds=3, **same).p_value == 0.1
    curve = assess.learning_curve(X, Y, one, sizes=[0.7, 1], folds=FOLDS, **same)
    cv = fl.cross_validate(X, Y, fl.L1(fl.Grid([0.01]), weights="adaptive"), folds=FOLDS, **same)
    assert np.ravel(curve.mean)[-1] == pytest.approx(cv.mean.item(), abs=1e-3)


def test_a_selector_is_saved_and_another_transformer_says_why_not(tmp_path):
    model = fl.fit(TABLE, Y, fl.L1(0.01, weights=marginal), preprocess=SelectKBest(k=8))
    model.save(tmp_path / "a.npz")
    assert_array_equal(
        fl.load(tmp_path / "a.npz").predict_proba(TABLE[list(model.selected)]),
        model.predict_proba(TABLE),
    )
    model = fl.fit(TABLE, Y, fl.L1(0.01), preprocess=PCA(5))
    assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict_proba(TABLE), model.predict_proba(TABLE)
    )
    for write in model.save, model.export:
        with pytest.raises(fl.InputError, match="pickle"):
            write(tmp_path / "b.npz")
    assert not (tmp_path / "b.npz").exists()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fl.TopFeatures(0), "k"),
        (lambda: fl.TopFeatures(3, by="size"), '"variance" or "score"'),
        (lambda: fl.fit(X, Y, fl.L1(0.1), preprocess=PCA), "must be a scikit-learn transformer"),
        (lambda: fl.fit(X, Y, fl.L1(0.1), preprocess=PCA(99)), "preprocess failed in PCA"),
        (lambda: fl.L1(0.1, weights="adaptve"), "adaptive"),
        (lambda: fl.fit(X, Y, fl.L1(0.1, weights=lambda *_: None)), "returned None"),
        (lambda: fl.fit(X, Y, fl.L1(0.1, weights=lambda *_: [1, 2])), "weights"),
        (lambda: fl.fit(TABLE, Y, fl.L1(0.1, on="mrna.*")), "mirna.g16.*unpenalized"),
        (lambda: fl.fit(TABLE, Y, fl.L1(0.1) + fl.L1(0.1, on="protein.*")), "protein"),
    ],
)
def test_bad_steps_and_blocks_name_their_cause(call, message):
    with pytest.raises(fl.InputError, match=message):
        call()


IS_MRNA = np.arange(P) < 16
BLOCKS = {
    "lasso": (fl.L1(0.01, on="mirna.*"), fl.L1(0.01, weights=~IS_MRNA * 1.0)),
    "ridge": (fl.L2(0.1, on=list(TABLE)[16:]), fl.L2(0.1, weights=~IS_MRNA * 1.0)),
    "fused": (fl.Fused(0.02, on="mirna.*"), fl.Fused(0.02, edges=np.c_[16:23, 17:24])),
    "group": (
        fl.Group(0.02, GROUPS, on="mirna.*"),
        fl.Group(0.02, GROUPS, weights=[0, 0, 0, 0, 2, 2]),
    ),
    "generalized": (
        fl.GeneralizedLasso(0.02, np.diff(np.eye(P), axis=0), on="mirna.*"),
        fl.Fused(0.02, edges=np.c_[16:23, 17:24]),
    ),
}


@pytest.mark.slow("fused", "group", "generalized")
@pytest.mark.parametrize("kind", BLOCKS)
def test_a_term_on_a_block_has_no_weight_elsewhere(kind):
    term, weighted = BLOCKS[kind]
    model = fl.fit(TABLE, LEVEL, fl.L1(0.1, on="mrna.*") + term, tol=1e-10, loss="gaussian")
    expected = fl.fit(
        TABLE, LEVEL, fl.L1(0.1, weights=IS_MRNA * 1.0) + weighted, tol=1e-10, loss="gaussian"
    )
    assert_allclose(model.coef, expected.coef, atol=1e-5)
    assert f"mrna {np.count_nonzero(model.coef[:16])} of 16" in " ".join(str(model).split())


@pytest.mark.slow
def test_the_strengths_of_blocks_are_tuned_and_their_tuning_is_nested():
    penalty = fl.L1(on="mrna.*") + fl.L1(on="mirna.*")
    tuning = fl.tune(TABLE, LEVEL, penalty, folds=3, loss="gaussian")
    assert set(tuning.history) == {"loss", "l1_mrna.strength", "l1_mirna.strength"}
    candidates = {"blocks": {"penalty": penalty, "tune": True}, "one": {"penalty": fl.L1(GRID)}}
    comparison = assess.compare(TABLE, LEVEL, candidates, folds=3, inner_folds=3, loss="gaussian")
    assert comparison.mean["blocks"] < 0.8 * LEVEL.var()
