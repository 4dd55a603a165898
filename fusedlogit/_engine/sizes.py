"""Array sizes and the memory budget.

Every new shape costs a compilation, so sizes are rounded up to a few standard ones: coarsely while
the work is small, and finely once padding would cost more than compiling.
"""

import functools
import math
import os
from pathlib import Path

from .._errors import InputError

# What the arrays that exist once per lane may take together.
LANE_BYTES = 2**30
# A chunk of a matrix that is read piece by piece.
CHUNK_BYTES = 2**26
# What the working sets of a group of folds may take, before they share one instead.
OWN_SETS_BYTES = 2**28
MOST_FITS = 10**7

_FOLDS_AT_ONCE = 6
_POINTS_AT_ONCE = 10
# With few rows or few entries, few features enter, and long rounds save the time between them.
_POINTS_IN_A_LONG_ROUND = 20
# A lone fold has no others to share that time with.
_POINTS_IN_A_LONE_ROUND = 36
_FEW_ROWS = 128
_FEW_CLASSES = 5
_FEW_ENTRIES = 2**15
_CACHED_ENTRIES = 2**22
_WIDTH = 24  # lanes times classes at which a matrix product nears its full speed
_SMALL_WORK = 2**19


def round_up(size: float, steps_per_doubling: int, smallest: int = 1) -> int:
    size = max(int(size), smallest)
    grain = max((1 << (size - 1).bit_length()) // (2 * steps_per_doubling), 1)
    return -(-size // grain) * grain


def padded_shape(rows: int, features: int, many_fits: bool) -> tuple[int, int]:
    """Rows and slots after padding. Two extra slots are an empty column and the intercept's."""
    if not many_fits and rows * features <= 2 * _SMALL_WORK:
        return round_up(rows, 1, 128), round_up(features + 2, 1 if features < 2047 else 4, 32)
    if not many_fits and rows * features <= 16 * _SMALL_WORK:
        return round_up(rows, 4, 64), round_up(features + 2, 4, 32)
    steps = 4 if rows * min(features, 4 * rows) <= _SMALL_WORK // 4 else 16
    return round_up(rows, steps, 64), round_up(features + 2, steps, 16)


def working_size(needed: float, rows: int, classes: int) -> int:
    """The standard size of a working set with room for `needed` slots."""
    smallest = 128 if classes == 1 else 64
    size = round_up(needed, 1, smallest)
    is_quick = size * classes <= 512 or size * rows * classes <= _SMALL_WORK // 4
    return size if is_quick else round_up(needed, 2, smallest)


def is_small(rows: int, slots: int) -> bool:
    """Whether compiling for one more working set would cost more than any could save."""
    return rows * slots <= _SMALL_WORK


def is_most(size: int, rows: int, features: int) -> bool:
    """Whether a working set is so large that choosing and checking it would cost what it saves."""
    return size > features * (0.8 if size * rows <= _CACHED_ENTRIES else 0.5)


def round_shape(
    folds: int,
    points: int,
    rows: int,
    slots: int,
    classes: int,
    threads: int,
    in_batches: bool,
    foreseeable: bool,
) -> tuple[int, int]:
    """How many folds form a group, and how many points each takes in a round.

    A path is `foreseeable` if gradients tell well ahead which features will enter.
    """
    lanes = max(LANE_BYTES // (8 * classes * (3 * slots + 10 * rows) * threads), 1)
    size = min(1 if folds == 1 else _FOLDS_AT_ONCE * (2 if in_batches else 1), lanes)
    stride = _POINTS_AT_ONCE
    if (rows <= _FEW_ROWS and classes <= _FEW_CLASSES) or rows * slots * classes <= _FEW_ENTRIES:
        stride = _POINTS_IN_A_LONE_ROUND if folds == 1 and foreseeable else _POINTS_IN_A_LONG_ROUND
    return size, 1 if points == 1 else min(stride, lanes // size)


def lockstep(
    folds: int, points: int, classes: int, slots: int, rows: int, shared: bool, eager: bool
) -> tuple[bool, int]:
    """Whether folds advance together, and how many points of a fold do.

    One lane at a time has the best warm start and waits for no other, and on a CPU it is fast while
    its columns stay in the cache. Beyond that, lanes have to share the reading of the columns.
    """
    if slots * rows <= _CACHED_ENTRIES and not eager:
        return False, 1
    together = shared and folds > 1
    wanted = (_WIDTH if together else _WIDTH // 3) / (classes * (folds if together else 1))
    depths = [depth for depth in range(1, points + 1) if points % depth == 0]
    return together, next((depth for depth in depths if depth >= wanted), points)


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
    return min(size, _container_limit())


@functools.cache
def _container_limit() -> float:
    try:
        return int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return math.inf
