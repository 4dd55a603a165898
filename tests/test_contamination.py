import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fusedlogit as fl
from fusedlogit.contamination import Contamination, mix, normalize_rows
from fusedlogit.datasets import simulate_classes

# Each row marks a column of its own, so a mixture shows which rows it was made of.
LABELS = np.array(["liver"] * 3 + ["breast"] * 4 + ["colon"] * 2 + ["cirrhosis"] * 3)
MARKERS = np.eye(len(LABELS))


def test_linear_mixture():
    assert_allclose(mix([[4, 0], [8, 8]], [0, 4], [0.25, 1]), [[1, 3], [8, 8]])


def test_qpcr_mixture_adds_concentrations():
    rng = np.random.default_rng(0)
    x, z, share = rng.uniform(15, 35, (5, 3)), rng.uniform(15, 35, (5, 3)), rng.random((5, 1))
    for growth, options in [(1.8, {}), (2.0, {"c": 1 / np.log(2)})]:
        cycles = mix(x, z, share, scale="qpcr", **options)
        assert_allclose(growth**-cycles, share * growth**-x + (1 - share) * growth**-z)


def test_qpcr_mixture_survives_extremes():
    assert_allclose(mix([[5000.0], [5000.0]], [-5000.0], [1, 0], scale="qpcr"), [[5000], [-5000]])


def test_normalize_rows():
    assert_allclose(normalize_rows([[1, 3], [30, 10]]), [[-1, 1], [1, -1]])


def test_mixtures_come_from_their_class_and_the_contaminant():
    simulate = Contamination("liver", unmixed="cirrhosis", share=(4, 3))
    X, y, weights = simulate(MARKERS, LABELS)
    for label in ("breast", "colon"):
        share = X[y == label][:, LABELS == label].sum(axis=1)
        assert len(share) == 750
        assert_allclose(share + X[y == label][:, LABELS == "liver"].sum(axis=1), 1)
        assert_allclose([share.mean(), share.std()], [4 / 7, np.sqrt(12 / 392)], atol=0.02)
    for label in ("liver", "cirrhosis"):
        assert_array_equal(X[y == label], MARKERS[LABELS == label])
    for label in set(LABELS):
        assert_allclose(weights[y == label].sum(), (LABELS == label).sum())


def test_rows_are_drawn_by_weight():
    given = np.array([0, 1, 1, 3, 1, 0, 0, 1, 1, 1, 1, 1.0])
    X, y, weights = Contamination("liver")(MARKERS, LABELS, given, 0)
    assert not X[:, given == 0].any()
    assert_allclose((X[y == "breast", 3] > 0).mean(), 0.75, atol=0.05)
    assert_allclose(weights[y == "breast"], 4 / 750)


def test_a_contaminant_from_elsewhere_mixes_every_class():
    X, y, _ = Contamination(np.zeros((2, 12)), per_class=5)(MARKERS, LABELS)
    assert len(y) == 20
    assert (X.sum(axis=1) < 1).all()


def test_the_seed_decides():
    simulate = Contamination("liver", per_class=5)
    copy = pickle.loads(pickle.dumps(simulate))
    assert_array_equal(simulate(MARKERS, LABELS, None, 3)[0], copy(MARKERS, LABELS, None, 3)[0])
    assert not np.array_equal(simulate(MARKERS, LABELS, seed=4)[0], copy(MARKERS, LABELS)[0])


def test_rows_are_normalized_after_mixing():
    raw = np.random.default_rng(0).uniform(15, 35, (12, 6))
    train = np.arange(12) % 4 > 0
    settings = {"scale": "qpcr", "per_class": 5}
    expected = Contamination("liver", **settings)(raw[train], LABELS[train])[0]
    X = Contamination("liver", raw=raw, **settings)(normalize_rows(raw)[train], LABELS[train])[0]
    assert_allclose(X, normalize_rows(expected))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mix(MARKERS, MARKERS[:2], 0.5), "contaminant has shape"),
        (lambda: mix(MARKERS, MARKERS, 1.5), "share must be"),
        (lambda: mix([[1, np.nan]], [1, 1], 0.5), "tumour .* row 0, column 1"),
        (lambda: normalize_rows([[1, 2], [0.1, 0.1]]), "Row 1 of X is constant"),
        (lambda: Contamination("liver", scale="log"), "scale must be"),
        (lambda: Contamination("liver", c=0), "c must be"),
        (lambda: Contamination("liver", share=0.5), "Beta"),
        (lambda: Contamination("liver", per_class=0), "per_class"),
        (lambda: Contamination("Liver")(MARKERS, LABELS), "contaminant names the class 'Liver'"),
        (lambda: Contamination("liver", unmixed=["x"])(MARKERS, LABELS), "unmixed names"),
        (lambda: Contamination("liver")(MARKERS, LABELS[1:]), "y must have one value"),
        (lambda: Contamination("liver")(MARKERS, [*LABELS[1:], None]), "y is missing in row 11"),
        (lambda: Contamination("liver")(MARKERS, LABELS, -np.ones(12)), "weights must not"),
        (lambda: Contamination("liver", raw=MARKERS)(MARKERS, LABELS), "normalize_rows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(fl.InputError, match=message):
        call()


def test_training_on_mixtures_helps_on_biopsies_and_leaks_nothing():
    data = simulate_classes(600, 30, n_classes=3, seed=1)
    X, y, X_new, y_new = data.X[:90], data.y[:90], data.X[90:], data.y[90:]
    seen = []

    def augment(X, y, weights, seed):
        seen.append({tuple(row) for row in X})
        return Contamination(0, per_class=60)(X, y, weights, seed)

    folds, penalty = np.arange(90) // 30, fl.Group(0.02)
    mixed = fl.cross_validate(X, y, penalty, folds=folds, augment=augment).best()
    for fold in range(4):  # the last is the final fit, on all rows
        assert {tuple(row) for row in X[folds != fold]} in seen

    biopsies = mix(X_new[y_new > 0], np.repeat(X_new[y_new == 0], 2, axis=0), 0.4)
    pure_error, mixed_error = (
        np.mean(model.predict(biopsies) != y_new[y_new > 0])
        for model in (fl.fit(X, y, penalty), mixed)
    )
    assert mixed_error < 0.5 < 0.8 < pure_error


def test_the_share_and_the_contaminant_may_differ_by_class():
    X, y = np.array([[0.0], [100], [1], [1]]), np.array(["liver", "node", "colon", "lung"])
    shares, around = {"colon": (9, 1), "lung": (1, 9)}, {"colon": "liver", "lung": "node"}
    mixed, labels, _ = Contamination(around, share=shares, per_class=4000)(X, y)
    means = [mixed[labels == label].mean() for label in y]
    assert means == pytest.approx([0, 100, 0.9, 90.1], rel=0.01)
    with pytest.raises(fl.InputError, match="no entry for 'lung'"):
        Contamination(around, share={"colon": (9, 1)})(X, y)


def test_real_biopsies_join_the_simulated_ones_and_alone_are_scored():
    data = simulate_classes(150, 30, n_classes=3, seed=1)
    pure, rest = (data.X[:90], data.y[:90]), np.flatnonzero(data.y[90:] > 0)[:30] + 90
    X, y = mix(data.X[rest], pure[0][pure[1] == 0][0], 0.6), data.y[rest]
    augment, folds = Contamination(0, per_class=60, pure=pure), np.arange(30) % 3
    cv = fl.cross_validate(X, y, fl.Group(0.02), folds=folds, augment=augment, seed=5)
    assert cv.path.classes.tolist() == [0, 1, 2] and cv.y.tolist() == y.tolist()
    seed = np.random.default_rng(5).integers(2**31, size=3)[0]
    rows, labels, weights = augment(X[folds != 0], y[folds != 0], seed=int(seed))
    assert (rows[-20:] == X[folds != 0]).all() and weights.sum() == pytest.approx(90 + 20)
    alone = fl.fit(rows, labels, fl.Group(0.02), weights=weights).predict_proba(X[folds == 0])
    assert cv.predict_proba()[folds == 0] == pytest.approx(alone, abs=1e-3)


def test_tables_of_pure_samples_are_matched_by_name():
    data = simulate_classes(150, 30, n_classes=3, seed=1)
    table = pd.DataFrame(data.X).add_prefix("g")
    pure, labels, real, y = table[:90], data.y[:90], table[90:], data.y[90:]

    def scores(pure, labels=labels):
        augment = Contamination(pure[:5], per_class=20, pure=(pure, labels))
        return fl.cross_validate(real, y, fl.Group(0.02), folds=3, augment=augment).fold_scores

    expected, backwards = scores(pure), pure.iloc[:, ::-1]
    assert_array_equal(scores(backwards), expected)
    made = (Contamination(0, pure=(rows, labels))(real, y)[0] for rows in (pure, backwards))
    assert_array_equal(*made)
    with pytest.warns(UserWarning, match="matched by position"):
        assert_array_equal(scores(pure.add_prefix("other")), expected)
    with pytest.raises(fl.InputError, match="Label both alike"):
        scores(pure, labels + 10)
