"""Compiled programs as bytes. Any of these may raise an error, which only costs a compilation."""

import functools
import io
import pickle
from typing import NamedTuple

import equinox as eqx
import jax
from jaxtyping import PyTree

from .devices import host
from .probing import imported

_SERIALIZING = "jax.experimental.serialize_executable"


class Executable(NamedTuple):
    """A program of flat lists of arrays, and the structure of its result."""

    run: jax.stages.Compiled
    result: PyTree


def to_bytes(executable: Executable) -> bytes:
    code = imported("serialize", _SERIALIZING)(executable.run)
    _Writer(buffer := io.BytesIO()).dump((code, executable.result))
    return buffer.getvalue()


def from_bytes(content: bytes) -> Executable:
    if b"lapack_" in content:
        # JAX finds LAPACK's routines while it lowers a call to one, and crashes without them.
        jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), "float32"))
    code, result = _Reader(io.BytesIO(content)).load()
    return Executable(imported("deserialize_and_load", _SERIALIZING)(*code, None, [host()]), result)


def use_persistent_cache(folder: str) -> None:
    """Turn on JAX's own cache, for the whole process."""
    jax.config.update("jax_compilation_cache_dir", folder)
    # JAX's default skips programs that compile within a second, which is most of ours.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    # JAX decides on its cache at the first compilation, which may be past.
    if reset := imported("reset_cache", "jax.experimental.compilation_cache.compilation_cache"):
        reset()


class _Empty(eqx.Module):
    pass


@functools.cache
def _markers() -> tuple[object, ...]:
    """What Equinox puts in the structure of every module, and knows again only by its identity."""
    _, held = jax.tree.structure(_Empty()).node_data() or (None, None)
    return held if isinstance(held, tuple) else ()


class _Writer(pickle.Pickler):
    def persistent_id(self, obj: object) -> int | None:
        return next((i for i, marker in enumerate(_markers()) if obj is marker), None)


class _Reader(pickle.Unpickler):
    def persistent_load(self, pid: int) -> object:
        return _markers()[pid]
