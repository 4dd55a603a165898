"""Shrinkage toward zero, written so that derivatives are finite at the kinks."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def soft_threshold(z: Float[Array, "..."], threshold: Float[Array, "..."]) -> Float[Array, "..."]:
    """With a threshold of zero this is the identity, and has slope one even at zero."""
    return jnp.where(jnp.abs(z) < threshold, 0, z - jnp.where(z < 0, -threshold, threshold))


def absolute(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """With slope zero at zero."""
    return x * jnp.sign(x)


def safe_sqrt(squares: Float[Array, "..."]) -> Float[Array, "..."]:
    """A square root whose derivatives at zero are zero."""
    zero = squares == 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, squares)))


def group_factor(
    squares: Float[Array, "..."], threshold: Float[Array, "..."]
) -> Float[Array, "..."]:
    """What shortens a vector with this squared norm by `threshold`, stopping at zero."""
    norm = jnp.sqrt(jnp.where(squares == 0, 1, squares))
    vanishes = jnp.where(squares == 0, 0, norm) < threshold
    return jnp.where(vanishes, 0, 1 - jnp.where(vanishes, 0, threshold) / norm)
