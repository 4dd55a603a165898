"""The engine's programs: compiled in the background, once for each signature, and kept on disk."""

import functools
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend import source_info_util
from jaxtyping import PyTree

from . import blas, store
from .devices import default_device
from .kernel import with_own_options
from .threads import uses_x64

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Options = dict[str, str | int | bool]

# Sums that are split into trees, or handed to a library, cannot be part of one kernel.
_FOR_KERNELS: Options = {
    "xla_backend_optimization_level": 1,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
_WITHOUT_LIBRARY: Options = {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
}
# JAX 0.10 still has the older code generator, which takes half the time.
_OLD_EMITTERS: Options = {"xla_cpu_use_fusion_emitters": False}
_IS_OLD_JAX = jax.__version_info__ < (0, 11)
_FEW_ENTRIES = 2**12

_TRACING = threading.RLock()
_process_that_compiled: int | None = None


class _Signature(NamedTuple):
    """All that a program depends on, apart from its function."""

    structure: jax.tree_util.PyTreeDef  # pyright: ignore
    types: tuple[tuple[tuple[int, ...], np.dtype], ...]
    x64: bool


class Program(Generic[Arguments, Result]):
    """A function of pytrees of arrays. Under a JAX transformation, call it as `traced`.

    A `light` one does so little that on small arrays optimising it would never pay.
    """

    def __init__(self, function: Callable[Arguments, Result], light: bool = False):
        self.function, self._light = function, light
        self._compiled: dict[_Signature, Future[store.Entry]] = {}
        self.traced = jax.jit(function)

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        leaves, structure = jax.tree.flatten((arguments, keywords))
        if (pending := self._find(leaves, structure)) is None:
            return self.traced(*arguments, **keywords)
        entry = pending.result()
        return entry.result.unflatten(entry.executable(*leaves))

    def prepare(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        """Start compiling for arguments of these shapes, while the caller does something else."""
        self._find(*jax.tree.flatten((arguments, keywords)))

    @property
    def is_new(self) -> bool:
        return not self._compiled

    def _find(self, leaves: list[jax.Array], structure: PyTree) -> Future[store.Entry] | None:
        """None unless everything is on the first CPU."""
        refuse_after_fork()
        cpu, places = default_device(), {x.sharding for x in leaves if hasattr(x, "sharding")}
        if cpu.platform != "cpu" or cpu.id or any(s.device_set != {cpu} for s in places):
            return None
        types = tuple([(x.shape, x.dtype) for x in leaves])
        signature = _Signature(structure, types, uses_x64())
        if (pending := self._compiled.get(signature)) is None or _has_failed(pending):
            with _TRACING:
                if (pending := self._compiled.get(signature)) is None or _has_failed(pending):
                    pending = self._compiled[signature] = self._start(signature, leaves)
        return pending

    def _start(self, signature: _Signature, leaves: list[jax.Array]) -> Future[store.Entry]:
        pending: Future[store.Entry] = Future()
        file = store.file_for(self.function, signature)
        if file is not None and (entry := store.load(file)) is not None:
            pending.set_result(entry)
            return pending

        function: Callable[..., Result] = self.function
        results = []

        def flat(*leaves: jax.Array) -> list[jax.Array]:
            arguments, keywords = signature.structure.unflatten(leaves)
            values, structure = jax.tree.flatten(function(*arguments, **keywords))
            results.append(structure)
            return values

        # A program that came out of JAX's own cache would be stored without its machine code.
        flat.__name__ = self.function.__name__ + ("" if file is None else f"_{os.urandom(4).hex()}")
        # One traceback for all the operations makes the program quicker to trace, and to load.
        with (
            source_info_util.user_context(source_info_util.current().traceback),
            with_own_options(),
        ):
            lowered = jax.jit(flat).lower(*leaves)
        blas.note_new_libraries()
        options = _FOR_KERNELS | (_OLD_EMITTERS | _WITHOUT_LIBRARY if _IS_OLD_JAX else {})
        if self._light and all(np.size(x) <= _FEW_ENTRIES for x in leaves):
            options = options | {"xla_backend_optimization_level": 0}
        if "xla_backend_optimization_level" in os.environ.get("XLA_FLAGS", ""):
            del options["xla_backend_optimization_level"]

        def finish() -> None:
            try:
                entry = store.Entry(lowered.compile(options), results[0])  # pyright: ignore
            except BaseException as error:
                return pending.set_exception(error)
            pending.set_result(entry)
            if file is not None:
                store.save(file, entry)

        threading.Thread(target=finish, name="compile", daemon=False).start()
        return pending


def _has_failed(pending: Future[store.Entry]) -> bool:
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
