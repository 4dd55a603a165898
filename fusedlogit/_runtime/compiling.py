"""The engine's programs: compiled in the background, once for each signature, and kept on disk."""

import contextlib
import functools
import os
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Generic, NamedTuple, ParamSpec, Self, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from .._garbage import without_collecting
from .._xla.devices import default_device
from .._xla.executables import Executable
from .._xla.kernel import with_own_options
from .._xla.options import compiler_options
from .._xla.settings import jax_settings, uses_x64
from .._xla.tracing import one_traceback
from . import blas, store
from .threads import start_worker

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_FEW_ENTRIES = 2**12
# A program takes up to hundreds of a process's 65,530 memory mappings, and running out of them is
# a crash. So each function keeps only the programs that it used last.
MOST_PROGRAMS = 20

_TRACING = threading.RLock()
_process_that_compiled: int | None = None


class _Signature(NamedTuple):
    """All that a program depends on, apart from its function."""

    structure: jax.tree_util.PyTreeDef  # pyright: ignore
    types: tuple[tuple[tuple[int, ...], np.dtype], ...]
    x64: bool

    @classmethod
    def of(cls, leaves: list[jax.Array], structure: PyTree) -> Self:
        return cls(structure, tuple([(x.shape, x.dtype) for x in leaves]), uses_x64())


class Program(Generic[Arguments, Returned]):
    """A function of pytrees of arrays. Under a JAX transformation, call it as `traced`.

    A `light` one does so little that on small arrays optimising it would never pay.
    """

    def __init__(self, function: Callable[Arguments, Returned], light: bool = False):
        self.function, self._light = function, light
        self._compiled: OrderedDict[_Signature, Future[Executable]] = OrderedDict()
        self._jitted, self._traced_for = jax.jit(function), set[_Signature]()

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        leaves, structure = jax.tree.flatten((arguments, keywords))
        if (pending := self._find(leaves, structure)) is None:
            return self.traced(*arguments, **keywords)
        try:
            executable = pending.result()
        except _Damaged:
            executable = self._find(leaves, structure).result()  # pyright: ignore
        return executable.result.unflatten(executable.run(*leaves))

    def traced(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        """Through `jax.jit`, with XLA's own options and nothing kept on disk."""
        self._traced_for.add(_Signature.of(*jax.tree.flatten((arguments, keywords))))
        if len(self._traced_for) > MOST_PROGRAMS:
            self._jitted.clear_cache()  # pyright: ignore[reportAttributeAccessIssue]
            self._traced_for.clear()
        return self._jitted(*arguments, **keywords)

    def prepare(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        """Start compiling for arguments of these shapes, while the caller does something else."""
        self._find(*jax.tree.flatten((arguments, keywords)))

    @property
    def is_new(self) -> bool:
        return not self._compiled

    def _find(self, leaves: list[jax.Array], structure: PyTree) -> Future[Executable] | None:
        """None unless everything is on the first CPU."""
        refuse_after_fork()
        cpu, places = default_device(), {x.sharding for x in leaves if hasattr(x, "sharding")}
        if cpu.platform != "cpu" or cpu.id or any(s.device_set != {cpu} for s in places):
            return None
        signature = _Signature.of(leaves, structure)
        if (pending := self._compiled.get(signature)) is None or _has_failed(pending):
            with _TRACING:
                if (pending := self._compiled.get(signature)) is None or _has_failed(pending):
                    pending = self._compiled[signature] = self._start(signature, leaves)
                    if len(self._compiled) > MOST_PROGRAMS:
                        self._compiled.popitem(last=False)
        with contextlib.suppress(KeyError):  # another thread has just released it
            self._compiled.move_to_end(signature)
        return pending

    def _start(self, signature: _Signature, leaves: list[jax.Array]) -> Future[Executable]:
        file = store.file_for(self.function, signature)
        if file is not None and signature not in self._compiled and os.path.exists(file):
            return _loading(file, signature.x64)
        pending: Future[Executable] = Future()

        function: Callable[..., Returned] = self.function
        results = []

        def flat(*leaves: jax.Array) -> list[jax.Array]:
            arguments, keywords = signature.structure.unflatten(leaves)
            values, structure = jax.tree.flatten(function(*arguments, **keywords))
            results.append(structure)
            return values

        # A program that came out of JAX's own cache would be stored without its machine code.
        flat.__name__ = self.function.__name__ + ("" if file is None else f"_{os.urandom(4).hex()}")
        with one_traceback(), with_own_options(), without_collecting():
            lowered = jax.jit(flat).lower(*leaves)
        blas.note_new_libraries()
        is_tiny = self._light and all(np.size(x) <= _FEW_ENTRIES for x in leaves)
        options = compiler_options(optimise=not is_tiny)

        def finish() -> None:
            try:
                executable = Executable(lowered.compile(options), results[0])  # pyright: ignore
            except BaseException as error:
                return pending.set_exception(error)
            # This comes first, as XLA cannot serialize a sort that has begun to run.
            content = file and store.serialized(executable)
            pending.set_result(executable)
            if file and content:
                store.save(file, content)

        start_worker(finish, "compile")
        return pending


class _Damaged(Exception):
    """A stored program could not be loaded. The next call for it compiles."""


def _loading(file: Path, x64: bool) -> Future[Executable]:
    """In the background, since a large program takes a tenth of a second."""
    pending: Future[Executable] = Future()

    def load() -> None:
        with jax_settings(x64):
            stored = store.load(file)
        pending.set_exception(_Damaged()) if stored is None else pending.set_result(stored)

    start_worker(load, "load")
    return pending


def _has_failed(pending: Future[Executable]) -> bool:
    return pending.done() and pending.exception() is not None


light_program = functools.partial(Program, light=True)


def refuse_after_fork() -> None:
    """JAX's threads do not survive a fork, so the child would wait for them for ever."""
    global _process_that_compiled
    if _process_that_compiled not in (None, os.getpid()):
        raise RuntimeError(
            "This process was forked from one that had already fitted a model, and JAX cannot run "
            'in it. Start workers with multiprocessing.get_context("spawn").'
        )
    _process_that_compiled = os.getpid()
