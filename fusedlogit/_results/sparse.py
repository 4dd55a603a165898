"""The coefficients of many fits, without the features that are zero."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int


def is_selected(coef: Float[np.ndarray, "..."], per_class: bool) -> Bool[np.ndarray, "... p"]:
    """Which features have a coefficient that is not zero, in any class."""
    return np.any(coef != 0, axis=-1) if per_class else coef != 0


def ranges(starts: Int[np.ndarray, " m"], sizes: Int[np.ndarray, " m"]) -> np.ndarray:
    """`range(start, start + size)` for each pair, joined."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


@dataclass(frozen=True, eq=False)
class SparseRows:
    """Fit `i` selects `features[starts[i]:starts[i + 1]]`, with those `values`."""

    starts: Int[np.ndarray, " fits_and_one"]
    features: Int[np.ndarray, " stored"]
    values: Float[np.ndarray, "stored *classes"]

    def n_selected(self) -> Int[np.ndarray, " fits"]:
        return np.diff(self.starts)

    def n_nonzero(self) -> Int[np.ndarray, " fits"]:
        if self.values.ndim == 1:
            return self.n_selected()
        running = np.concatenate([[0], np.count_nonzero(self.values, axis=1).cumsum()])
        return np.diff(running[self.starts])

    def dense(self, fits: Int[np.ndarray, " m"], p: int) -> Float[np.ndarray, "m p *classes"]:
        sizes = self.starts[fits + 1] - self.starts[fits]
        stored = ranges(self.starts[fits], sizes)
        coef = np.zeros((len(fits), p, *self.values.shape[1:]), self.values.dtype)
        coef[np.repeat(np.arange(len(fits)), sizes), self.features[stored]] = self.values[stored]
        return coef

    def sizes_along(
        self, fits: Int[np.ndarray, " m"]
    ) -> tuple[Int[np.ndarray, " used"], Float[np.ndarray, "m used"]]:
        """The features that these fits select, and their coefficients or norms over classes."""
        sizes = self.starts[fits + 1] - self.starts[fits]
        stored = ranges(self.starts[fits], sizes)
        used, columns = np.unique(self.features[stored], return_inverse=True)
        values, table = self.values[stored], np.zeros((len(fits), len(used)))
        values = values if values.ndim == 1 else np.linalg.norm(values, axis=1)
        table[np.repeat(np.arange(len(fits)), sizes), columns] = values
        return used, table
