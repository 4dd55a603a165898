"""Matrix products at full precision; a GPU would otherwise round float32 to ten bits."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array


def dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def dot_rows(left: Array, right: Array) -> Array:
    """`left @ right.T`, without a transposed copy."""
    dimensions = (((left.ndim - 1,), (1,)), ((), ()))
    return lax.dot_general(left, right, dimensions, precision=lax.Precision.HIGHEST)


@custom_vmap
def lanes_dot_rows(residuals: Array, block: Array) -> Array:
    """`dot_rows`, without a derivative, for lanes in lockstep that share the block.

    Under plain `vmap` XLA would transpose all their residuals, which takes as long as the product.
    """
    if len(residuals) == 1:
        return dot(block, residuals[0])[None]
    # Without the barrier XLA would put the block on the right, and repack it: twice the time.
    return lax.optimization_barrier(dot_rows(block, residuals)).T


@lanes_dot_rows.def_vmap
def _as_one_matrix(
    size: int, is_batched: list[bool], residuals: Array, block: Array
) -> tuple[Array, bool]:
    if is_batched[1]:
        return jax.vmap(dot_rows, (0 if is_batched[0] else None, 0))(residuals, block), True
    products = lanes_dot_rows(residuals.reshape(-1, residuals.shape[-1]), block)
    return products.reshape(size, -1, len(block)), True


def moments(block: Array, shares: Array) -> tuple[Array, Array]:
    """The weighted means of the rows of `block`, and of their squares."""
    # The clip keeps a huge value in a zero-weight row from giving infinity times zero.
    return dot_rows(shares, block), dot_rows(shares, jnp.minimum(block**2, jnp.finfo(block).max))
