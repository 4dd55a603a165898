"""A design in which several slots read the same column of another, which is not copied."""

import numpy as np
from jaxtyping import Int

from .._parts import Numbers
from .design import Design


class AliasedDesign(Design[object]):
    def __init__(self, base: Design, source: Int[np.ndarray, " p"], slots: int):
        self.X, self.dtype, self.used = base.X, base.dtype, base.used
        self.n, self.p, self.rows, self.slots = base.n, len(source), base.rows, slots
        padding = np.full(slots - len(source) - 1, base.slots - 2)
        self._base, self._source = base, np.concatenate([source, padding, [base.slots - 1]])
        self.shift = base.shift[self._source]

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        return self._base._read_rows(rows)[:, self._source[: self.p]]

    def read(self, features: np.ndarray) -> np.ndarray:
        return self._base.read(self._source[features])

    def replace(self, features: np.ndarray, values: np.ndarray) -> None:
        self._base.replace(self._source[features], values)
        self.shift = self._base.shift[self._source]

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, mean_square = self._base.moments(shares)
        return mean[:, self._source], mean_square[:, self._source]

    def product(self, residuals: Numbers, threads: int = 1, size: int = 0) -> Numbers:
        padded, result = self._room_for(np.asarray(residuals), size)
        np.take(self._base.product(residuals, threads), self._source, 1, result, mode="clip")
        return padded
