"""How a program holds `X`: a stored column for each slot, of which the last is all ones.

Stored columns are the features less a shift near their medians, so that no digits are lost.
"""

import abc
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from .._parts import Internal
from .._runtime.kernel import get, put, take

# Given the way to read a column's rows out of an arranged array, the factor for those rows.
Factor = Callable[[Callable[[Array], Array]], Array]

ENTRIES_AT_ONCE = 2**15
# Sparse columns are padded to runs of so many entries, whose sums do not wait for each other.
RUN = 4


class Store(Internal):
    """One column at a time, against `(K, n)` arrays that `arrange` has laid out."""

    values: Array

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    @abc.abstractmethod
    def rows(self) -> int: ...

    def arrange(self, array: Array) -> Array:
        """To the layout in which this store reads fastest, and back."""
        return array

    @abc.abstractmethod
    def dot(
        self, array: Array, j: Array, mean: ArrayLike = 0, power: int = 1
    ) -> Float[Array, " K"]:
        """`Σᵢ (xᵢⱼ − mean)^power·arrayᵢ`, in the precision of `array`."""

    @abc.abstractmethod
    def add(self, array: Array, j: Array, factor: Factor, mean: ArrayLike = 0) -> Array:
        """`arrayᵢ + (xᵢⱼ − mean)·factorᵢ`."""


class Dense(Store):
    values: Float[Array, "slots n"]

    @property
    def rows(self) -> int:
        return self.values.shape[-1]

    def _column(self, j: Array, mean: ArrayLike, like: Array) -> Float[Array, "1 n"]:
        return get(self.values, j, keep=True).astype(like.dtype) - mean

    def dot(self, array: Array, j: Array, mean: ArrayLike = 0, power: int = 1) -> Array:
        return jnp.sum(self._column(j, mean, array) ** power * array, axis=-1)

    def add(self, array: Array, j: Array, factor: Factor, mean: ArrayLike = 0) -> Array:
        return array + self._column(j, mean, array) * factor(lambda rows: rows)


class Taken(Dense):
    """The columns of one working set, in its order."""


class Compressed(Store):
    """Compressed sparse columns. A `mean` would fill them in, so it has to be zero."""

    values: Float[Array, " entries"]
    row: Int[Array, " entries"]
    starts: Int[Array, " slots+1"]
    n: int = eqx.field(static=True)

    @property
    def rows(self) -> int:
        return self.n

    def arrange(self, array: Array) -> Array:
        return array.T  # an entry then touches its row's classes together

    def dot(self, array: Array, j: Array, mean: ArrayLike = 0, power: int = 1) -> Array:
        def add_run(run: Array, sums: Array) -> Array:
            row, x = (get(part.reshape(-1, RUN), run) for part in (self.row, self.values))
            products = x.astype(sums.dtype)[:, None] ** power * take(array, row, axis=0)
            return sums + jnp.sum(products, axis=0)

        first, last = (lax.div(get(self.starts, i), jnp.int32(RUN)) for i in (j, j + 1))
        return lax.fori_loop(first, last, add_run, jnp.zeros_like(array[0]))

    def add(self, array: Array, j: Array, factor: Factor, mean: ArrayLike = 0) -> Array:
        def visit(entry: Array, array: Array) -> Array:
            row, x = get(self.row, entry), get(self.values, entry).astype(array.dtype)
            change = x * factor(lambda rows: get(rows, row)[:, None])[:, 0]
            return put(array, row, get(array, row) + change)

        return lax.fori_loop(get(self.starts, j), get(self.starts, j + 1), visit, array)

    def combine(self, coef: Float[Array, "K slots"]) -> Float[Array, "K n"]:
        return self._scatter(coef, self._slot(), self.row, self.n)

    def correlate(self, residual: Float[Array, "K n"]) -> Float[Array, "K slots"]:
        return self._scatter(residual, self.row, self._slot(), len(self.starts) - 1)

    def _slot(self) -> Int[Array, " entries"]:
        return jnp.cumsum(jnp.zeros_like(self.row).at[self.starts[1:-1]].add(1), dtype=jnp.int32)

    def _scatter(self, vectors: Array, source: Array, target: Array, size: int) -> Array:
        """In pieces, which bound the memory of each lane."""

        def add(sums: Array, piece: tuple[Array, ...]) -> tuple[Array, None]:
            values, source, target = piece
            return sums.at[:, target].add(values[None] * vectors[:, source]), None

        width = min(len(source), ENTRIES_AT_ONCE)
        parts = (self.values.astype(vectors.dtype), source, target)
        pieces = tuple(jnp.pad(x, (0, -len(x) % width)).reshape(-1, width) for x in parts)
        return lax.scan(add, jnp.zeros_like(vectors, shape=(len(vectors), size)), pieces)[0]
