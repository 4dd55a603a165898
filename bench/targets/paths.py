"""`jit(vmap(solve_path))` over 10 folds and 50 λ, against `cross_validate`, in float64.

Targets: at most 3 times as long, with equal objectives; compiled in under 3 s; and a gradient that
matches finite differences, for at most twice the time of the paths.
"""

import time

import jax
import numpy as np

import fusedlogit as fl
from bench import cases
from bench.measure import timed
from bench.targets import Rows, main
from fusedlogit._engine.strategy import GRID_TOL


def compare(name: str) -> dict:
    case = cases.load(name)
    X, y, strengths = jax.device_put(case.X), case.y, case.lambdas[::2]
    masks = (case.folds != np.unique(case.folds)[:, None]) * 1.0

    def paths(strengths, X, tol=None):
        penalty = fl.L1(fl.Grid(strengths))
        return jax.vmap(lambda train: fl.solve_path(X, y, penalty, weights=train, tol=tol))(masks)

    def held_out(strengths, X, tol):
        losses = jax.vmap(jax.vmap(fl.Logistic(), (0, None, None)), (0, None, 0))
        return losses(paths(strengths, X, tol).decision_function(X), y, 1 - masks).mean()

    start = time.perf_counter()
    run = jax.jit(lambda X: paths(strengths, X)).lower(X).compile()
    compiling = time.perf_counter() - start
    ours, fits = timed(lambda: jax.block_until_ready(run(X)))
    same = (case.X, y, fl.L1(fl.Grid(strengths)))
    theirs, _ = timed(lambda: fl.cross_validate(*same, folds=case.folds, standardize=False))
    alone = fl.path(*same, weights=masks[0], standardize=False)
    assert fits.converged.all()

    both = jax.jit(jax.value_and_grad(held_out))
    seconds, (_, gradient) = timed(lambda: jax.block_until_ready(both(strengths, X, GRID_TOL)))
    # Differences need fits far more accurate than their step.
    above, below = (both(strengths * (1 + step), X, 1e-11)[0] for step in (1e-5, -1e-5))
    return {
        "Case": name,
        "Tracing and compiling (s)": compiling,
        "Paths (s)": ours,
        "cross_validate (s)": theirs,
        "Ratio": ours / theirs,
        "Objectives differ by": f"{np.abs(alone.objective - fits.objective[0]).max():.0e}",
        "With the gradient (s)": seconds,
        "Over the paths": seconds / ours,
        "Its relative error": f"{abs(gradient @ strengths * 2e-5 / (above - below) - 1):.0e}",
    }


def measure(tiny: bool) -> Rows:
    jax.config.update("jax_enable_x64", True)
    return [compare(name) for name in (["tiny_logistic"] if tiny else ["leukemia", "wide"])]


if __name__ == "__main__":
    main(measure)
