"""Runs independent groups of folds side by side. XLA keeps a small problem on a single core."""

import os
import queue
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

Item = TypeVar("Item")

_MOST_THREADS = 4


def usable_threads() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_THREADS)


def share_out(
    function: Callable[..., None], calls: Sequence[tuple[object, ...]], threads: int
) -> None:
    """Make the calls, with a run of neighbours on each thread."""

    def run(part: int) -> None:
        for arguments in calls[part * len(calls) // threads : (part + 1) * len(calls) // threads]:
            function(*arguments)

    if threads == 1:
        return run(0)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run, range(threads)))


def interleave(sources: Sequence[Callable[[], Iterator[Item]]], threads: int) -> Generator[Item]:
    """The items of all the sources, as they come. Leaving the loop stops the threads."""
    if threads <= 1 or len(sources) <= 1:
        for source in sources:
            yield from source()
        return

    # JAX's settings are local to a thread.
    x64, device = (getattr(jax.config, name) for name in ("jax_enable_x64", "jax_default_device"))
    items = queue.SimpleQueue()
    room, stopped, finished = threading.Semaphore(2 * threads), threading.Event(), object()

    def drain(source: Callable[[], Iterator[Item]]) -> None:
        try:
            with jax.enable_x64(x64), jax.default_device(device):
                for item in source():
                    room.acquire()
                    if stopped.is_set():
                        return
                    items.put(item)
            items.put(finished)
        except BaseException as error:
            items.put(error)

    pool = ThreadPoolExecutor(threads)
    try:
        for source in sources:
            pool.submit(drain, source)
        for _ in sources:
            while (item := items.get()) is not finished:
                if isinstance(item, BaseException):
                    raise item
                room.release()
                yield item
    finally:
        stopped.set()
        room.release(threads)
        pool.shutdown(wait=False, cancel_futures=True)
