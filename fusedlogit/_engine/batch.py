"""What the engine hands back."""

from typing import NamedTuple

import jax
import numpy as np

# Coefficients and an intercept, on the data's scale.
Start = tuple[np.ndarray, np.ndarray] | None


class Batch(NamedTuple):
    """Some finished fits, one per lane, on the host and on the data's scale."""

    fold: np.ndarray  # (L,)
    point: np.ndarray  # (L,), flat index into the grid
    columns: np.ndarray  # (m,), ascending; all other features are zero
    coef: np.ndarray  # (L, m) or (L, m, K)
    intercept: np.ndarray  # (L,) or (L, K)
    eta: np.ndarray  # (L, n) or (L, n, K), for all rows, with the offset
    objective: np.ndarray
    optimality: np.ndarray
    status: np.ndarray
    measured: np.ndarray | None = None  # whatever else was asked for
    # The loss's own fields by name, if they come from other rows than those of `eta`.
    estimates: dict[str, np.ndarray] | None = None

    def n_selected(self, features: np.ndarray) -> np.ndarray:
        """How many of the flagged features each lane selects."""
        coef = self.coef[:, features[self.columns]]
        return np.count_nonzero(coef.any(axis=2) if coef.ndim == 3 else coef, axis=1)

    def take(self, lanes: np.ndarray) -> "Batch":
        """Select lanes by a mask or by indices."""
        per_lane = self._replace(columns=None)
        return jax.tree.map(lambda values: values[lanes], per_lane)._replace(columns=self.columns)
