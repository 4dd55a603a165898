"""The limits that a container or a batch system puts on this process, on Linux."""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


@functools.cache
def memory_limit() -> float:
    """In bytes."""
    limits = [math.inf]
    for folder, is_unified in _folders("memory"):
        with contextlib.suppress(OSError, ValueError):
            name = "memory.max" if is_unified else "memory.limit_in_bytes"
            limits.append(int((folder / name).read_text()))
    return min(limits)


@functools.cache
def cpu_limit() -> float:
    """In cores: the processor time allowed in a period, over the length of that period."""
    limits = [math.inf]
    for folder, is_unified in _folders("cpu"):
        with contextlib.suppress(OSError, ValueError):
            names = ["cpu.max"] if is_unified else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
            quota, period = (int(word) for n in names for word in (folder / n).read_text().split())
            limits.append(quota / period if quota > 0 else math.inf)
    return min(limits)


def _folders(controller: str) -> Iterator[tuple[Path, bool]]:
    """Of each group that holds this process, and whether it has version 2 of the interface."""
    lines = _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        own = Path(group.lstrip("/"))
        if not controllers or controller in controllers.split(","):
            root = _ROOT / controller if controllers else _ROOT
            yield from ((root / level, not controllers) for level in (own, *own.parents))
