"""Which sources this process runs. Stored programs are named after them."""

import functools
import os
import time
from pathlib import Path

# The package imports this module first, and most others only when they are needed.
_IMPORTED_AT = time.time()


def _files() -> list[Path]:
    found = []
    for folder, folders, names in os.walk(Path(__file__).parent):
        folders[:] = sorted(set(folders) - {"__pycache__"})
        found += [Path(folder, name) for name in sorted(names) if name.endswith(".py")]
    return found


def are_unchanged() -> bool:
    """False after an upgrade, when the files on disk need not be the code that is running."""
    return all(file.stat().st_ctime < _IMPORTED_AT for file in _files())


@functools.cache
def digest() -> str | None:
    """None if it cannot be known."""
    import hashlib

    found = hashlib.sha256(b"".join(file.read_bytes() for file in _files()))
    return found.hexdigest() if are_unchanged() else None
