"""Graphs, matrices, higher orders, overlapping sets and concave penalties."""

import pickle

import convex
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import CHAINS, EDGES, FEATURE_WEIGHTS, FOLDS, GROUPS, WIDE, N, X, Y, quick_jit
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.special import expit

import fusedlogit as fl
from fusedlogit.sklearn import FusedLogitRegressor

NAMES = list("abcdefgh")
TABLE = pd.DataFrame(X, columns=NAMES)
SETS = {"front": [0, 1, 2], "middle": [2, 3, 4], "back": [4, 5, 6], "ends": [0, 6]}
MATRIX = np.random.default_rng(0).integers(-2, 3, (5, 8)) * 1.0


def lattice(side):
    pixel = np.arange(side * side).reshape(side, side)
    return np.vstack([np.c_[grid[:-1].ravel(), grid[1:].ravel()] for grid in (pixel, pixel.T)])


CONVEX = {
    "graph": lambda p: fl.Fused(0.02, edges=lattice(int(p**0.5))) + fl.L1(0.02),
    "trend": lambda p: fl.Fused(0.05, np.arange(p) // 20, order=2) + fl.L2(0.05),
    "zero ends": lambda p: fl.Fused(0.05, np.arange(p) // 4, ends="zero"),
    "matrix": lambda p: fl.GeneralizedLasso(0.03, sparse.kron(np.eye(p // 8), MATRIX)) + fl.L2(0.1),
    "adaptive": lambda p: fl.Fused(0.03) + fl.L1(0.03, np.resize(FEATURE_WEIGHTS, p)),
    "fused groups": lambda p: fl.Fused(0.02) + fl.Group(0.03, np.resize(GROUPS, p)),
    "smooth trend": lambda p: fl.Smooth(2.0, order=2, ends="zero") + fl.L1(0.02),
    "sets": lambda p: fl.OverlappingGroup(0.05, {j: range(j, j + 3) for j in range(0, p - 3, 2)}),
}


@pytest.mark.parametrize("shape", ["tall", "wide"])
@pytest.mark.parametrize("loss", ["logistic", "gaussian"])
@pytest.mark.parametrize("name", CONVEX)
@pytest.mark.slow(
    "zero ends-logistic-wide",
    "zero ends-logistic-tall",
    "adaptive-logistic-wide",
    "fused groups-logistic-tall",
    "fused groups-logistic-wide",
    "matrix-logistic-tall",
    "matrix-logistic-wide",
    "trend-logistic-wide",
    "adaptive-logistic-tall",
    "trend-logistic-tall",
    "graph-logistic-tall",
)
def test_a_convex_structure_reaches_the_optimum(name, loss, shape):
    features = X if shape == "tall" else WIDE[:, :104]
    convex.checked_fit(features, Y[loss], CONVEX[name](features.shape[1]), loss=loss)


def test_a_graph_gives_exact_zeros_and_exact_ties():
    coef = fl.fit(WIDE[:, :104], Y["logistic"], CONVEX["graph"](104)).coef
    for values in (coef, np.diff(coef[lattice(10)]).ravel()):
        assert 10 < np.count_nonzero(values) < len(values) - 10
        assert np.abs(values[values != 0]).min() > 1e-6


@pytest.mark.slow
def test_an_automatic_grid_on_a_graph_starts_at_full_fusion():
    path = fl.path(X, Y["gaussian"], fl.Fused(fl.Grid(3, 0.9), edges=EDGES), loss="gaussian")
    jumps = np.diff(path.coef[:, EDGES], axis=-1)
    assert not jumps[0].any() and jumps[1].any()


def slope(kind, size, strength, gamma):
    if kind is fl.MCP:
        return np.maximum(strength - size / gamma, 0)
    return np.minimum(strength, np.maximum(gamma * strength - size, 0) / (gamma - 1))


@pytest.mark.parametrize(
    ("kind", "loss", "gamma"), [(fl.MCP, "gaussian", 3), (fl.SCAD, "logistic", 20)]
)
def test_a_concave_path_is_stationary(kind, loss, gamma):
    features, y, penalty = WIDE[:, :150], Y[loss], kind(fl.Grid(6, 0.5), gamma)
    path = fl.path(features, y, penalty, loss=loss, standardize=False, tol=1e-9)
    assert path.n_selected[0] == 0 < path.n_selected[-1]
    for model, strength in zip(path, path.lambdas, strict=True):
        eta, coef = model.decision_function(features), model.coef
        pull = features.T @ (y - (eta if loss == "gaussian" else expit(eta))) / N
        wanted = np.sign(coef) * slope(kind, np.abs(coef), strength, gamma)
        assert_allclose(pull[coef != 0], wanted[coef != 0], atol=1e-7)
        assert np.abs(pull[coef == 0]).max() <= strength + 1e-7


@pytest.mark.parametrize("other", [fl.Group(0.05, GROUPS), fl.Fused(0.05)], ids=repr)
def test_a_sum_with_mcp_is_stationary(other):
    """That is, optimal for the convex problem in which MCP's slopes stay as they are there."""
    same = {"loss": "gaussian", "standardize": False}
    coef = fl.fit(X, Y["gaussian"], fl.MCP(0.2) + other, **same).coef
    slopes = slope(fl.MCP, np.abs(coef), 0.2, 3)
    assert 0 < np.count_nonzero(coef) < len(coef)
    tangent = convex.checked_fit(X, Y["gaussian"], fl.L1(1.0, slopes) + other, **same)
    assert_allclose(coef, tangent.coef, atol=1e-5)


@pytest.mark.parametrize("kind", [fl.MCP, fl.SCAD])
@pytest.mark.parametrize("step", [0.5, 5.0])
def test_a_concave_prox_is_the_global_minimum(kind, step):
    places, v = np.linspace(0, 6, 60_001), np.linspace(0.1, 5, 12)
    values = np.r_[0, np.cumsum(slope(kind, places[1:] - 5e-5, 1.0, 3.0)) * 1e-4]
    best = places[((places - v[:, None]) ** 2 / 2 + step * values).argmin(axis=1)]
    assert_allclose(kind(1.0, 3.0).prox(-v, step), -best, atol=2e-4)


def test_mcp_says_why_it_has_no_optimum():
    with pytest.warns(fl.SeparationWarning, match="gamma"):
        fl.fit(X, X[:, 0] > X[:, 0].mean(), fl.MCP(0.05))


def test_a_partial_relaxation_is_a_weaker_fit_of_the_selected_features(tmp_path):
    y, same = Y["gaussian"], {"loss": "gaussian"}
    kept = fl.fit(X, y, fl.L1(0.3), **same).coef != 0
    fl.fit(X, y, fl.L1(0.3), relax=0.25, **same).save(tmp_path / "model.npz")
    model = fl.load(tmp_path / "model.npz")
    assert not model.coef[~kept].any() and model.relaxed == 0.25 and "0.25 times" in str(model)
    assert_allclose(model.coef[kept], fl.fit(X[:, kept], y, fl.L1(0.075), **same).coef, atol=1e-6)


def test_the_summary_lists_the_sets_of_a_gmt_file(tmp_path):
    """The set that two others cover is dearer than they are, and is not listed."""
    lines = ["größe\t\ta\tb\tabsent", "other\tx\tf\tg\t\t", "covered\t\ta\tg", "idle\t\td\th"]
    (tmp_path / "sets.gmt").write_bytes("\r\n".join(lines).encode("utf-16"))
    penalty = fl.OverlappingGroup(0.25, tmp_path / "sets.gmt", weights=[1, 1, 3, 3])
    model = fl.fit(TABLE, Y["gaussian"], penalty, loss="gaussian")
    sizes = np.linalg.norm(model.standardized_coef[[[0, 1], [5, 6]]], axis=1)
    assert model.summary().sets == pytest.approx(dict(zip(["größe", "other"], sizes, strict=True)))
    assert "größe" in str(model.summary())


def test_a_gmt_file_without_descriptions_is_noticed(tmp_path):
    (tmp_path / "sets.gmt").write_text("first\ta\tb\tc\nsecond\tc\td\n")
    with pytest.warns(UserWarning, match="read as descriptions.*'a'"):
        fl.fit(
            TABLE, Y["gaussian"], fl.OverlappingGroup(0.25, tmp_path / "sets.gmt"), loss="gaussian"
        )


EVERYDAY = {
    "matrix": fl.L1(fl.Grid(3, 0.2)) + fl.GeneralizedLasso(0.02, sparse.csr_array(MATRIX)),
    "sets": fl.OverlappingGroup(fl.Grid(3, 0.2), SETS),
    "scad": fl.SCAD(fl.Grid(3, 0.2), 9.0) + fl.Smooth(0.1, CHAINS, order=2, ends="zero"),
}


@pytest.mark.parametrize("name", EVERYDAY)
@pytest.mark.slow("matrix")
def test_a_fold_is_a_fit_and_the_result_is_saved(name, tmp_path):
    y, same = Y["gaussian"], {"loss": "gaussian"}
    fl.cross_validate(TABLE, y, EVERYDAY[name], folds=FOLDS, **same).save(tmp_path / "cv.npz")
    cv = pickle.loads(pickle.dumps(fl.load(tmp_path / "cv.npz")))
    alone = fl.fit(TABLE, y, cv.path[2].penalty, weights=1.0 * (FOLDS != 0), **same)
    assert_allclose(cv.predictions[2, FOLDS == 0], alone.predict(TABLE)[FOLDS == 0], atol=1e-3)
    assert_array_equal(cv.path.n_selected > 0, [False, True, True])
    assert cv.plot() and cv.best().plot() and type(cv.path.penalty) is type(EVERYDAY[name])
    estimator = FusedLogitRegressor(cv.path[2].penalty).fit(TABLE, y)
    assert_allclose(estimator.coef_, cv.path[2].coef, atol=1e-3)


@pytest.mark.parametrize("name", EVERYDAY)
@pytest.mark.slow("sets", "matrix")
def test_the_pure_path_and_the_criteria_agree_with_the_path(name):
    y, same = Y["gaussian"], {"loss": fl.Gaussian(), "standardize": False}
    selection = fl.select(X, y, EVERYDAY[name], **same)
    with jax.enable_x64(True):
        pure = quick_jit(lambda y: fl.solve_path(X, y, EVERYDAY[name], **same))(y)
    assert_allclose(pure.coef, selection.path.coef, atol=1e-3)
    assert selection.df[0] == pytest.approx(0, abs=1e-6) and selection.df[2] > 1


@pytest.mark.slow
def test_tune_finds_the_best_strength_of_a_graph():
    def penalty(strength):
        return fl.Fused(strength, edges=[[0, 1], [1, 2], [5, 6], [3, 4], [4, 7]])

    def score(log_strength):
        return fl.cross_validate(X, Y["gaussian"], penalty(np.exp(log_strength)), **same).mean

    same = {"loss": "gaussian", "folds": FOLDS}
    best = minimize_scalar(score, bounds=(-5, 0), options={"xatol": 0.01})
    tuned = fl.tune(X, Y["gaussian"], penalty(0.02), **same)
    assert score(np.log(tuned.penalty.strength)) <= best.fun + 1e-3 < score(np.log(0.02))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fl.Group(0.1, SETS), "OverlappingGroup"),
        (lambda: fl.SparseGroup(0.1, groups=[[0, 1], [1, 2, 3]]), "OverlappingGroup"),
        (lambda: fl.OverlappingGroup(0.1, "absent.gmt"), "Cannot read absent.gmt"),
        (lambda: fl.fit(TABLE, Y["logistic"], fl.OverlappingGroup(0.1, {"s": ["A"]})), "No member"),
        (lambda: fl.fit(X, Y["logistic"], fl.OverlappingGroup(0.1, {"s": [8]})), "0 to 7"),
        (lambda: fl.fit(X, Y["logistic"], fl.GeneralizedLasso(0.1, MATRIX.T)), "5 columns"),
        (lambda: fl.Fused(0.1, edges=EDGES, order=2), "belong to chains"),
        (lambda: fl.SCAD(0.1, gamma=2), "above 2"),
        (lambda: fl.fit(X, Y["logistic"], fl.L1(0.1), relax=1.5), "between 0 and 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(fl.InputError, match=message):
        call()


def test_a_set_of_weight_zero_is_listed():
    penalty = fl.OverlappingGroup(10.0, {"free": [0, 1], "held": [1, 2]}, [0.0, 1.0])
    model = fl.fit(X, Y["gaussian"], penalty, loss="gaussian")
    # The norms are on the scale that the penalty sees.
    norm = np.linalg.norm(model.coef * X.std(axis=0))
    assert model.summary().sets == {"free": pytest.approx(norm)}


@pytest.mark.parametrize(
    "penalty", [fl.Smooth(1.0, edges=[(1, 2)]), fl.OverlappingGroup(0.05, {"a": [1, 2]})]
)
def test_integers_that_could_be_labels_are_said_to_be_positions(penalty):
    with pytest.warns(UserWarning, match="read as positions"):
        model = fl.fit(TABLE.set_axis(range(1, 9), axis=1), Y["logistic"], penalty)
    assert_allclose(model.coef, fl.fit(pd.DataFrame(X), Y["logistic"], penalty).coef)


@pytest.mark.parametrize("share", [0, 1, 0.0, 1.0, np.int64(1)])
def test_a_share_of_none_or_all_is_ambiguous(share):
    with pytest.raises(fl.InputError, match="ambiguous.*relax=True.*relax=False"):
        fl.fit(X, Y["logistic"], fl.L1(0.1), relax=share)
