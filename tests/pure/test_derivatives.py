"""Derivatives through `solve`, for every listed loss, penalty and solver."""

import jax
import numpy as np
import pytest
from combinations import COMBINATIONS
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from problems import quick_jit

STEP = 1e-4


@pytest.mark.parametrize("name", COMBINATIONS)
@pytest.mark.slow(
    "cox-l1+graph-ProximalGradient",
    "gaussian-sets-default",
    "l2e-l2-MM",
    "ordinal-l1-default",
    "negative_binomial-l1-default",
    "logistic-graph+l1-default",
    "multinomial_l2e-elastic_net-default",
    "l2e_estimated-l1-default",
    "own-own+l2-default",
    "multinomial-sparse_group-default",
    "logistic-l2+smooth-Newton-wide",
    "logistic-fused+l1-ProximalGradient",
)
def test_derivatives(name):
    combination, traces = COMBINATIONS[name], []

    @quick_jit
    def run(inputs, direction):
        """Forward mode over reverse mode, so that one program yields every kind of derivative."""
        traces.append(None)
        both = jax.value_and_grad(combination.summary, has_aux=True)
        ((value, fit), gradient), ((slope, _), bend) = jax.jvp(both, (inputs,), (direction,))
        return value, slope, ravel_pytree(gradient)[0], ravel_pytree(bend)[0], fit

    inputs = jax.tree.map(np.asarray, combination.inputs())
    still, rng = jax.tree.map(np.zeros_like, inputs), np.random.default_rng(0)
    with jax.enable_x64(True):
        for key, given in inputs.items():
            change = np.asarray(given if key == "strength" else rng.normal(size=given.shape))
            direction = still | {key: change}
            _, slope, gradient, bend, fit = jax.device_get(run(inputs, direction))
            above, below = (
                jax.device_get(run(inputs | {key: np.asarray(given + step * change)}, direction))
                for step in (STEP, -STEP)
            )
            assert fit.converged and fit.coef.any() and abs(slope) > 1e-5, key
            assert_allclose(slope, (above[0] - below[0]) / (2 * STEP), 1e-5, 2e-6, err_msg=key)
            flat = np.concatenate([np.ravel(part) for part in jax.tree.leaves(direction)])
            assert_allclose(gradient @ flat, slope, rtol=1e-8, err_msg=key)
            expected = (above[2] - below[2]) / (2 * STEP)
            assert_allclose(bend, expected, atol=1e-4 * (1 + np.abs(expected).max()), err_msg=key)

        # Close in on the strength at which the first coefficient leaves zero, which is a kink.
        low, high = 0.03, 30.0
        for _ in range(50):
            middle = np.asarray(np.sqrt(low * high))
            *derivatives, fit = jax.device_get(run(inputs | {"strength": middle}, inputs))
            assert all(np.isfinite(part).all() for part in derivatives), middle
            low, high = (middle, high) if fit.coef.any() else (low, middle)
    assert len(traces) == 1
