"""`jax.jit` with settings that halve the time XLA takes to compile small programs for a CPU."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .traces import stored_trace

# Sums split into trees make three kernels of one, and XLA hands the long ones to a library anyway.
_QUICK = {"xla_backend_optimization_level": 1, "xla_disable_hlo_passes": "tree_reduction_rewriter"}
_OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
_FEW_ENTRIES = 2**12
_SETTING_UP = threading.Lock()

Function = Callable[..., Any]


def program(*static: int, light: bool = False) -> Callable[[Function], Function]:
    """Compile a function that only the engine calls; `static` are positions of static arguments.

    A `light` one does so little that on small arrays optimising it would never pay.
    """

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            plain = light and all(np.size(x) <= _FEW_ENTRIES for x in jax.tree.leaves(arguments))
            with _SETTING_UP:
                if trace := stored_trace(function, static, arguments):
                    run, arguments = _compiled(trace.call, (), plain), trace.leaves
                else:
                    run = _compiled(function, static, plain)
            return run(*arguments)

        return call

    return decorate


@functools.cache
def _compiled(function: Function, static: tuple[int, ...], plain: bool) -> Function:
    settings = _known_settings()
    settings = settings | _UNOPTIMISED if settings and plain else settings
    return jax.jit(function, static_argnums=static, compiler_options=settings)


@functools.cache
def _known_settings() -> dict[str, Any] | None:
    """XLA's options come and go between releases, and it refuses those that it does not know."""
    for settings in (_QUICK | _OLD_EMITTERS, _QUICK) if jax.default_backend() == "cpu" else ():
        try:
            jax.jit(lambda: None, compiler_options=settings).lower().compile()
        except jax.errors.JaxRuntimeError:
            continue
        return settings
    return None
