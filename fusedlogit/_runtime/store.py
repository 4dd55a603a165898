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
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.experimental import serialize_executable
from jaxtyping import PyTree

from .._files import replacing
from .._parts import Part
from . import blas
from .cache import program_folder
from .devices import host

MOST_BYTES = 2**28
_SUFFIX = ".program"
_CHECKSUM_BYTES = 32
# A name says all about code from these, given our sources and their versions.
_KNOWN_CODE = {"builtins", "copyreg", "equinox", "fusedlogit", "jax", "jaxlib", "numpy"}


class Entry(NamedTuple):
    """A program of flat lists of arrays, and the structure of its result."""

    executable: jax.stages.Compiled
    result: PyTree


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


def load(file: Path) -> Entry | None:
    """None if the entry is absent, or damaged in any way."""
    try:
        content = file.read_bytes()
        checksum, content = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() != checksum:
            return None
        if b"lapack_" in content:
            # JAX finds LAPACK's routines while it lowers a call to one, and crashes without them.
            jax.jit(jax.lax.linalg.cholesky).lower(np.ones((1, 1), np.float32))
            blas.note_new_libraries()
        (code, inputs, outputs), result = _Reader(io.BytesIO(content)).load()
        devices = [host()]
        executable = serialize_executable.deserialize_and_load(code, inputs, outputs, None, devices)
    except Exception:
        return None
    with contextlib.suppress(OSError):
        os.utime(file)  # the least recently used entries are the first to go
    return Entry(executable, result)


def save(file: Path, entry: Entry) -> None:
    with contextlib.suppress(Exception):  # a full disk, or a program that JAX cannot serialize
        _Writer(buffer := io.BytesIO()).dump(
            (serialize_executable.serialize(entry.executable), entry.result)
        )
        content = buffer.getvalue()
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


@functools.cache
def _markers() -> tuple[object, ...]:
    """What Equinox puts in the structure of every module, and knows again only by its identity."""
    _, held = jax.tree.structure(Part()).node_data() or (None, None)
    return held if isinstance(held, tuple) else ()


class _Writer(pickle.Pickler):
    def persistent_id(self, obj: object) -> int | None:
        return next((i for i, marker in enumerate(_markers()) if obj is marker), None)


class _Reader(pickle.Unpickler):
    def persistent_load(self, pid: int) -> object:
        return _markers()[pid]


class _Describer(pickle.Pickler):
    def reducer_override(self, obj: object) -> NotImplementedType:
        is_code = isinstance(obj, type | FunctionType)
        if is_code and obj.__module__.partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError(f"{obj!r} is not part of the package")
        return NotImplemented


@functools.cache
def _environment() -> tuple[str, ...]:
    import jaxlib

    sources = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        sources.update(file.read_bytes())
    versions = (module.__version__ for module in (jax, jaxlib, eqx, np))
    flags = os.environ.get("XLA_FLAGS", "")
    return sources.hexdigest(), *versions, platform.python_version(), flags, _processor()


def _processor() -> str:
    """The machines of a cluster share a home folder, but not an instruction set."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.machine()} {platform.node()}"
