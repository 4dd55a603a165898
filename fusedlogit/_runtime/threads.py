"""Runs independent groups of folds side by side. XLA keeps a small problem on a single core."""

import atexit
import collections
import contextlib
import functools
import math
import os
import queue
import sys
import threading
import time
import weakref
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from .._xla.devices import default_device
from .._xla.settings import jax_settings, uses_x64
from . import control_groups

Given = TypeVar("Given")
Item = TypeVar("Item")

_MOST_THREADS = 4
_GRACE_SECONDS = 0.3
_workers: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


def usable_threads() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return math.ceil(min(cores, control_groups.cpu_limit(), _MOST_THREADS))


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


def start_worker(function: Callable[[], None], name: str) -> None:
    """A thread that Python waits for when it exits, unless Ctrl-C was the cause."""
    worker = threading.Thread(target=function, name=name, daemon=True)
    worker.start()
    _workers.add(worker)


def interruptibly(function: Callable[[], Item]) -> Item:
    (result,) = interleave([lambda: iter([function()])], 1)
    return result


def side_by_side(
    function: Callable[[Given], Item], arguments: Sequence[Given], threads: int
) -> Generator[Item]:
    """The results as they come. With one thread that is the caller's own, and they are in order."""

    def result(argument: Given) -> Iterator[Item]:
        yield function(argument)

    if threads == 1:
        yield from map(function, arguments)
    else:
        yield from interleave([functools.partial(result, each) for each in arguments], threads)


def interleave(sources: Sequence[Callable[[], Iterator[Item]]], threads: int) -> Generator[Item]:
    """The items of all the sources, as they come. Leaving the loop stops the threads.

    A compiled program cannot be interrupted. So even one source gets a thread, which the caller's
    Ctrl-C can leave behind.
    """
    x64, device = uses_x64(), default_device()
    waiting, items = collections.deque(sources), queue.SimpleQueue()
    room, stopped, finished = threading.Semaphore(2 * threads), threading.Event(), object()

    def drain() -> None:
        try:
            with jax_settings(x64), jax.default_device(device):
                for source in _taken_from(waiting):
                    for item in source():
                        room.acquire()
                        if stopped.is_set():
                            return
                        items.put(item)
            items.put(finished)
        except BaseException as error:
            items.put(error)

    try:
        for _ in sources[:threads]:
            start_worker(drain, "solve")
        for _ in sources[:threads]:
            while (item := items.get()) is not finished:
                if isinstance(item, BaseException):
                    raise item
                room.release()
                yield item
    finally:
        stopped.set()
        room.release(threads)


@atexit.register
def _wait_for_workers() -> None:
    """One that left compiled code while Python shuts down would abort the process."""
    is_interrupted = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
    deadline = time.monotonic() + _GRACE_SECONDS
    for worker in list(_workers):
        worker.join(max(deadline - time.monotonic(), 0) if is_interrupted else None)


def _taken_from(waiting: collections.deque[Item]) -> Iterator[Item]:
    with contextlib.suppress(IndexError):
        while True:
            yield waiting.popleft()
