"""Loop nests that XLA compiles as one native function.

XLA's CPU back end otherwise launches each operation on its own, which costs a coordinate update
over ten times its arithmetic. The attribute that asks for this is internal to XLA, so only speed
may depend on it. Such a function cannot scatter, sort or call a library.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Generator
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .devices import host
from .options import PLAIN_SUMS, compiler_options
from .probing import imported, probe
from .reductions import with_plain_reductions
from .settings import jax_settings

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

ATTRIBUTES = {"xla_cpu_small_call": "true", "inlineable": "false"}
_HOMES = ("jax.experimental.xla_metadata", "jax.experimental.scheduling_groups")

_INSIDE = contextvars.ContextVar("inside one kernel", default=False)
_HAS_OWN_OPTIONS = contextvars.ContextVar("compiled with our options", default=False)


def one_kernel(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """`function`, of pytrees of arrays, as a single call. Nested uses merge into the outermost."""

    def marked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        if _INSIDE.get():
            return function(*arguments, **keywords)
        leaves, structure = jax.tree.flatten((arguments, keywords))

        def whole(*filled: Array) -> Returned:
            given = iter(filled)
            arguments, keywords = structure.unflatten(
                next(given) if x.size else jnp.zeros(x.shape, x.dtype) for x in leaves
            )
            return function(*arguments, **keywords)  # pyright: ignore[reportCallIssue]

        token, has_options = _INSIDE.set(True), _HAS_OWN_OPTIONS.get()
        try:
            call = _as_kernel(whole, has_options) if kernels_work(has_options) else whole
            return call(*(x for x in leaves if x.size))
        finally:
            _INSIDE.reset(token)

    return marked


def _as_kernel(function: Callable[..., Returned], has_options: bool) -> Callable[..., Returned]:
    def body(*arrays: Array) -> Returned:
        return _depending_on(arrays, function(*arrays))

    has_plain_sums = has_options and PLAIN_SUMS.keys() <= compiler_options(True).keys()
    plain = body if has_plain_sums else with_plain_reductions(body)
    call = imported("xla_metadata_call", *_HOMES)(plain, **ATTRIBUTES)
    # XLA would move a constant argument into the call, and so leave it unused.
    return lambda *arrays: call(*lax.optimization_barrier(arrays))


@probe
def kernels_work(has_options: bool) -> bool:
    """Whether a loop with a long sum gives the right answer, with our options or without."""

    def halve(values: Array) -> Array:
        return lax.while_loop(lambda values: jnp.sum(values) > 64, lambda x: x / 2, values)

    values, options = np.full(64, 8, np.float32), compiler_options(False) if has_options else {}
    with jax_settings(False), jax.default_device(host()):
        program = jax.jit(_as_kernel(halve, has_options)).lower(values).compile(options)  # pyright: ignore
        return bool((np.asarray(program(values)) == 1).all())


def _depending_on(arguments: tuple[Array, ...], result: Returned) -> Returned:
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
