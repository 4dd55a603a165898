"""What passes over `X` have found for each vector of row weights, so that none is made twice."""

import functools
import hashlib
import threading
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Float

from .._parts import by_rows

Tree = TypeVar("Tree")
_MOST_BYTES = 2**25


class Recalled:
    """It forgets the oldest first. The same weights come back in an automatic grid, in the scouts
    of an early end, and for each of several responses."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, bytes], tuple[object, int]] = {}
        self._lock = threading.Lock()

    def get(
        self,
        name: str,
        summarise: Callable[[Float[np.ndarray, "new rows"]], Tree],
        weights: Float[np.ndarray, "G rows"],
        *others: np.ndarray,
    ) -> Tree:
        """`summarise(weights)`, with a row for each fold. It may depend on `others` too."""
        common = b"".join(array.tobytes() for array in others)
        keys = [(name, hashlib.blake2b(common + row.tobytes()).digest()) for row in weights]
        with self._lock:
            known = {key: self._found[key][0] for key in keys if key in self._found}
        if new := [i for i, key in enumerate(keys) if key not in known]:
            found = summarise(weights[new])
            for place, i in enumerate(new):
                known[keys[i]] = jax.tree.map(
                    functools.partial(np.take, indices=place, axis=0), found
                )
                self._remember(keys[i], known[keys[i]])
        return by_rows(known.__getitem__, keys)  # pyright: ignore

    def _remember(self, key: tuple[str, bytes], summary: object) -> None:
        with self._lock:
            self._found[key] = summary, sum(x.nbytes for x in jax.tree.leaves(summary))
            total = sum(size for _, size in self._found.values())
            while total > _MOST_BYTES and len(self._found) > 1:
                total -= self._found.pop(next(iter(self._found)))[1]
