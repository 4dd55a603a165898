"""Traced programs on disk. JAX's cache spares a new process the compiling, but not the tracing."""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from .._cache import enabled_folder

# A name says all about code from these, given our sources and their versions.
_KNOWN_CODE = {"builtins", "copyreg", "equinox", "fusedlogit", "jax", "jaxlib", "numpy"}


class Trace(NamedTuple):
    """`call(*leaves)` gives the program's result."""

    call: Callable[..., Any]
    leaves: tuple[Any, ...]


class _Signature(NamedTuple):
    """All that tracing depends on."""

    function: Callable[..., Any]
    static: tuple[tuple[int, Any], ...]
    structure: Any
    types: tuple[tuple[Any, ...], ...]
    x64: bool


def stored_trace(
    function: Callable[..., Any], static: tuple[int, ...], arguments: tuple[Any, ...]
) -> Trace | None:
    """None without `enable_cache`, with users' own code, and on anything but a single CPU."""
    folder = enabled_folder()
    if folder is None or jax.default_backend() != "cpu" or jax.device_count() > 1:
        return None
    leaves, structure = jax.tree.flatten([x for i, x in enumerate(arguments) if i not in static])
    types = tuple((x.shape, x.dtype.name, x.weak_type) for x in map(jax.typeof, leaves))
    fixed = tuple((position, arguments[position]) for position in static)
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64
    call = _recall(folder, _Signature(function, fixed, structure, types, x64))
    return call and Trace(call, tuple(leaves))


@functools.cache
def _recall(folder: Path, signature: _Signature) -> Callable[..., Any] | None:
    try:
        file = folder / f"{signature.function.__name__}-{_digest(signature)}.trace"
    except (pickle.PicklingError, AttributeError, TypeError, OSError):
        return None
    try:
        # As safe as the compiled programs beside it, for the folder is private.
        serialized, outline = pickle.loads(file.read_bytes())
        exported = jax.export.deserialize(serialized)
    except Exception:  # absent, or damaged in any way
        try:
            exported, outline = _export(signature)
        except ValueError:  # JAX does not export every library call
            return None
        _write(file, pickle.dumps((exported.serialize(), outline)))
    structure = jax.tree.structure(outline)

    def call(*leaves: Any) -> Any:
        return structure.unflatten(exported.call(*leaves))

    return functools.update_wrapper(call, signature.function, ("__name__",), ())


def _export(signature: _Signature) -> tuple[jax.export.Exported, Any]:
    """The program as a function of flat lists, and its result with zeros for the arrays."""
    outlines = []

    def flat(*leaves: Any) -> list[Any]:
        arguments = signature.structure.unflatten(leaves)
        for position, value in signature.static:
            arguments.insert(position, value)
        result = signature.function(*arguments)
        outlines.append(jax.tree.map(lambda _: 0, result))
        return jax.tree.leaves(result)

    types = [jax.ShapeDtypeStruct(s, dtype, weak_type=weak) for s, dtype, weak in signature.types]
    return jax.export.export(jax.jit(flat))(*types), outlines[0]


class _Describer(pickle.Pickler):
    """Refuses users' classes and functions, which may change and keep their names."""

    def reducer_override(self, obj: Any) -> Any:
        is_code = isinstance(obj, type | FunctionType)
        if is_code and obj.__module__.partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError(f"{obj!r} is not part of the package")
        return NotImplemented


def _digest(signature: _Signature) -> str:
    function, *rest = signature
    description = io.BytesIO()
    describer = _Describer(description)
    describer.fast = True  # so that equal values give equal bytes, whether shared or not
    describer.dump((_code_version(), function.__module__, function.__qualname__, rest))
    return hashlib.sha256(description.getvalue()).hexdigest()


@functools.cache
def _code_version() -> tuple[str, ...]:
    here = Path(__file__)
    sources = b"".join(file.read_bytes() for file in sorted({here, *here.parents[1].rglob("*.py")}))
    return hashlib.sha256(sources).hexdigest(), jax.__version__, eqx.__version__, np.__version__


def _write(file: Path, content: bytes) -> None:
    """Atomically. A full disk only costs the next process some time."""
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=file.parent) as scratch:
        (draft := Path(scratch, file.name)).write_bytes(content)
        os.replace(draft, file)
