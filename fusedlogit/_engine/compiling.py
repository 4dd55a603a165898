"""`jax.jit` with settings that halve the time XLA takes to compile small programs for a CPU."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax

_QUICK = {"xla_backend_optimization_level": 1}
_OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
_SETTING_UP = threading.Lock()


def program(*static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function that only the engine calls; `static` are positions of static arguments."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.cache
        def compiled() -> Callable[..., Any]:
            return jax.jit(function, static_argnums=static, compiler_options=_known_settings())

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            with _SETTING_UP:
                run = compiled()
            return run(*arguments)

        return call

    return decorate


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
