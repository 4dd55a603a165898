"""`jax.jit` with settings that halve the time XLA takes to compile small programs for a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax

_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


def program(*static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function that only the engine calls; `static` are positions of static arguments."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        plain = jax.jit(function, static_argnums=static)
        quick = jax.jit(function, static_argnums=static, compiler_options=_QUICK)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            return (quick if _has_quick_settings() else plain)(*arguments)

        return call

    return decorate


@functools.cache
def _has_quick_settings() -> bool:
    """XLA's options come and go between releases, and it refuses those that it does not know."""
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda: None, compiler_options=_QUICK).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
