"""`X` on the host. The engine asks it only for moments, some columns and `XᵀR`.

Every kind presents the same padded matrix, with a stored column for each slot: the features, then
empty slots, then the intercept's ones. NumPy does the work here, because it compiles nothing.
"""

import abc
import itertools
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Bool, Float, Int

from .._parts import Numbers, namespace
from .._runtime.memory import refuse_if_too_large
from .._runtime.threads import share_out, usable_threads
from .stores import Dense, Store, Taken

Held = TypeVar("Held")
Allocator = Callable[[int, DTypeLike], np.ndarray]
SlotLists = Int[np.ndarray, "G m"]

# The median of so few rows brings each column near zero.
ROWS_FOR_SHIFT = 15
# Values in zero-weight rows are clipped to this, so that float32 copies stay finite.
HUGE = 1e15
_TILE = 2**17  # entries, which stay in the cache
_CHUNK = 2**21


@dataclass(eq=False, repr=False)
class Design(abc.ABC, Generic[Held]):
    X: Held
    used: Bool[np.ndarray, " n"]  # the rows with weight
    rows: int  # after padding
    slots: int
    dtype: np.dtype
    centred: bool  # unless the model is, nothing is shifted

    def __post_init__(self) -> None:
        self.n, self.p = np.shape(self.X)  # pyright: ignore
        self.shift = np.zeros(self.slots, self.dtype)
        if self.centred:
            sample = self._read_rows(evenly_spaced(np.flatnonzero(self.used), ROWS_FOR_SHIFT))
            self.shift[: self.p] = median_row(sample)

    @property
    def entries(self) -> int:
        """How many numbers a pass over `X` reads."""
        return self.n * self.p

    @abc.abstractmethod
    def _read_rows(self, rows: np.ndarray) -> Float[np.ndarray, "r p"]: ...

    @abc.abstractmethod
    def read(self, features: np.ndarray) -> Float[np.ndarray, "n r"]:
        """Some stored columns."""

    def replace(self, features: np.ndarray, values: Float[np.ndarray, "n r"]) -> None:
        """Store other columns for some features, leaving the user's `X` as it is."""
        raise NotImplementedError

    @abc.abstractmethod
    def moments(self, shares: Float[np.ndarray, "G rows"]) -> tuple[np.ndarray, np.ndarray]:
        """For each row of weights that sum to one: every slot's mean, and mean square."""

    @abc.abstractmethod
    def product(
        self, residuals: Float[Numbers, "L rows"], threads: int = 1, size: int = 0
    ) -> Numbers:
        """`XᵀR` as `(L, slots)` in the precision of the residuals, padded to `size` rows."""

    def store(self, index: SlotLists | None, dtype: DTypeLike, listed: bool) -> Store:
        """What a program needs for these working sets, or for all the slots."""
        sets = np.arange(self.slots)[None] if index is None else index
        refuse_if_too_large(
            2 * sets.size * self.rows * np.dtype(dtype).itemsize,
            f"Solving for {sets.shape[-1]:,} features at once",
            "Use a penalty that selects fewer features, or end the grid at a larger strength.",
        )
        blocks = aligned((*sets.shape, self.rows), dtype)
        blocks[:, -1] = 1
        for block, slots in zip(blocks, sets, strict=True):
            for part in self._parts(int(np.sum(slots < self.p))):
                block[part, : self.n] = self.read(slots[part]).T
        return Taken(jax.device_put(blocks))

    def combine(self, features: np.ndarray, coef: Float[np.ndarray, "L r"]) -> np.ndarray:
        """`coef @ columns` as `(L, n)`, at full precision."""
        parts = (coef[:, part] @ self.read(features[part]).T for part in self._parts(len(features)))
        return sum(parts, np.zeros((len(coef), self.n)))

    @property
    def quickest(self) -> np.dtype:
        """The precision in which `product` and `image` take the least time."""
        return self.dtype

    def image(self, coef: Float[np.ndarray, "L p"]) -> Float[np.ndarray, "L n"]:
        """`combine` for all the features, in the precision of `coef`."""
        return self.combine(np.arange(self.p), coef)

    def blocks(self) -> Iterator[Float[np.ndarray, "r n"]]:
        """All the stored features, a few at a time."""
        return (self.read(np.arange(self.p)[part]).T for part in self._parts(self.p))

    def _room_for(
        self, residuals: np.ndarray, size: int, allocate: Allocator = np.zeros
    ) -> tuple[np.ndarray, np.ndarray]:
        padded = aligned((max(size, len(residuals)), self.slots), residuals.dtype, allocate)
        return padded, padded[: len(residuals)]

    def _parts(self, count: int) -> list[slice]:
        return slices(count, max(_CHUNK // self.n, 16))

    def _clipped(self, values: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        if not (used := self.used[rows]).all():
            values[~used] = np.clip(values[~used], -HUGE, HUGE)
        return values


class StreamedDesign(Design[np.ndarray]):
    """An array that is read a tile at a time and never converted whole, such as a memory map."""

    _replaced: tuple[np.ndarray, np.ndarray] | None = None

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(self.X[rows], self.dtype)

    def read(self, features: np.ndarray) -> np.ndarray:
        X = np.asarray(self.X)
        # `take` is the faster, but it would first copy a matrix that is in column order.
        values = X.take(features, 1) if X.flags.c_contiguous else X[:, features]
        return self._stored(values, slice(None), features, self.dtype)

    def replace(self, features: np.ndarray, values: np.ndarray) -> None:
        self._replaced = features, values

    def _stored(
        self, values: np.ndarray, rows: slice, features: np.ndarray, dtype: DTypeLike
    ) -> np.ndarray:
        exact = dtype if values.itemsize <= 2 else self.dtype
        stored = np.subtract(values, self.shift[features], dtype=exact)
        if self._replaced is not None:
            _, here, there = np.intersect1d(features, self._replaced[0], return_indices=True)
            stored[:, here] = self._replaced[1][rows, there]
        return self._clipped(stored, rows).astype(dtype, copy=False)

    def _over_tiles(
        self, visit: Callable[[slice, slice, np.ndarray], None], dtype: DTypeLike, threads: int
    ) -> None:
        """Call `visit(rows, features, tile)`. No two threads get the same features."""
        X, features = np.asarray(self.X), np.arange(self.p)
        tall = min(self.n, 1024 if X.flags.c_contiguous else 4096)

        def strip(here: slice) -> None:
            with np.errstate(over="ignore", invalid="ignore"):  # the moments tell of that
                for rows in slices(self.n, tall):
                    visit(rows, here, self._stored(X[rows, here], rows, features[here], dtype))

        strips = [(here,) for here in slices(self.p, max(_TILE // tall, 1))]
        share_out(strip, strips, threads if X.size > _CHUNK else 1)

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, mean_square = np.zeros((2, len(shares), self.slots))

        def add(rows: slice, here: slice, tile: np.ndarray) -> None:
            mean[:, here] += shares[:, rows] @ tile
            mean_square[:, here] += shares[:, rows] @ np.square(tile, out=tile)

        self._over_tiles(add, np.float64, 1)
        return mean, mean_square

    def product(self, residuals: Numbers, threads: int = 1, size: int = 0) -> Numbers:
        residuals = np.asarray(residuals)
        padded, result = self._room_for(residuals, size)
        result[:, -1] = residuals.sum(axis=1)

        def add(rows: slice, here: slice, tile: np.ndarray) -> None:
            result[:, here] += residuals[:, rows] @ tile

        self._over_tiles(add, residuals.dtype, threads)
        return padded


class DenseDesign(StreamedDesign):
    """An array of which one transposed copy is kept, in the precision first asked for."""

    _copy: np.ndarray | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._lock = threading.Lock()

    def holds(self, dtype: DTypeLike) -> bool:
        """Whether the copy, which the first call makes, is in this precision."""
        with self._lock:
            if self._copy is None:
                self._load(dtype)
        return self._store.dtype == dtype

    def store(self, index: SlotLists | None, dtype: DTypeLike, listed: bool) -> Store:
        return self._store if self.holds(dtype) else super().store(index, dtype, listed)

    @property
    def quickest(self) -> np.dtype:
        return self.dtype if self._copy is None else self._copy.dtype

    def image(self, coef: Float[np.ndarray, "L p"]) -> Float[np.ndarray, "L n"]:
        if (copy := self._copy) is None or copy.dtype != coef.dtype:
            return super().image(coef)
        threads = usable_threads() if self.entries > _CHUNK else 1
        parts = slices(self.p, -(-self.p // threads))
        sums = np.empty((len(parts), len(coef), self.n), coef.dtype)

        def multiply(place: int, here: slice) -> None:
            np.matmul(coef[:, here], copy[here, : self.n], out=sums[place])

        share_out(multiply, list(enumerate(parts)), threads)
        return sums.sum(axis=0)

    def _load(self, dtype: DTypeLike) -> None:
        copy = aligned((self.slots, self.rows), dtype)
        copy[-1] = 1

        def fill(rows: slice, here: slice, tile: np.ndarray) -> None:
            copy[here, rows] = tile.T

        self._over_tiles(fill, self.dtype, usable_threads())
        self._store, self._copy = Dense(jax.device_put(copy)), copy

    def product(self, residuals: Numbers, threads: int = 1, size: int = 0) -> Numbers:
        copy = self._copy
        if copy is None or copy.dtype != residuals.dtype:
            return super().product(residuals, threads, size)
        residuals = np.asarray(residuals)
        padded, result = self._room_for(residuals, size, np.empty)
        result[:, self.p : -1], result[:, -1] = 0, residuals.sum(axis=1)

        def multiply(here: slice) -> None:
            np.matmul(residuals[:, : self.n], copy[here, : self.n].T, out=result[:, here])

        threads = threads if self.entries > _CHUNK else 1
        parts = slices(self.p, -(-self.p // threads))
        share_out(multiply, [(here,) for here in parts], threads)
        return padded


def slices(count: int, width: int) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise([*range(0, count, width), count])]


def evenly_spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)]


def median_row(sample: Numbers) -> Numbers:
    """An entry of each column, so that a constant column becomes exactly zero."""
    return namespace(sample).sort(sample, axis=0)[len(sample) // 2]


def aligned(shape: tuple[int, ...], dtype: DTypeLike, allocate: Allocator = np.zeros) -> np.ndarray:
    """JAX on a CPU adopts a buffer without copying it only if it is aligned to 64 bytes."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)
