"""`vmap`, float32 and lowering for CUDA, for every listed loss, penalty and solver."""

import jax
import numpy as np
import pytest
from combinations import COMBINATIONS
from numpy.testing import assert_allclose
from problems import quick_jit


def batch_of(combination):
    """Three problems that differ in every input."""
    inputs, rng = combination.inputs(), np.random.default_rng(0)
    batch = {key: np.stack([value] * 3) for key, value in inputs.items()}
    for key in batch.keys() - {"y"}:
        batch[key] = batch[key] * rng.uniform(0.8, 1.2, batch[key].shape)
    batch["weights"][1, ::5] = 0
    return batch


@pytest.mark.parametrize("name", COMBINATIONS)
@pytest.mark.slow(
    "cox-l1+graph-ProximalGradient",
    "l2e-l2-MM",
    "l2e_estimated-l1-default",
    "gaussian-sets-default",
    "logistic-graph+l1-default",
    "ordinal-l1-default",
    "multinomial_l2e-elastic_net-default",
    "logistic-fused+l1-ProximalGradient",
    "negative_binomial-l1-default",
    "own-own+l2-default",
    "logistic-l2+smooth-Newton-wide",
    "multinomial-sparse_group-default",
)
def test_a_float32_batch_matches_a_float64_loop(name):
    combination = COMBINATIONS[name]
    batch = batch_of(combination)
    fits = jax.device_get(quick_jit(jax.vmap(combination.solve))(batch))
    assert fits.coef.dtype == fits.objective.dtype == np.float32
    assert fits.converged.all()
    with jax.enable_x64(True):
        solve_one = quick_jit(combination.solve)
        for lane in range(3):
            alone = solve_one({key: value[lane] for key, value in batch.items()})
            assert alone.coef.dtype == np.float64 and alone.converged
            assert fits.objective[lane] == pytest.approx(float(alone.objective), abs=1e-5)
            assert_allclose(fits.coef[lane], alone.coef, atol=2e-3)


@pytest.mark.parametrize("name", COMBINATIONS)
@pytest.mark.slow(
    "cox-l1+graph-ProximalGradient",
    "gaussian-sets-default",
    "ordinal-l1-default",
    "logistic-graph+l1-default",
    "negative_binomial-l1-default",
)
def test_batched_gradients_lower_for_cuda(name):
    combination = COMBINATIONS[name]
    gradients = jax.jit(jax.vmap(jax.grad(combination.summary, has_aux=True)))
    batch = jax.tree.map(np.float32, batch_of(combination))
    flat = jax.jit(lambda batch: jax.tree.leaves(gradients(batch)))
    assert jax.export.export(flat, platforms=["cuda"])(batch).platforms == ("cuda",)
