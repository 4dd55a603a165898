"""Dense linear algebra that is safe, and quick, under `vmap`."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from .._matrices.products import dot, dot_rows
from .._runtime.indexing import get, put
from .._xla.kernel import one_kernel

Square = Float[Array, "r r"]

# Up to this size, plain arithmetic on a whole batch beats a library call for each matrix.
_TINY = 8


def gram(rows: Float[Array, "r n"], weights: Float[Array, " n"]) -> Square:
    """`rows·diag(weights)·rowsᵀ`."""
    if len(rows) <= _TINY:
        return jnp.stack([dot(rows, row * weights) for row in rows])
    return dot_rows(rows * weights[None], rows)


def _eliminate(system: Float[Array, "r r+k"]) -> Float[Array, "r k"]:
    """Solve a small positive definite system, followed by its right sides, by Gauss-Jordan."""
    size = len(system)

    def clear_column(i: Array, system: Array) -> Array:
        row = system[i, None] / system[i, i]
        return jnp.where((jnp.arange(size) == i)[:, None], row, system - system[:, i, None] * row)

    return lax.fori_loop(0, size, clear_column, system)[:, size:]


def inverse(matrix: Square) -> Square:
    """The inverse of a positive definite matrix, or of its diagonal if rounding defeats that."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    is_tiny = len(matrix) <= _TINY
    found = _eliminate(jnp.hstack([matrix, identity])) if is_tiny else _by_cholesky(matrix)
    is_sound = jnp.all(jnp.isfinite(found)) & jnp.all(jnp.diag(found) > 0)
    return jnp.where(is_sound, found, identity / jnp.diag(matrix)[None])


def _in_turn_on_a_cpu(function: Callable[..., Array]) -> Callable[..., Array]:
    """Batched LAPACK calls can deadlock in JAX 0.10."""
    in_turn = sequential_vmap(function)
    return lambda *arrays: lax.platform_dependent(*arrays, cpu=in_turn, default=function)


@_in_turn_on_a_cpu
def _by_cholesky(matrix: Square) -> Square:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    factor = lax.linalg.cholesky(matrix)
    root = lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True)
    return dot(root.T, root)


@_in_turn_on_a_cpu
def cholesky_solve(matrix: Square, rhs: Float[Array, " r"]) -> Float[Array, " r"]:
    factor = lax.linalg.cholesky(matrix)
    for transpose in (False, True):
        rhs = lax.linalg.triangular_solve(
            factor, rhs, left_side=True, lower=True, transpose_a=transpose
        )
    return rhs


def pivoted_solve(matrix: Square, rhs: Float[Array, " r"]) -> Float[Array, " r"]:
    """By LU. `jnp.linalg.solve` takes longer to exchange the rows than to factorise."""
    factor, pivots, _ = lax.linalg.lu(matrix)
    rhs = _exchanged(rhs, pivots)
    for is_lower in (True, False):
        rhs = lax.linalg.triangular_solve(
            factor, rhs, left_side=True, lower=is_lower, unit_diagonal=is_lower
        )
    return rhs


@one_kernel
def _exchanged(values: Array, pivots: Array) -> Array:
    def exchange(i: Array, values: Array) -> Array:
        other = get(pivots, i)
        return put(put(values, i, get(values, other)), other, get(values, i))

    return lax.fori_loop(0, len(pivots), exchange, values)


@_in_turn_on_a_cpu
def tridiagonal_solve(lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
    return lax.linalg.tridiagonal_solve(lower, diagonal, upper, rhs)
