"""The pure layer on four devices, under strict promotion. See test_sharding.py."""

import jax
import numpy as np
from numpy.testing import assert_allclose
from problems import FOLDS, X, Y

import fusedlogit as fl

X, y = X.astype(np.float32), Y["logistic"].astype(np.float32)


def held_out(strength, train, X=X):
    penalty = fl.L1(fl.Grid([2 * strength, strength]))
    fits = fl.solve_path(X, y, penalty, weights=train, standardize=True)
    return fl.Logistic()(fits.decision_function(X)[1], y, 1 - train)


def main():
    strengths = np.float32([0.04, 0.02])
    masks = (FOLDS != np.arange(2)[:, None]).astype(np.float32)
    table = jax.vmap(jax.vmap(jax.value_and_grad(held_out), (None, 0)), (0, None))
    expected = jax.jit(table)(strengths, masks)

    mesh = jax.make_mesh((2, 2), ("strengths", "folds"))
    specs = (jax.P("strengths"), jax.P("folds"))
    placed = jax.device_put((strengths, masks), tuple(jax.NamedSharding(mesh, s) for s in specs))

    def own(strengths, masks):
        # Otherwise the gradient in a strength would be summed over the folds' devices.
        return table(jax.lax.pcast(strengths, "folds", to="varying"), masks)

    spread = jax.shard_map(own, mesh=mesh, in_specs=specs, out_specs=jax.P("strengths", "folds"))
    assert_allclose(jax.jit(spread)(*placed), expected, atol=2e-3, rtol=2e-3)

    rows = jax.device_put(X, jax.NamedSharding(jax.make_mesh((4,), ("rows",)), jax.P("rows")))
    slope = jax.value_and_grad(lambda s, X: fl.solve(X, y, fl.L1(s)).objective)
    objective, size = jax.jit(slope)(0.02, rows)
    fits = jax.jit(jax.vmap(lambda s: fl.solve(X, y, fl.L1(s))))(placed[0])
    expected = np.asarray(fits.objective)[1], np.abs(np.asarray(fits.coef)[1]).sum()
    assert_allclose((objective, size), expected, 1e-3)


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 4)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        main()
