"""Reading and writing entries in ways that also work inside a kernel, which cannot scatter."""

from collections.abc import Callable
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from .._parts import Numbers
from .._xla.kernel import inside_kernel


def get(array: ArrayLike, index: ArrayLike, axis: int = 0, keep: bool = False) -> Array:
    """One entry along an axis, without the gather and the bounds logic of `array[index]`."""
    axis %= jnp.ndim(array)
    return lax.dynamic_index_in_dim(array, index, axis, keep, allow_negative_indices=False)  # pyright: ignore


def put(array: Array, index: ArrayLike, value: ArrayLike, axis: int = 0) -> Array:
    value, axis = jnp.asarray(value, array.dtype), axis % array.ndim
    return lax.dynamic_update_index_in_dim(array, value, index, axis, allow_negative_indices=False)


def take(array: ArrayLike, index: ArrayLike, axis: Literal[0, -1] = -1) -> Array:
    """Entries along the first or last axis, at indices that are known to be valid."""
    valid = jnp.asarray(array).at[(..., index) if axis else index]
    return valid.get(mode="promise_in_bounds", wrap_negative_indices=False)


def over_blocks(values: Float[Array, " m"], leaders: Int[ArrayLike, " m"]) -> Float[Array, " m"]:
    """The sum of each block, at the block's leader."""
    if not inside_kernel():
        return jnp.zeros_like(values).at[leaders].add(values)
    return _accumulate(jnp.add, jnp.zeros_like(values), values, leaders)


def block_max(values: Float[Numbers, " m"], leaders: Int[Numbers, " m"]) -> Float[Numbers, " m"]:
    """Raise each value to the largest in its block."""
    if isinstance(values, np.ndarray):
        largest = values.copy()
        np.maximum.at(largest, leaders, values)
        return largest[leaders]
    if not inside_kernel():
        return take(values.at[leaders].max(values), leaders)
    return take(_accumulate(jnp.maximum, values, values, leaders), leaders)


def _accumulate(
    combine: Callable[[Array, Array], Array], first: Array, values: Array, leaders: ArrayLike
) -> Array:
    def add(slot: Array, totals: Array) -> Array:
        leader = get(leaders, slot)
        return put(totals, leader, combine(get(totals, leader), get(values, slot)))

    return lax.fori_loop(0, len(values), add, first)
