"""Finding out what this release of JAX can do."""

import functools
import importlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec

from jaxtyping import PyTree

Arguments = ParamSpec("Arguments")


def imported(name: str, *modules: str) -> PyTree:
    """The name from the first of these modules that has it, or None."""
    for module in modules:
        try:
            return getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError):
            continue
    return None


def probe(trial: Callable[Arguments, bool]) -> Callable[Arguments, bool]:
    """A trial that runs once for the same arguments, and in which any error means False.

    It gets a thread of its own, as the caller may be in the middle of a JAX transformation.
    """

    def passes(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> bool:
        with ThreadPoolExecutor(1) as pool:
            outcome = pool.submit(trial, *arguments, **keywords)
            return outcome.exception() is None and bool(outcome.result())

    return functools.cache(passes)  # pyright: ignore[reportReturnType]
