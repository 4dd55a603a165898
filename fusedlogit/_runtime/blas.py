"""Keeps OpenBLAS, which multiplies for NumPy and factorises for JAX, to one thread.

Its threads wait for each other by spinning. When other work has the cores, each wait lasts a turn
of the scheduler, and a factorisation of a few hundred rows takes tens of times as long.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Generator

from threadpoolctl import ThreadpoolController

# The setting belongs to the process, so the last of overlapping calls restores it.
_lock = threading.RLock()
_holders = 0
_restore = contextlib.ExitStack()


@contextlib.contextmanager
def quiet_blas() -> Generator[None]:
    global _holders
    with _lock:
        _holders += 1
        note_new_libraries()
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _restore.close()


def note_new_libraries() -> None:
    """Extend the limit, if it is held. JAX loads SciPy's library when it first needs LAPACK."""
    with _lock:
        if _holders:
            _restore.enter_context(_spinning("scipy.linalg" in sys.modules).limit(limits=1))


@functools.cache
def _spinning(with_scipy: bool) -> ThreadpoolController:
    return ThreadpoolController().select(internal_api="openblas").select(threading_layer="pthreads")
