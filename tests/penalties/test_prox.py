"""Proximal operators and penalty values against a convex solver and optimality conditions."""

import convex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import CHAINS, EDGES, FEATURE_WEIGHTS, GROUPS, OwnLasso, P, X, Y, quick_jit

import fusedlogit as fl
from fusedlogit import prox
from fusedlogit._numerics import total_variation

V = FEATURE_WEIGHTS
PENALTIES = {
    "elastic net": lambda s: fl.ElasticNet(s, 0.3, weights=V),
    "l1, bounds": lambda s: fl.L1(s, V) + fl.Bounds(np.linspace(-1, 0.3, P), 0.8),
    "group": lambda s: fl.Group(s, GROUPS, weights=[1, 0, 2, 0.5]) + fl.L2(s),
    "sparse group, bounds": lambda s: fl.SparseGroup(s, 0.4, GROUPS, V) + fl.Bounds(lower=0),
    "rows, weighted ridge": lambda s: fl.Group(s) + fl.L2(0.7, V),
    "fused": lambda s: fl.Fused(s, CHAINS, weights=[1, 0, 2, 1, 3]),
    "fused, l1, bounds": lambda s: fl.Fused(s, CHAINS) + fl.L1(0.2) + fl.Bounds(-0.5, 1),
    "smooth, l1": lambda s: fl.Smooth(min(s, 30), CHAINS) + fl.L1(0.2),
    "graph, fused": lambda s: fl.Smooth(0.8, edges=EDGES, weights=V[:5]) + fl.Fused(s),
    "fused, group": lambda s: fl.Fused(s) + fl.Group(0.3, GROUPS) + fl.Bounds(-1, 0.5),
    "two fusions": lambda s: fl.Fused(s, edges=EDGES) + fl.Fused(0.2, order=2) + fl.L1(0.1, V),
    "own, bounds": lambda s: OwnLasso(s) + fl.L1(0.1) + fl.Bounds(upper=V / 2),
    "own, ridge": lambda s: OwnLasso(s) + fl.L2(0.5),
}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("name", PENALTIES)
def test_a_whole_prox_matches_a_convex_solver(name):
    rng = np.random.default_rng(0)
    shape = (P, 3) if "group" in name or name == "fused" else (P,)
    run = quick_jit(lambda penalty, v: (x := penalty.prox(v, 0.7), penalty(x)))
    for strength in (0.0, 0.1, 0.6, 1e3):
        for v in (rng.normal(size=shape), rng.integers(-1, 2, shape) * 1.0):
            penalty = PENALTIES[name](float(strength))
            found, value = run(penalty, v)
            assert_allclose(found, convex.prox(penalty, v, 0.7), atol=2e-5)
            rows = convex.cp.Constant(np.reshape(np.asarray(found), (P, -1)))
            expected = convex.penalty_value(penalty, rows, np.ones(P), np.ones(P, bool))[0].value
            assert value == pytest.approx(expected, abs=1e-9)


def test_the_plain_functions():
    z = np.array([3.0, -4, 0.5, 0])
    assert_array_equal(prox.soft_threshold(z, 1), [2, -3, 0, 0])
    assert_array_equal(prox.kappa(np.array([1, 5, 0, 1]), z), [2, 0, 0.5, 0])
    assert prox.kappa_norm_sq(1, z) == 13
    assert_allclose(prox.group(z[:2], 2.5), [1.5, -2])
    assert_allclose(prox.group(z, np.array([1, 2.5]), list("bbaa")), [1.5, -2, 0, 0])
    assert_allclose(prox.sparse_group(z + np.sign(z), 1, 2.5, [0, 0, 1, 1]), [1.5, -2, 0, 0])
    assert_allclose(prox.total_variation([0, 3, 9, 5], 1, list("aabc")), [1, 2, 9, 5])
    assert_array_equal(prox.total_variation([2.0], 1), [2])


def test_infinite_thresholds():
    z = np.array([3.0, -4, 0.5, 2.5])
    assert_array_equal(prox.soft_threshold(z, np.inf), 0)
    assert_array_equal(prox.group(z, np.inf), 0)
    assert_allclose(prox.total_variation(z, np.inf), 0.5)


def test_thresholds_of_the_wrong_length_are_refused():
    with pytest.raises(fl.InputError, match="threshold"):
        prox.group(np.ones(4), np.ones(2), [0, 1, 2, 2])
    with pytest.raises(fl.InputError, match="threshold"):
        prox.total_variation(np.ones(4), np.ones(4))


@pytest.mark.parametrize("operator", [prox.soft_threshold, prox.group, prox.total_variation])
def test_derivatives_are_finite_at_zero(operator):
    jacobians = quick_jit(jax.jacrev(operator, (0, 1)))
    for threshold in (0.0, 1.0):
        assert all(np.isfinite(part).all() for part in jacobians(np.zeros(4), threshold))


def test_the_gradient_of_a_group_norm_is_finite_at_zero():
    assert_array_equal(quick_jit(jax.grad(fl.SparseGroup(1.0, 0, GROUPS)))(np.zeros(P)), 0)


def test_the_derivative_of_a_prox_without_a_closed_form():
    v = np.random.default_rng(1).normal(size=P)
    total = quick_jit(jax.value_and_grad(lambda s: V @ (fl.Smooth(s) + fl.L1(0.2)).prox(v, 1.0)))
    assert_allclose(total(2.0)[1], (total(2.00001)[0] - total(1.99999)[0]) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize("free_passes", [0, 40])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_total_variation_meets_its_optimality_conditions(free_passes, dtype):
    """With no free passes only the safeguard runs, from arbitrary guesses."""
    rng = np.random.default_rng(2)
    shape = (600, 50)
    values = rng.normal(size=shape)
    values[::2] = np.round(values[::2])
    values[::3] = values[::3].cumsum(axis=1)
    limits = rng.choice([0, 1e-12, 0.1, 0.5, 1, 3, 30, 1e15], (len(values), 1)) * np.ones(shape)
    limits[::5] *= rng.integers(0, 3, limits[::5].shape)
    limits[:, -1] = 0

    def denoise(values, limits, guess):
        return total_variation._search(values, limits, guess, free_passes)[0]

    values, limits, guess = (a.astype(dtype) for a in (values, limits, rng.normal(size=shape)))
    found = np.asarray(quick_jit(jax.vmap(denoise))(values, limits, guess), float)
    dual, jumps = np.cumsum(found - values, axis=1), np.diff(found, append=found[:, -1:])
    slack = 4000 * np.finfo(dtype).eps
    assert np.all(np.abs(dual) <= limits + slack)
    assert np.all(np.abs(dual - limits * np.sign(jumps))[np.abs(jumps) > slack] <= slack)


def test_fused_neighbours_are_exactly_equal():
    z = np.random.default_rng(3).normal(size=5000).cumsum()
    jumps = np.abs(np.diff(prox.total_variation(z, 20.0)))
    assert (jumps == 0).mean() > 0.5 and jumps[jumps > 0].min() > 1e-9


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        (fl.L1(V), "Grid.*weights="),
        (fl.L1(), "Grid"),
        (fl.L1(fl.Grid([1, 2])), "Grid"),
        (fl.L1(1, V[1:]), "8"),
        (fl.Group(1, GROUPS, weights=[1, 2]), "4 groups"),
        (fl.Group(1, [1, 2, np.nan, 1, 1, 1, 1, 1]), "feature 2"),
        (fl.Smooth(1, edges=[[0, 8]]), "Row 0 of edges"),
        (fl.Fused(1, CHAINS, weights=[1, 2]), "pair of neighbours"),
    ],
)
@pytest.mark.parametrize("call", [fl.solve, fl.fit])
def test_penalties_that_cannot_be_fitted_are_refused(call, penalty, message):
    with pytest.raises(fl.InputError, match=message):
        call(X, Y["logistic"], penalty)


def test_a_prox_keeps_single_precision():
    v = jnp.ones(P, jnp.float32)
    for build in PENALTIES.values():
        assert jax.eval_shape(lambda v, build=build: build(0.1).prox(v, 0.5), v).dtype == v.dtype
