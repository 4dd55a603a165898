"""Importing and tracing without waiting for Python's garbage collector."""

import contextlib
import gc
from collections.abc import Generator

# Python itself freezes fewer objects than this. More mean that the user's program has done so.
_FROZEN_BY_PYTHON = 5000


@contextlib.contextmanager
def without_collecting() -> Generator[None]:
    """Both make a great many objects that live on, and the collector would search them again and
    again, for up to a fifth of the time. So it pauses, and they go to its oldest generation."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if gc.get_freeze_count() < _FROZEN_BY_PYTHON:
                gc.freeze()
                gc.unfreeze()
            gc.enable()
