"""Array sizes and the memory budget.

Every new shape costs a compilation, so sizes are rounded up to a few standard ones: coarsely while
the work is small, and finely once padding would cost more than compiling.
"""

import os
from pathlib import Path

from .._errors import InputError

# What the arrays that exist once per lane may take together.
LANE_BYTES = 2**30
# A chunk of a matrix that is read piece by piece.
CHUNK_BYTES = 2**26
MOST_FITS = 10**7

_FOLDS_AT_ONCE = 12
_WIDTH = 48  # lanes times classes at which a matrix product nears its full speed
_SMALL_WORK = 2**19


def round_up(size: int, steps_per_doubling: int, smallest: int = 1) -> int:
    size = max(int(size), smallest)
    grain = max((1 << (size - 1).bit_length()) // (2 * steps_per_doubling), 1)
    return -(-size // grain) * grain


def padded_shape(rows: int, features: int, many_fits: bool) -> tuple[int, int]:
    """Rows and slots after padding. Two extra slots are an empty column and the intercept's."""
    if not many_fits and rows * features <= _SMALL_WORK:
        return round_up(rows, 1, 128), round_up(features + 2, 1, 32)
    steps = 4 if rows * min(features, 4 * rows) <= _SMALL_WORK // 4 else 16
    return round_up(rows, steps, 64), round_up(features + 2, steps, 16)


def working_size(needed: int, rows: int, slots: int, classes: int) -> int:
    """The standard size of a working set with room for `needed` slots."""
    smallest = 256 if classes == 1 else 128
    size = round_up(needed, 1, smallest)
    if size * rows * classes > _SMALL_WORK:
        size = round_up(needed, 2, smallest)
    return slots if size >= 0.8 * slots else size


def lane_counts(folds: int, points: int, rows: int, slots: int, classes: int) -> tuple[int, int]:
    """How many folds advance together, and how many lanes there are in all."""
    room = max(LANE_BYTES // (8 * classes * (6 * slots + 10 * rows)), 1)
    together = min(1 if folds == 1 else _FOLDS_AT_ONCE, room)
    if points == 1:
        return together, together
    depth = max(_WIDTH // (classes * together), 1) if together > 1 else max(8 // classes, 4)
    return together, together * max(min(depth, room // together), 1)


def refuse_if_too_large(size_in_bytes: float, what: str, cure: str) -> None:
    if size_in_bytes > (available := _memory_size()):
        raise InputError(
            f"{what} would need about {size_in_bytes / 2**30:,.1f} GB, and this machine has "
            f"{available / 2**30:,.1f} GB. {cure}"
        )


def _memory_size() -> float:
    try:
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return 2**40
    try:
        return min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return size
