"""The first call of `jit(vmap(solve_path))` on srbct, and of a gradient through it, in float64.

Each is 10 folds and 100 λ of the group lasso, in a new process. The gradient is that of the
held-out loss in a weight for each gene. Targets: under 4 s, and under 8 s.
"""

import time

import jax
import numpy as np

import fusedlogit as fl
from bench import cases
from bench.targets import Rows, in_new_process, main


def first_calls(name: str, with_gradient: bool) -> dict:
    jax.config.update("jax_enable_x64", True)
    case, loss = cases.load(name), fl.Multinomial()
    y, masks = np.eye(case.n_outputs)[case.y], (case.folds != np.unique(case.folds)[:, None]) * 1.0

    def paths(weights, X):
        penalty = fl.Group(fl.Grid(case.lambdas), weights=weights if with_gradient else None)
        return jax.vmap(lambda train: fl.solve_path(X, y, penalty, loss=loss, weights=train))(masks)

    def held_out(weights, X):
        losses = jax.vmap(jax.vmap(loss, (0, None, None)), (0, None, 0))
        return losses(paths(weights, X).decision_function(X), y, 1 - masks).mean()

    run, seconds = jax.jit(jax.grad(held_out) if with_gradient else paths), []
    for _ in range(2):
        start = time.perf_counter()
        found = jax.block_until_ready(run(np.full(case.X.shape[1], 2.0), case.X))
        seconds.append(time.perf_counter() - start)
    assert np.isfinite(found).all() if with_gradient else found.converged.all()
    return {"With a gradient": with_gradient, "First (s)": seconds[0], "Second (s)": seconds[1]}


def measure(tiny: bool) -> Rows:
    name = "tiny_multinomial" if tiny else "srbct"
    return [in_new_process(first_calls, name, flag) for flag in (False, True)]


if __name__ == "__main__":
    main(measure)
