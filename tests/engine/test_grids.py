"""Automatic grids, and grids of several axes, against a convex solver and hand formulas."""

import numpy as np
import pytest
from convex import Optimum
from numpy.testing import assert_allclose, assert_array_equal
from problems import CHAINS, EDGES, FOLDS, GROUPS, OFFSET, WEIGHTS, N, P, X, Y, compilations

import fusedlogit as fl

y = Y["logistic"]
TOP = fl.Grid(2, min_ratio=0.99)
RATIOS = fl.Grid([0.2, 1, 0.6])
SELECTING = {
    "logistic": fl.ElasticNet(TOP, RATIOS, weights=np.linspace(0.5, 2, P)),
    "multinomial": fl.SparseGroup(TOP, fl.Grid([0, 0.5, 1]), GROUPS),
    "cox": fl.L1(TOP) + fl.Fused(fl.Grid([0.01, 0.1]), CHAINS),
    "poisson": fl.L1(TOP) + fl.Bounds(upper=0),
}


@pytest.mark.parametrize(
    ("loss", "options"),
    [
        ("logistic", {}),
        ("logistic", {"weights": WEIGHTS, "offset": OFFSET}),
        ("logistic", {"unpenalized": [0, 5]}),
        ("logistic", {"intercept": False, "standardize": False}),
        ("multinomial", {"weights": WEIGHTS}),
        ("multinomial", {"unpenalized": [0, 5]}),
        ("multinomial", {"intercept": False, "offset": np.outer(OFFSET, [1, 0, -1])}),
        ("cox", {"weights": WEIGHTS, "offset": OFFSET}),
        ("cox", {"unpenalized": [0, 5]}),
        ("poisson", {"weights": WEIGHTS, "offset": OFFSET}),
        ("poisson", {"unpenalized": [0, 1]}),
    ],
    ids=lambda value: value if isinstance(value, str) else "+".join(value),
)
@pytest.mark.slow("cox-unpenalized", "cox-weights+offset", "multinomial-unpenalized")
def test_nothing_is_selected_at_the_top_and_something_just_below(loss, options):
    penalty = SELECTING[loss]
    path = fl.path(X, Y[loss], penalty, loss=loss, **options)
    selected = path.n_selected - len(options.get("unpenalized", ()))
    assert np.all(selected[0] == 0) and np.all(selected[1] > 0)
    options = {"standardize": loss != "cox"} | options
    for model in list(path)[::2]:
        Optimum(X, Y[loss], model.penalty, loss=loss, **options).check(model, 1e-6)


def test_the_default_grid_and_its_use_of_weights():
    counts = 1 + (np.arange(N) % 15 == 0)
    rows = np.repeat(np.arange(N), counts)
    weighted, repeated = (
        fl.path(X, y, fl.ElasticNet(), weights=counts),
        fl.path(X[rows], y[rows], fl.ElasticNet()),
    )
    top = np.abs((X[rows] / X[rows].std(0)).T @ (y[rows] - y[rows].mean())).max() / len(rows) / 0.5
    assert_allclose(weighted.lambdas, np.geomspace(top, top / 1000, 100), rtol=1e-9)
    assert_allclose(weighted.lambdas, repeated.lambdas, rtol=1e-9)
    assert_allclose(weighted.objective, repeated.objective, atol=1e-6)


@pytest.mark.parametrize("loss", SELECTING)
def test_grids_count_a_row_as_often_as_its_weight(loss):
    counts = np.resize([2, 1, 0, 1], N)
    rows, extreme = np.repeat(np.arange(N), counts), np.where(counts[:, None], X, 1e300)
    weighted = fl.path(extreme, Y[loss], SELECTING[loss], loss=loss, weights=counts)
    repeated = fl.path(X[rows], Y[loss][rows], SELECTING[loss], loss=loss)
    assert_allclose(weighted.lambdas, repeated.lambdas, rtol=1e-6)
    assert_allclose(weighted.objective, repeated.objective, atol=1e-6)


def test_a_strength_between_grid_points_is_never_interpolated():
    path = fl.path(X, y, fl.ElasticNet(fl.Grid([0.1, 0.01])))
    with pytest.raises(fl.InputError, match="not on the grid, call fit"):
        path[0.03]
    between = fl.fit(X, y, fl.ElasticNet(0.03), init=path[0])
    Optimum(X, y, between.penalty).check(between, 1e-9)


@pytest.mark.slow
def test_a_fused_grid_starts_at_full_fusion():
    path = fl.path(X, Y["cox"], fl.L1(fl.Grid([0, 0.01])) + fl.Fused(TOP, CHAINS))
    jumps = np.count_nonzero(np.diff(path.coef)[..., CHAINS[1:] == CHAINS[:-1]], axis=-1)
    assert path.shape == (2, 2) and np.all(jumps[:, 0] == 0) and np.all(jumps[:, 1] > 0)


@pytest.mark.parametrize("kind", ["l2", "chains", "graph"])
def test_quadratic_grids_span_the_degrees_of_freedom(kind):
    penalty, pairs = {
        "l2": (fl.L2(fl.Grid(5)), None),
        "chains": (
            fl.Smooth(fl.Grid(5), CHAINS),
            np.array([[0, 1], [1, 2], [2, 3], [4, 5], [5, 6]]),
        ),
        "graph": (fl.Smooth(fl.Grid(5), edges=EDGES), EDGES),
    }[kind]
    D = np.eye(P) if pairs is None else np.eye(P)[pairs[:, 0]] - np.eye(P)[pairs[:, 1]]
    chosen = fl.select(X, Y["gaussian"], penalty, loss="gaussian", standardize=False)
    gram = np.cov(X.T, ddof=0)
    df = np.array(
        [np.trace(np.linalg.solve(gram + s * D.T @ D, gram)) for s in chosen.path.lambdas]
    )
    assert_allclose(chosen.df, df, atol=1e-6)
    assert 0.01 < df[0] - (P - np.linalg.matrix_rank(D)) < 0.3
    assert 0.0001 < P - df[-1] < 0.3


def test_axes_come_in_the_order_written_and_keep_the_order_of_their_values():
    penalty = fl.L2(fl.Grid([0.1, 1, 0])) + fl.L1(fl.Grid([0.01, 0.1, 0.03, 0.03]))
    cv = fl.cross_validate(X, y, penalty, folds=FOLDS)
    assert list(cv.path.grid) == ["l2.strength", "l1.strength"]
    assert_array_equal(cv.path.grid["l1.strength"][1], [0.01, 0.1, 0.03, 0.03])
    for index in np.ndindex(3, 4):
        model, train = cv.path[index], index[1] % 3 != FOLDS
        Optimum(X, y, model.penalty).check(model, 1e-6)
        alone = Optimum(X[train], y[train], model.penalty)
        assert_allclose(
            cv.predictions[index][~train], X[~train] @ alone.coef + alone.intercept, atol=2e-3
        )


def test_two_open_strengths_make_a_grid_of_100_by_7():
    cv = fl.cross_validate(X, y, fl.L2(fl.Grid(2)) + fl.L1(), folds=FOLDS)
    assert cv.mean.shape == (2, 100) and cv.path.converged.all()
    path = fl.path(X, y, fl.L1() + fl.L2())
    assert path.shape == (100, 7) and not path.n_selected[0].any() and path.n_selected[1].all()


def test_a_later_axis_whose_range_depends_on_an_earlier_one():
    penalty = fl.L1(fl.Grid([0, 0.02])) + fl.Fused(fl.Grid(3), CHAINS)
    chosen = fl.select(X, Y["cox"], penalty)
    assert chosen.scores.shape == (2, 3)
    again = fl.path(X, Y["cox"], chosen.path.penalty)
    assert_allclose(again.objective, chosen.path.objective, atol=1e-6)


def test_other_strengths_folds_and_labels_compile_nothing():
    fl.cross_validate(X, y, fl.L2(0.1) + fl.L1(fl.Grid(20)), folds=FOLDS)
    with compilations() as compiled:
        labels = np.array(["b", "a"])[(Y["gaussian"] > 0) * 1]
        fl.cross_validate(X, labels, fl.L2(0.2) + fl.L1(fl.Grid(33)), folds=10, seed=4)
        fl.cross_validate(X[3:], y[3:], fl.L2(0.05) + fl.L1(fl.Grid([0.1, 0.02])), folds="loo")
    assert compiled == []


@pytest.mark.parametrize("penalty", [fl.L1(), fl.L2()])
def test_a_grid_for_constant_columns_is_refused(penalty):
    with pytest.raises(fl.InputError, match="No strength"):
        fl.path(np.ones((N, P)), y, penalty)


@pytest.mark.parametrize(
    "arguments",
    [(0,), ([],), (0.5,), ([1, -1],), ([np.nan],), (5, 2), ([1, 2], 0.1), ("a",), (5, "a")],
)
def test_bad_grids_are_refused(arguments):
    with pytest.raises(fl.InputError):
        fl.Grid(*arguments)


def test_a_grid_takes_its_size_by_name():
    assert fl.Grid(size=30, min_ratio=0.1) == fl.Grid(30, 0.1)
    for arguments in ({}, {"size": 2.5}, {"values": [1, 2], "size": 2}):
        with pytest.raises(fl.InputError, match="size"):
            fl.Grid(**arguments)
