"""The kinds of design matrix. The engine asks each only for some columns, and for `XᵀR`.

All present the same padded matrix, with a row per slot: the features less a shift near their
medians, then empty slots, then the intercept's ones.
"""

import abc
import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._solvers.columns import ROWS_FOR_SHIFT, dot, dot_rows, evenly_spaced, median_row, moments
from .._solvers.sparse_block import SparseBlock
from .compiling import program
from .lanes import Untaken
from .sizes import CHUNK_BYTES, LANE_BYTES, refuse_if_too_large, round_up
from .threads import share_out, usable_threads

# Values in zero-weight rows are clipped to this, so that float32 copies stay finite.
_HUGE = 1e15
_MOST_DENSE_ENTRIES = 2**25
_MOST_TAKEN_AT_ONCE = 2**21
_MOST_NOT_WORTH_COMPILING = 2**19
_MOST_ON_ONE_THREAD = 2**21
# With more, no fold's columns fit the cache, and XLA spreads each operation over the cores.
_MANY_ROWS = 2**16


class Design(abc.ABC):
    @property
    def likes_batches(self) -> bool:
        """Whether folds should share a working set, and advance together on one thread."""
        return jax.default_backend() != "cpu" or self.rows > _MANY_ROWS

    def __init__(self, X: Any, used: np.ndarray, shape: tuple[int, int], dtype: Any):
        self.X, self.dtype, self.unused = X, dtype, np.flatnonzero(~used)
        self.n, self.p = X.shape
        self.rows, self.slots = shape
        self.shift = np.zeros(self.slots, dtype)
        sample = evenly_spaced(np.flatnonzero(used), ROWS_FOR_SHIFT)
        self.shift[: self.p] = median_row(self._read_rows(sample))

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(self.X[rows], self.dtype)

    @abc.abstractmethod
    def columns(self, index: np.ndarray) -> Float[Array, "m n"]:
        """Some slots, as a dense block on the device."""

    @abc.abstractmethod
    def product(self, residuals: Float[Array, "*L K n"], dtype: Any) -> Float[Array, "*L K slots"]:
        """`XᵀR`, at least as precise as `dtype`."""

    @abc.abstractmethod
    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of weights that sum to one: every slot's mean, and mean square."""

    def working_block(self, index: np.ndarray) -> Any:
        """The slots that lanes will solve for: one set, or a row of `index` for each fold."""
        refuse_if_too_large(
            2 * index.size * self.rows * np.dtype(self.dtype).itemsize,
            f"Solving for {index.shape[-1]:,} features at once",
            "Use a penalty that selects fewer features, or end the grid at a larger strength.",
        )
        return self.columns(index)

    def rough_copy(self, block: Any) -> Array | None:
        """A working block in float32, if one is kept."""
        return None

    def _on_device(self, index: np.ndarray, read: Callable[[np.ndarray], np.ndarray]) -> Array:
        """The block of `index`, from a function that reads features on the host."""
        sets = index.reshape(-1, index.shape[-1])
        blocks = [self._block(read(slots[slots < self.p]), slots) for slots in sets]
        return jax.device_put(blocks[0] if index.ndim == 1 else np.stack(blocks))

    def blocks(self) -> Iterator[np.ndarray]:
        """All the features on the host, a few at a time."""
        width = min(max(CHUNK_BYTES // (64 * self.rows), 1), self.slots)
        for first in range(0, self.p, width):
            yield fetch(self.columns(np.minimum(np.arange(first, first + width), self.slots - 2)))

    def _block(self, values: np.ndarray, index: np.ndarray) -> np.ndarray:
        """The block of the slots `index`, given the `(n, r)` values of the features among them."""
        block = _aligned_zeros((len(index), self.rows), self.dtype)
        count, shift = values.shape[1], self.shift[index]
        # In tiles, since a transposition that strides through all of memory is far slower.
        tall = 256 if count > 256 else 4096

        def fill(left: int, top: int) -> None:
            tile = values[top : top + tall, left : left + 1024].T
            here = slice(left, left + len(tile))
            np.subtract(tile, shift[here, None], out=block[here, top : top + tile.shape[1]])

        corners = list(itertools.product(range(0, count, 1024), range(0, self.n, tall)))
        share_out(fill, corners, usable_threads() if values.size > _MOST_ON_ONE_THREAD else 1)
        block[:, self.unused] = np.clip(block[:, self.unused], -_HUGE, _HUGE)
        block[index == self.slots - 1] = 1
        return block


class DenseDesign(Design):
    """A matrix that fits on the device, held transposed so that its columns are contiguous."""

    def __init__(self, X: Any, used: np.ndarray, shape: tuple[int, int], dtype: Any):
        super().__init__(X, used, shape, dtype)
        self.matrix = self._load()
        self._coarse: Array | None = None
        self._lock = threading.Lock()

    def _load(self) -> Array:
        return jax.device_put(self._block(self.X, np.arange(self.slots)))

    def columns(self, index: np.ndarray) -> Array:
        whole = len(index) == self.slots and np.array_equal(index, np.arange(self.slots))
        return self.matrix if whole else _take(self.matrix, index)

    def working_block(self, index: np.ndarray) -> Any:
        # Taking large sets one fold at a time saves filling fresh memory with them all.
        if index.ndim == 2 and index.size * self.rows > _MOST_TAKEN_AT_ONCE:
            return Untaken(self.matrix, index)
        return super().working_block(index)

    def rough_copy(self, block: Any) -> Array | None:
        return self._in(np.float32) if block is self.matrix else None

    def _in(self, dtype: Any) -> Array:
        with self._lock:
            if dtype != self.dtype and self._coarse is None:
                self._coarse = _to_single(self.matrix)
        return self.matrix if dtype == self.dtype or self._coarse is None else self._coarse

    def product(self, residuals: Array, dtype: Any) -> Array:
        return _product(residuals, self._in(dtype))

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.matrix.size <= _MOST_NOT_WORTH_COMPILING:
            block = fetch(self.matrix)
            # Unlike a product, this starts no BLAS threads, which would spin beside XLA's.
            mean = np.einsum("gn,mn->gm", shares, block)
            return mean, np.einsum("gn,mn,mn->gm", shares, block, block)
        mean, mean_square = _moments(self.matrix, shares.astype(self.dtype))
        return fetch(mean), fetch(mean_square)


class DeviceDesign(DenseDesign):
    """A JAX array, which stays on its devices. If its rows are sharded, so is all the work."""

    @property
    def likes_batches(self) -> bool:
        return super().likes_batches or len(self.X.sharding.device_set) > 1

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        return fetch(_take(self.X, rows)).astype(self.dtype)

    def _load(self) -> Array:
        limit = np.full(self.n, np.inf, self.dtype)
        limit[self.unused] = _HUGE
        sharding = self.X.sharding
        if isinstance(sharding, jax.sharding.NamedSharding):
            by_rows = sharding.spec[0] if len(sharding.spec) else None
            sharding = jax.sharding.NamedSharding(sharding.mesh, jax.P(None, by_rows))
        return _transpose(self.X, self.shift[: self.p], limit, (self.slots, self.rows), sharding)


class StreamedDesign(Design):
    """A memory map or a large integer matrix: read a chunk at a time, and never converted whole."""

    @property
    def likes_batches(self) -> bool:
        return True

    def columns(self, index: np.ndarray) -> Array:
        X = np.asarray(self.X)
        # `take` is the faster, but it would first copy a matrix that is in column order.
        return self._on_device(index, lambda j: X.take(j, 1) if X.flags.c_contiguous else X[:, j])

    def _chunks(self) -> Iterator[tuple[slice, Array, np.ndarray]]:
        """Runs of features, each `(rows, width)` in the stored type, with its shifts."""
        width = min(max(CHUNK_BYTES // (8 * self.rows), 1), self.p)
        for first in range(0, self.p, width):
            here = slice(min(first, self.p - width), min(first + width, self.p))
            chunk = _aligned_zeros((self.rows, width), self.X.dtype.newbyteorder("="))
            chunk[: self.n] = self.X[:, here]
            if chunk.dtype.kind == "f":
                chunk[self.unused] = np.clip(chunk[self.unused], -_HUGE, _HUGE)
            yield here, jax.device_put(chunk), self.shift[here]

    def product(self, residuals: Array, dtype: Any) -> Array:
        result = np.zeros((*residuals.shape[:-1], self.slots), dtype)
        result[..., -1] = np.asarray(residuals).sum(axis=-1)
        residuals = residuals.astype(dtype)
        for here, chunk, shift in self._chunks():
            result[..., here] = _chunk_product(residuals, chunk, shift)
        return jax.device_put(result)

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, mean_square = np.zeros((2, len(shares), self.slots))
        weights = jax.device_put(shares.astype(self.dtype))
        for here, chunk, shift in self._chunks():
            mean[:, here], mean_square[:, here] = _chunk_moments(weights, chunk, shift)
        return mean, mean_square


class SparseDesign(Design):
    """A SciPy CSC matrix. SciPy does the full products; only a modest working set is dense."""

    @property
    def likes_batches(self) -> bool:
        return super().likes_batches or self.slots * self.rows > _MOST_DENSE_ENTRIES

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        return self.X[rows].toarray().astype(self.dtype)

    def columns(self, index: np.ndarray) -> Array:
        return self._on_device(index, lambda features: self.X[:, features].toarray())

    def working_block(self, index: np.ndarray) -> Any:
        entries = index.shape[-1] * self.rows
        if entries <= _MOST_DENSE_ENTRIES or self.X.nnz > self.n * self.p / 8:
            return super().working_block(index)
        columns = self.X[:, index[index < self.p]]
        shift = np.where(index == self.slots - 1, -1, self.shift[index]).astype(self.dtype)
        return SparseBlock.of(columns, shift, self.rows, round_up(columns.nnz, 2))

    def product(self, residuals: Array, dtype: Any) -> Array:
        flat = np.asarray(residuals, np.float64).reshape(-1, self.rows)[:, : self.n]
        result = np.zeros((len(flat), self.slots), dtype)
        totals = flat.sum(axis=1)
        result[:, : self.p] = (self.X.T @ flat.T).T - np.outer(totals, self.shift[: self.p])
        result[:, -1] = totals
        return jax.device_put(result.reshape(*residuals.shape[:-1], -1))

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        X, shift = self.X, self.shift[: self.p].astype(np.float64)

        def stored_mean(values: np.ndarray) -> np.ndarray:
            return (type(X)((values, X.indices, X.indptr), X.shape).T @ shares[:, : self.n].T).T

        stored = X.data - np.repeat(shift, np.diff(X.indptr))
        stored = np.where(np.isin(X.indices, self.unused), 0, stored)
        zeros = 1 - stored_mean(np.ones(len(stored)))
        zeros[zeros < 1e-12] = 0  # a full column has none, whatever the rounding
        padding = ((0, 0), (0, self.slots - self.p))
        mean, mean_square = stored_mean(stored) - zeros * shift, stored_mean(stored**2)
        return np.pad(mean, padding), np.pad(mean_square + zeros * shift**2, padding)


def make_design(X: Any, used: np.ndarray, shape: tuple[int, int], dtype: Any) -> Design:
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    if isinstance(X, jax.Array):
        return DeviceDesign(X, used, shape, dtype)
    if not isinstance(X, np.ndarray):
        return SparseDesign(X, used, shape, dtype)
    if isinstance(X, np.memmap) or (X.itemsize < 4 and size > LANE_BYTES // 2):
        return StreamedDesign(X, used, shape, dtype)
    refuse_if_too_large(
        X.nbytes + 1.5 * size,
        f"Fitting {X.shape[0]:,} x {X.shape[1]:,} values in memory",
        "Pass X as float32, or as a memory map (np.load(file, mmap_mode='r')).",
    )
    return DenseDesign(X, used, shape, dtype)


def fetch(array: Any) -> np.ndarray:
    """A device array on the host, gathered first if other processes hold parts of it."""
    if isinstance(array, jax.Array) and not (
        array.is_fully_addressable or array.is_fully_replicated
    ):
        from jax.experimental.multihost_utils import process_allgather

        return np.asarray(process_allgather(array, tiled=True))
    return np.asarray(array)


def _aligned_zeros(shape: tuple[int, int], dtype: Any) -> np.ndarray:
    """JAX on a CPU adopts a buffer without copying it only if it is aligned to 64 bytes."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


@program()
def _moments(matrix: Array, shares: Array) -> tuple[Array, Array]:
    """A few slots at a time, so that their squares stay in the cache."""
    slots, rows = matrix.shape
    width = math.gcd(slots, round_up(2**16 // rows, 1, 16))
    parts = jax.lax.map(lambda block: moments(block, shares), matrix.reshape(-1, width, rows))
    return jax.tree.map(lambda part: jnp.moveaxis(part, 0, 1).reshape(-1, slots), parts)


@program()
def _to_single(matrix: Array) -> Array:
    return matrix.astype(jnp.float32)


@program()
def _take(matrix: Array, index: Array) -> Array:
    return matrix[index]


@program()
def _product(residuals: Array, matrix: Array) -> Array:
    return dot_rows(residuals.astype(matrix.dtype), matrix)


@functools.partial(jax.jit, static_argnums=(3, 4))
def _transpose(
    X: Array, shift: Array, limit: Array, shape: tuple[int, int], sharding: Any
) -> Array:
    block = jnp.clip((X.astype(shift.dtype) - shift).T, -limit, limit)
    block = jnp.pad(
        block, [(0, full - part) for full, part in zip(shape, block.shape, strict=True)]
    )
    return jax.lax.with_sharding_constraint(block.at[-1].set(1), sharding)


@program()
def _chunk_product(residuals: Array, chunk: Array, shift: Array) -> Array:
    return dot(residuals, (chunk.astype(shift.dtype) - shift).astype(residuals.dtype))


@program()
def _chunk_moments(shares: Array, chunk: Array, shift: Array) -> tuple[Array, Array]:
    return moments((chunk.astype(shift.dtype) - shift).T, shares)
