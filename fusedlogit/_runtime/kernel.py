"""Loop nests that XLA compiles as one native function, and the scalar access that they use.

XLA's CPU back end otherwise launches each operation on its own, which costs a coordinate update
over ten times its arithmetic. The attribute that asks for this is internal to XLA, so only speed
may depend on it. Such a function cannot scatter, sort or call a library.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Generator
from typing import Literal, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from .._parts import Numbers
from .reductions import with_plain_reductions

try:
    from jax.experimental.xla_metadata import xla_metadata_call  # pyright: ignore
except ImportError:  # JAX 0.10
    from jax.experimental.scheduling_groups import xla_metadata_call

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_INSIDE = contextvars.ContextVar("inside one kernel", default=False)
_HAS_OWN_OPTIONS = contextvars.ContextVar("compiled with our options", default=False)


def one_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, of pytrees of arrays, as a single call. Nested uses merge into the outermost."""

    def marked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if _INSIDE.get():
            return function(*arguments, **keywords)
        leaves, structure = jax.tree.flatten((arguments, keywords))

        def whole(*filled: Array) -> Result:
            given = iter(filled)
            arguments, keywords = structure.unflatten(
                next(given) if x.size else jnp.zeros(x.shape, x.dtype) for x in leaves
            )
            return _depending_on(filled, function(*arguments, **keywords))  # pyright: ignore

        token = _INSIDE.set(True)
        try:
            body = whole if _HAS_OWN_OPTIONS.get() else with_plain_reductions(whole)
            call = xla_metadata_call(body, xla_cpu_small_call="true", inlineable="false")
            # XLA would move a constant argument into the call, and so leave it unused.
            return call(*lax.optimization_barrier([x for x in leaves if x.size]))  # pyright: ignore
        finally:
            _INSIDE.reset(token)

    return marked


def _depending_on(arguments: tuple[Array, ...], result: Result) -> Result:
    """XLA aborts the process if its simplifier leaves an argument of such a call unused."""
    corners = (lax.reshape(lax.slice(x, (0,) * x.ndim, (1,) * x.ndim), ()) for x in arguments)
    bits = (lax.convert_element_type(corner, jnp.int32) for corner in corners)
    never = functools.reduce(lax.bitwise_or, bits, jnp.int32(1)) == 0
    *others, last = jax.tree.leaves(result)
    return jax.tree.structure(result).unflatten(
        [*others, jnp.where(never, jnp.zeros_like(last), last)]
    )


@contextlib.contextmanager
def with_own_options() -> Generator[None]:
    """What is traced here will be compiled by a `Program`, and so needs no rewriting."""
    token = _HAS_OWN_OPTIONS.set(True)
    try:
        yield
    finally:
        _HAS_OWN_OPTIONS.reset(token)


def inside_kernel() -> bool:
    return _INSIDE.get()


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
