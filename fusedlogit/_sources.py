"""Which sources this process runs. Stored programs are named after them."""

import functools
import time
from pathlib import Path

# The package imports this module first, and most others only when they are needed.
_IMPORTED_AT = time.time()


def _files() -> list[Path]:
    return sorted(Path(__file__).parent.rglob("*.py"))


def are_unchanged() -> bool:
    """False after an upgrade, when the files on disk need not be the code that is running."""
    return all(file.stat().st_ctime < _IMPORTED_AT for file in _files())


@functools.cache
def digest() -> str | None:
    """None if it cannot be known."""
    import hashlib

    found = hashlib.sha256(b"".join(file.read_bytes() for file in _files()))
    return found.hexdigest() if are_unchanged() else None
