"""A design in which several slots read the same column of another, which is not copied."""

import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Int

from .._parts import Numbers
from .design import DenseDesign, Design, SlotLists
from .stores import Aliased, Store


class AliasedDesign(Design[object]):
    def __init__(self, base: Design, source: Int[np.ndarray, " p"], slots: int):
        self.X, self.dtype, self.used = base.X, base.dtype, base.used
        self.n, self.p, self.rows, self.slots = base.n, len(source), base.rows, slots
        padding = np.full(slots - len(source) - 1, base.slots - 2)
        self._base = base
        self._source = np.concatenate([source, padding, [base.slots - 1]]).astype(np.int32)
        self.shift = base.shift[self._source]

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        return self._base._read_rows(rows)[:, self._source[: self.p]]

    def read(self, features: np.ndarray) -> np.ndarray:
        return self._base.read(self._source[features])

    def store(self, index: SlotLists | None, dtype: DTypeLike, listed: bool) -> Store:
        if listed and isinstance(self._base, DenseDesign) and self._base.holds(dtype):
            values = self._base.store(None, dtype, listed).values
            return Aliased(values, jax.device_put(self._source))
        return super().store(index, dtype, listed)

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, mean_square = self._base.moments(shares)
        return mean[:, self._source], mean_square[:, self._source]

    def product(self, residuals: Numbers, threads: int = 1, size: int = 0) -> Numbers:
        padded, result = self._room_for(np.asarray(residuals), size)
        np.take(self._base.product(residuals, threads), self._source, 1, result, mode="clip")
        return padded
