"""How a program holds `X`: a stored column for each slot, of which the last is all ones.

Stored columns are the features less a shift near their medians, so that no digits are lost.
"""

import abc
from collections.abc import Callable
from typing import Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._parts import InnerPart
from .._runtime.indexing import get, put, take
from .._runtime.selecting import positions
from .._xla.tracing import varying_like
from .products import dot, dot_rows, moments

Returned = TypeVar("Returned")
ByClass = Float[Array, "K 1"]


ENTRIES_AT_ONCE = 2**15
_BLOCK_ENTRIES = 2**21
# Sparse columns are padded to runs of so many entries. One trip of a compiled loop costs several
# times the arithmetic of one entry, so each trip takes a whole run.
RUN = 8


class Store(InnerPart):
    """All the stored columns."""

    values: Array

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    @property
    @abc.abstractmethod
    def rows(self) -> int: ...

    @property
    @abc.abstractmethod
    def slots(self) -> int: ...

    @abc.abstractmethod
    def block(self, members: Int[Array, " m"]) -> Float[Array, "m n"]:
        """Some columns, as rows."""

    @abc.abstractmethod
    def combine(self, coef: Float[Array, "K slots"]) -> Float[Array, "K n"]:
        """`Σⱼ coefⱼ·xⱼ`."""

    @abc.abstractmethod
    def correlate(self, residual: Float[Array, "K n"]) -> Float[Array, "K slots"]:
        """`xⱼ·residual` for every j."""

    def each_block(self, function: Callable[[Array], Returned]) -> Returned:
        """`function` of the features, a few at a time, stacked. Empty columns fill the last."""
        features = self.slots - 2
        width = min(max(_BLOCK_ENTRIES // self.rows, 16), features)
        index = np.minimum(np.arange(features + -features % width), features).reshape(-1, width)
        return lax.map(jax.checkpoint(lambda part: function(self.block(part))), index)

    def moments(self, shares: Float[Array, " n"]) -> tuple[Array, Array]:
        """Each feature's weighted mean, and mean square; then anything for the other slots."""
        found = self.each_block(lambda block: moments(block, shares))
        mean, mean_square = (jnp.pad(x.ravel()[: self.slots - 2], (0, 2)) for x in found)
        return mean, mean_square


class Listable(Store):
    """One column at a time, against `(K, n)` arrays that `arrange` has laid out."""

    def arrange(self, array: Array) -> Array:
        """To the layout in which this store reads fastest, and back."""
        return array

    @abc.abstractmethod
    def dot(self, array: Array, j: Array, mean: ByClass | None = None) -> Float[Array, " K"]:
        """`Σᵢ (xᵢⱼ − mean)·arrayᵢ`, in the precision of `array`."""

    @abc.abstractmethod
    def squares(
        self, weights: Array, j: Array, mean: ByClass, total: ByClass
    ) -> Float[Array, " K"]:
        """`Σᵢ (xᵢⱼ − mean)²·weightsᵢ`, for the weighted mean or for zero, given `Σᵢ weightsᵢ`."""

    @abc.abstractmethod
    def add(
        self,
        array: Array,
        j: Array,
        coef: ByClass,
        weights: Array | None = None,
        mean: ByClass | None = None,
    ) -> Array:
        """`arrayᵢ + (xᵢⱼ − mean)·coef·weightsᵢ`."""


class Dense(Listable):
    values: Float[Array, "slots n"]

    @property
    def rows(self) -> int:
        return self.values.shape[-1]

    @property
    def slots(self) -> int:
        return self.values.shape[-2]

    def block(self, members: Array) -> Array:
        return take(self.values, members, axis=0)

    def combine(self, coef: Array) -> Array:
        return dot(coef, self.values)

    def correlate(self, residual: Array) -> Array:
        # With the block on the right, XLA would first repack it: up to seven times the time.
        if len(residual) == 1:
            return dot(self.values, residual[0])[None]
        return dot_rows(residual, self.values)

    def each_block(self, function: Callable[[Array], Returned]) -> Returned:
        return jax.tree.map(lambda x: x[None], function(self.values[:-2]))

    def moments(self, shares: Array) -> tuple[Array, Array]:
        return moments(self.values, shares)

    def _column(self, j: Array, mean: ByClass | None, like: Array) -> Array:
        column = get(self.values, j, keep=True).astype(like.dtype)
        return column if mean is None else column - mean

    def dot(self, array: Array, j: Array, mean: ByClass | None = None) -> Array:
        return jnp.sum(self._column(j, mean, array) * array, axis=-1)

    def squares(self, weights: Array, j: Array, mean: ByClass, total: ByClass) -> Array:
        return jnp.sum(self._column(j, mean, weights) ** 2 * weights, axis=-1)

    def add(
        self,
        array: Array,
        j: Array,
        coef: ByClass,
        weights: Array | None = None,
        mean: ByClass | None = None,
    ) -> Array:
        return array + self._column(j, mean, array) * (coef if weights is None else coef * weights)


class Taken(Dense):
    """The columns of one working set, in its order."""


class Aliased(Dense):
    """Each slot reads the column that `source` names. Only for reading through a list."""

    source: Int[Array, " slots"]

    def _column(self, j: Array, mean: ByClass | None, like: Array) -> Array:
        return super()._column(get(self.source, j), mean, like)


class Compressed(Listable):
    """Compressed sparse columns. A `mean` would fill them in, so `dot` and `add` take none."""

    values: Float[Array, " entries"]
    row: Int[Array, " entries"]
    starts: Int[Array, " slots+1"]
    n: int = eqx.field(static=True)

    @classmethod
    def of_entries(cls, values: Array, row: Array, column: Array, n: int, p: int) -> Self:
        """From distinct entries in any order. Those outside the matrix are padding."""
        is_real = (row < n) & (column < p)
        values = jnp.append(jnp.where(is_real, values, 0), jnp.ones(n, values.dtype))
        row = jnp.append(jnp.where(is_real, row, 0), jnp.arange(n)).astype(jnp.int32)
        slot = jnp.append(jnp.where(is_real, column, p), jnp.full(n, p + 1)).astype(jnp.int32)
        order, counts = jnp.argsort(slot), jnp.bincount(slot, length=p + 2)
        starts = jnp.pad(jnp.cumsum(counts + -counts % RUN), (1, 0))
        place = jnp.arange(len(slot)) + (starts[:-1] + counts - jnp.cumsum(counts))[slot[order]]
        size = RUN * (len(slot) // RUN + p + 3)
        values, row = (jnp.zeros(size, x.dtype).at[place].set(x[order]) for x in (values, row))
        return cls(values, row, starts.astype(jnp.int32), n)

    @property
    def rows(self) -> int:
        return self.n

    @property
    def slots(self) -> int:
        return len(self.starts) - 1

    def block(self, members: Array) -> Array:
        blank = jnp.zeros((len(members), self.n), self.dtype)
        place = positions(members, self.slots)[self._slot()]
        return blank.at[place, self.row].add(self.values, mode="drop")

    def moments(self, shares: Array) -> tuple[Array, Array]:
        squares = jnp.minimum(self.values**2, jnp.finfo(self.dtype).max)
        squared = Compressed(squares, self.row, self.starts, self.n)
        return self.correlate(shares[None])[0], squared.correlate(shares[None])[0]

    def arrange(self, array: Array) -> Array:
        return array.T  # an entry then touches its row's classes together

    def dot(self, array: Array, j: Array, mean: ByClass | None = None) -> Array:
        assert mean is None
        return self._sum(array, j, power=1)

    def squares(self, weights: Array, j: Array, mean: ByClass, total: ByClass) -> Array:
        plain = self._sum(weights, j, power=2)
        # The floor covers what rounding does to the difference.
        return jnp.maximum(plain - (total * mean**2)[:, 0], 1e-4 * plain)

    def add(
        self,
        array: Array,
        j: Array,
        coef: ByClass,
        weights: Array | None = None,
        mean: ByClass | None = None,
    ) -> Array:
        assert mean is None

        def add_run(rows: Array, values: Array, array: Array) -> Array:
            for row, x in zip(rows, values.astype(array.dtype), strict=True):
                change = x * coef.T * (1 if weights is None else get(weights, row, keep=True))
                array = put(array, row, get(array, row, keep=True) + change)
            return array

        return self._over_runs(j, add_run, array)

    def _sum(self, array: Array, j: Array, power: int) -> Array:
        def add_run(rows: Array, values: Array, sums: Array) -> Array:
            products = values.astype(sums.dtype)[:, None] ** power * take(array, rows, axis=0)
            return sums + jnp.sum(products, axis=0)

        return self._over_runs(j, add_run, jnp.zeros_like(array[0]))

    def _over_runs(
        self, j: Array, visit: Callable[[Array, Array, Array], Array], first: Array
    ) -> Array:
        """`visit(rows, values, state)` for each run of a column."""

        def step(run: Array, state: Array) -> Array:
            rows, values = (get(part.reshape(-1, RUN), run) for part in (self.row, self.values))
            # An unsigned index needs only one of XLA's two tests of its bounds.
            return visit(rows.astype(jnp.uint32), values, state)

        begin, end = (lax.div(get(self.starts, i), jnp.int32(RUN)) for i in (j, j + 1))
        return lax.fori_loop(begin, end, step, first)

    def combine(self, coef: Float[Array, "K slots"]) -> Float[Array, "K n"]:
        return self._scatter(coef, self._slot(), self.row, self.n)

    def correlate(self, residual: Float[Array, "K n"]) -> Float[Array, "K slots"]:
        return self._scatter(residual, self.row, self._slot(), self.slots)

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
        zeros = varying_like(jnp.zeros((len(vectors), size), vectors.dtype), vectors, pieces)
        return lax.scan(add, zeros, pieces)[0]
