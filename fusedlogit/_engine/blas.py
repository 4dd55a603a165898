"""Keeps OpenBLAS, which factorises matrices for JAX on a CPU, to one thread.

Its threads wait for each other by spinning. When other work has the cores, each wait lasts a turn
of the scheduler, and a factorisation of a few hundred rows takes tens of times as long.
"""

import contextlib
import functools
import importlib
import threading
from collections.abc import Generator
from typing import Any

import jax

# Beyond this order, a matrix has enough work for many threads.
_LARGEST_ORDER = 2000


class _SharedLimit:
    """The setting belongs to the process, so the last of overlapping calls restores it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holders = 0
        self._restore = contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self) -> Generator[None]:
        with self._lock:
            if self._holders == 0:
                self._restore.enter_context(_spinning_libraries().limit(limits=1))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._restore.close()


_LIMIT = _SharedLimit()


def quiet_blas(order: int) -> contextlib.AbstractContextManager[None]:
    """The context in which to factorise matrices of up to about this order."""
    applies = order <= _LARGEST_ORDER and jax.default_backend() == "cpu"
    return _LIMIT.held() if applies else contextlib.nullcontext()


@functools.cache
def _spinning_libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    # JAX uses SciPy's library, but would load it only just before the first factorisation.
    importlib.import_module("scipy.linalg")
    return ThreadpoolController().select(internal_api="openblas").select(threading_layer="pthreads")
