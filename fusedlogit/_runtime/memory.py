"""How much memory this process may use, and the refusal of a job that needs more."""

import contextlib
import math
import os
from collections.abc import Generator
from pathlib import Path

from .._errors import InputError
from . import control_groups


def refuse_if_too_large(size_in_bytes: float, what: str, cure: str) -> None:
    if size_in_bytes > (available := min(_machine_limit(), _address_space_left())):
        raise InputError(
            f"{what} would need about {size_in_bytes / 2**30:,.1f} GB, and this machine has "
            f"{available / 2**30:,.1f} GB for this process. {cure}"
        )


@contextlib.contextmanager
def refusing_exhaustion() -> Generator[None]:
    """Name the cure when NumPy or XLA runs out of memory after all."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        signs = ("RESOURCE_EXHAUSTED", "Out of memory", "bad_alloc", "can't start new thread")
        if not isinstance(error, MemoryError) and not any(sign in str(error) for sign in signs):
            raise
        raise OutOfMemory(
            "This job ran out of memory. Use fewer features, folds or strengths, pass X as "
            "float32 or as a memory map, or raise the limit on this process."
        ) from error


class OutOfMemory(InputError, MemoryError):
    pass


def _machine_limit() -> float:
    """The physical memory, or the limit of any control group that holds this process."""
    limits = [2.0**40]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    return min(*limits, control_groups.memory_limit())


def _address_space_left() -> float:
    """Under `ulimit -v`, which also counts what is mapped and never touched."""
    with contextlib.suppress(ImportError, OSError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            return limit - pages * resource.getpagesize()
    return math.inf
