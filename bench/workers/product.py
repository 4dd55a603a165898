"""The machine's limit: one float64 X'R product per λ and fold, with all the λ in one batch."""

from functools import cache

import jax
import numpy as np

from bench.cases import N_FOLDS, N_LAMBDAS, Case
from bench.workers import serve


@cache
def operands(case: Case):
    """X' and R, on the device unless X is sparse."""
    pair = case.X.T, np.random.default_rng(0).standard_normal((len(case.y), N_LAMBDAS))
    return jax.device_put(pair) if isinstance(case.X, np.ndarray) else pair


def products(case: Case, n_fits: int) -> None:
    transposed, residuals = operands(case)
    for _ in range(n_fits * case.n_outputs):
        jax.block_until_ready(transposed @ residuals)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    serve(
        path=lambda case: products(case, 1),
        cv=lambda case: products(case, N_FOLDS + 1),
        fits=None,
        version=f"JAX {jax.__version__}",
        device=jax.devices()[0].device_kind,
        compiles=True,
    )
