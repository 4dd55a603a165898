"""Matrix products at full precision; a GPU would otherwise round float32 to ten bits."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array


def dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def dot_rows(left: Array, right: Array) -> Array:
    """`left @ right.T`, without a transposed copy."""
    dimensions = (((left.ndim - 1,), (1,)), ((), ()))
    return lax.dot_general(left, right, dimensions, precision=lax.Precision.HIGHEST)


def moments(block: Array, shares: Array) -> tuple[Array, Array]:
    """The weighted means of the rows of `block`, and of their squares."""
    # The clip keeps a huge value in a zero-weight row from giving infinity times zero.
    return dot_rows(shares, block), dot_rows(shares, jnp.minimum(block**2, jnp.finfo(block).max))
