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
