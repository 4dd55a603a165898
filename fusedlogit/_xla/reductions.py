"""Reductions that stay plain loops inside a kernel, whatever options it is compiled with.

By default XLA splits a long sum into a tree, which in a kernel takes four times as long, and JAX
0.10 hands a large one to a library, which fails there. Our own programs turn both off. A user's
`jit` does not, so for it each reduction is rewritten to a form that XLA leaves alone.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from .probing import imported

Jaxpr, JaxprEqn, jaxpr_as_fun = (
    imported(name, "jax.extend.core") for name in ("Jaxpr", "JaxprEqn", "jaxpr_as_fun")
)

_LONGEST_LEFT_WHOLE = 32
_FEWEST_FOR_LIBRARY = 4096
_COMBINE = {
    "reduce_sum": lax.add,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_or": lax.bitwise_or,
}


def with_plain_reductions(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    def rewritten(*arrays: Array) -> PyTree:
        program, result = jax.make_jaxpr(function, return_shape=True)(*arrays)
        return jax.tree.structure(result).unflatten(jaxpr_as_fun(_within(program))(*arrays))

    return rewritten


def _within(value: PyTree) -> PyTree:
    """Any parameter of an operation. One without a change stays the same object, to be cached."""
    if type(value) is tuple:
        parts = tuple(map(_within, value))
        return value if all(a is b for a, b in zip(parts, value, strict=True)) else parts
    if isinstance(value, Jaxpr):
        return (
            value
            if (new := _within(old := tuple(value.eqns))) is old
            else value.replace(eqns=[*new])
        )
    if isinstance(value, JaxprEqn):
        return _operation(value)
    if isinstance(old := getattr(value, "jaxpr", None), Jaxpr):  # with its constants, in JAX 0.10
        return value if (new := _within(old)) is old else value.replace(jaxpr=new)
    return value


def _operation(old: PyTree) -> PyTree:
    if (name := old.primitive.name) not in _COMBINE:
        values = _within(given := tuple(old.params.values()))
        changed = dict(zip(old.params, values, strict=True))
        return old if values is given else old.replace(params=changed)
    operand: PyTree = old.invars[0].aval
    axes = tuple(old.params["axes"])
    is_long = any(operand.shape[axis] > _LONGEST_LEFT_WHOLE for axis in axes)
    if not (is_long or operand.size >= _FEWEST_FOR_LIBRARY):
        return old
    new = _replacement(name, axes, operand.shape, operand.dtype)
    return new.replace(invars=old.invars, outvars=old.outvars)


def _neutral(name: str, dtype: np.dtype) -> float:
    if name not in ("reduce_max", "reduce_min") or dtype.kind == "b":
        return name == "reduce_min"
    ends = (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return ends[name == "reduce_min"]


@functools.lru_cache(256)
def _replacement(
    name: str, axes: tuple[int, ...], shape: tuple[int, ...], dtype: np.dtype
) -> PyTree:
    combine, start = _COMBINE[name], np.asarray(_neutral(name, dtype), dtype)

    def reduce(x: Array) -> Array:
        """Neither happens to a reduction of two operands, as long as both results are used."""
        operands, starts = (x, jnp.zeros(shape, jnp.int32)), (start, np.int32(0))
        found, zero = lax.reduce(
            operands, starts, lambda a, b: (combine(a[0], b[0]), a[1] | b[1]), axes
        )
        return jnp.where(zero == 0, found, start)

    return jax.make_jaxpr(jax.jit(reduce))(jax.ShapeDtypeStruct(shape, dtype)).eqns[0]
