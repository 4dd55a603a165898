"""Code that is traced only when the caller's program is compiled, and so knows its platform.

Until then it is one opaque operation. So a user's `vmap`, `grad` and `shard_map` never pass through
a solver's loops, and no time goes into tracing a method for a device that is not there.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Literal, TypeVar

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from .._garbage import without_collecting
from . import devices
from .probing import imported, probe
from .settings import jax_settings, uses_x64
from .tracing import one_traceback, varying_like

Returned = TypeVar("Returned")
# One CPU, several that share the program, or anything else.
Platform = Literal["memory", "devices", "accelerator"]
Flat = Callable[..., Sequence[Array]]
Types = tuple[tuple[tuple[int, ...], np.dtype], ...]

_MLIR = "jax.interpreters.mlir"


def staged(function: Callable[..., Returned], like: Returned, *arguments: PyTree) -> Returned:
    """`function(platform, *arguments)`, which has the shapes and types of `like`, and no
    derivative. It must not close over a traced value."""
    if not staging_works():
        return at_once(function, like, *arguments)
    return _staged(function, like, *arguments)


def at_once(function: Callable[..., Returned], like: Returned, *arguments: PyTree) -> Returned:
    """The same without staging, and so by the methods that suit any platform."""
    return function("devices", *lax.stop_gradient(arguments))


@probe
def staging_works() -> bool:
    def double(x: Array) -> Array:
        return _staged(lambda _, x: 2 * x, x, x)

    return jax.jit(jax.vmap(double)).lower(np.ones(2, np.float32)).out_info.shape == (2,)


def _staged(function: Callable[..., Returned], like: Returned, *arguments: PyTree) -> Returned:
    leaves, structure = jax.tree.flatten(lax.stop_gradient(arguments))
    shapes, result = jax.tree.flatten(like)
    x64 = uses_x64()

    def flat(platform: Platform, *leaves: Array) -> list[Array]:
        with jax_settings(x64):
            return jax.tree.leaves(function(platform, *structure.unflatten(leaves)))

    types = tuple((x.shape, x.dtype) for x in shapes)
    return result.unflatten(_primitive().bind(*varying_like(leaves), function=flat, types=types))


def _types(first: PyTree, *_: PyTree, function: Flat, types: Types) -> list[PyTree]:
    whole = first.sharding.update(spec=jax.P())
    return [first.update(shape=s, dtype=d, weak_type=False, sharding=whole) for s, d in types]


def _batched(
    axis: PyTree, leaves: Sequence[Array], axes: Sequence[int | None], function: Flat, types: Types
) -> tuple[Sequence[Array], list[int | None]]:
    if all(each is None for each in axes):
        return _primitive().bind(*leaves, function=function, types=types), [None] * len(types)

    def batch(platform: Platform, *leaves: Array) -> Sequence[Array]:
        return jax.vmap(functools.partial(function, platform), tuple(axes))(*leaves)

    types = tuple(((axis.size, *shape), dtype) for shape, dtype in types)
    return _primitive().bind(*leaves, function=batch, types=types), [0] * len(types)


def _lower(name: str, context: PyTree, *leaves: PyTree, function: Flat, types: Types) -> PyTree:
    is_shared = getattr(context.module_context.axis_context, "num_devices", 1) > 1
    # Without `shard_map`'s record of what varies, which every loop would have to keep.
    abstract = imported("ShapedArray", "jax.core")
    plain = [abstract(x.shape, x.dtype, x.weak_type) for x in context.avals_in]
    rule = imported("lower_fun", _MLIR)(functools.partial(function, _platform(name, is_shared)))
    with without_collecting(), one_traceback():
        return rule(context.replace(avals_in=plain), *leaves)


def _evaluate(*leaves: Array, function: Flat, types: Types) -> Sequence[Array]:
    return function(_platform(devices.default_device().platform, is_shared=True), *leaves)


def _platform(name: str, is_shared: bool) -> Platform:
    return "accelerator" if devices.is_accelerator(name) else "devices" if is_shared else "memory"


@functools.cache
def _primitive() -> PyTree:
    primitive = imported("Primitive", "jax.extend.core")("fusedlogit_solver")
    primitive.multiple_results = True
    primitive.def_impl(_evaluate)
    primitive.def_abstract_eval(_types)
    imported("fancy_primitive_batchers", "jax.interpreters.batching")[primitive] = _batched
    register = imported("register_lowering", _MLIR)
    register(primitive, functools.partial(_lower, "cpu"), platform="cpu")
    register(primitive, functools.partial(_lower, "other"))
    return primitive
