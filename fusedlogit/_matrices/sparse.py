"""A SciPy sparse matrix, whose columns stay sparse."""

from typing import TYPE_CHECKING

import jax
import numpy as np
from jax.typing import DTypeLike

from .._parts import Numbers
from .design import HUGE, Design, SlotLists
from .stores import RUN, Compressed, Store

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# Matrix products are the faster on dense columns, while those have at most this many entries.
_MOST_DENSE_ENTRIES = 2**25


class SparseDesign(Design["csc_array"]):
    """Only columns that are over half full are shifted, which at most doubles their entries. The
    others' means are below their standard deviations, and so lose no digits."""

    X: "csc_array"

    def __post_init__(self) -> None:
        from scipy import sparse

        self.X = X = sparse.csc_array(self.X, dtype=self.dtype)
        super().__post_init__()
        if not (used := self.used).all():
            values = np.where(used[X.indices], X.data, np.clip(X.data, -HUGE, HUGE))
            self.X = X = sparse.csc_array((values, X.indices, X.indptr), X.shape)
        self.shift[: self.p] *= np.diff(X.indptr) > used.sum() / 2
        if len(full := np.flatnonzero(self.shift)):
            self.replace(full, X[:, full].toarray() - self.shift[full])
        self._stores: dict[np.dtype, Compressed] = {}

    @property
    def entries(self) -> int:
        return self.X.nnz

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        return self.X[rows].toarray()

    def read(self, features: np.ndarray) -> np.ndarray:
        return self.X[:, features].toarray()

    def replace(self, features: np.ndarray, values: np.ndarray) -> None:
        from scipy.sparse import csc_array, hstack

        source = np.arange(self.p)
        source[features] = self.p + np.arange(len(features))
        self.X = csc_array(hstack([self.X, csc_array(values.astype(self.dtype))]))[:, source]

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        X, padding = self.X.astype(float), ((0, 0), (0, self.slots - self.p))
        mean, mean_square = (np.pad(shares[:, : self.n] @ x, padding) for x in (X, X.power(2)))
        return mean, mean_square

    def product(self, residuals: Numbers, threads: int = 1, size: int = 0) -> Numbers:
        residuals = np.asarray(residuals)
        padded, result = self._room_for(residuals, size)
        result[:, : self.p] = residuals[:, : self.n] @ self.X.astype(residuals.dtype, copy=False)
        result[:, -1] = residuals.sum(axis=1)
        return padded

    def combine(self, features: np.ndarray, coef: np.ndarray) -> np.ndarray:
        return coef @ self.X[:, features].T

    def store(self, index: SlotLists | None, dtype: DTypeLike, listed: bool) -> Store:
        entries = (self.slots if index is None else index.size) * self.rows
        if self.X.nnz > self.n * self.p / 4 or (not listed and entries <= _MOST_DENSE_ENTRIES):
            return super().store(index, dtype, listed)
        if (dtype := np.dtype(dtype)) not in self._stores:
            self._stores[dtype] = self._compressed(dtype)
        return self._stores[dtype]

    def _compressed(self, dtype: np.dtype) -> Compressed:
        X = self.X
        counts = np.r_[np.diff(X.indptr), np.zeros(self.slots - self.p - 1, int), self.rows]
        starts = np.r_[0, np.cumsum(counts + -counts % RUN)]
        size = int(starts[-1])
        size += -size % (RUN << max(size.bit_length() - 5, 0))  # similar matrices share a program
        place = np.arange(counts.sum()) + np.repeat(starts[:-1] + counts - counts.cumsum(), counts)
        values, row = np.zeros(size, dtype), np.zeros(size, np.int32)
        values[place] = np.r_[X.data, np.ones(self.rows)]
        row[place] = np.r_[X.indices, np.arange(self.rows)]
        values, row, starts = jax.device_put((values, row, starts.astype(np.int32)))
        return Compressed(values, row, starts, self.rows)
