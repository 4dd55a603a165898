"""Compiled programs on disk, so that a script's second run neither traces nor compiles.

An entry is named by a digest of all that its machine code depends on, and begins with a checksum
of its content. Whatever goes wrong here only costs time.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
from collections.abc import Callable, Hashable
from pathlib import Path
from types import FunctionType, NotImplementedType

import equinox as eqx
import jax
import numpy as np

from .. import _sources
from .._files import replacing
from .._xla.executables import Executable, from_bytes, to_bytes
from . import blas
from .cache import program_folder

MOST_BYTES = 2**28
_SUFFIX = ".program"
_CHECKSUM_BYTES = 32
# A name says all about code from these, given our sources and their versions.
_KNOWN_CODE = {"builtins", "copyreg", "equinox", "fusedlogit", "jax", "jaxlib", "numpy"}


def file_for(function: Callable[..., object], signature: Hashable) -> Path | None:
    """None without a cache, and with users' own code, which may change and keep its name."""
    if (folder := program_folder()) is None:
        return None
    description = io.BytesIO()
    describer = _Describer(description)
    describer.fast = True  # so that equal values give equal bytes, whether shared or not
    try:
        describer.dump((_environment(), function.__module__, function.__qualname__, signature))
    except (pickle.PicklingError, AttributeError, TypeError, OSError):
        return None
    digest = hashlib.sha256(description.getvalue()).hexdigest()
    return folder / f"{function.__name__}-{digest[:40]}{_SUFFIX}"


def load(file: Path) -> Executable | None:
    """None if the entry is absent, or damaged in any way."""
    try:
        content = file.read_bytes()
        checksum, content = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() != checksum:
            return None
        executable = from_bytes(content)
    except Exception:
        return None
    blas.note_new_libraries()
    with contextlib.suppress(OSError):
        os.utime(file)  # the least recently used entries are the first to go
    return executable


def serialized(executable: Executable) -> bytes | None:
    """None if JAX cannot do it for this program."""
    with contextlib.suppress(Exception):
        return to_bytes(executable)


def save(file: Path, content: bytes) -> None:
    with contextlib.suppress(OSError):  # such as a full disk
        if _sources.are_unchanged():
            with replacing(file) as stream:
                stream.write(hashlib.sha256(content).digest() + content)
            _trim(file.parent)


def _trim(folder: Path) -> None:
    entries = [(file.stat(), file) for file in folder.glob(f"*{_SUFFIX}")]
    total = 0
    for status, file in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MOST_BYTES:
            file.unlink(missing_ok=True)


class _Describer(pickle.Pickler):
    def reducer_override(self, obj: object) -> NotImplementedType:
        is_code = isinstance(obj, type | FunctionType)
        if is_code and obj.__module__.partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError(f"{obj!r} is not part of the package")
        return NotImplemented


@functools.cache
def _environment() -> tuple[str | None, ...]:
    """Nothing is saved while the sources are unknown, so nothing is found under None."""
    import jaxlib

    versions = (module.__version__ for module in (jax, jaxlib, eqx, np))
    flags = os.environ.get("XLA_FLAGS", "")
    return _sources.digest(), *versions, platform.python_version(), flags, _processor()


def _processor() -> str:
    """The machines of a cluster share a home folder, but not an instruction set."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.machine()} {platform.node()}"
