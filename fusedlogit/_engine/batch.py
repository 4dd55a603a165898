"""What the engine hands back."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from .._data import Dataset
from .._matrices.design import slices

_ROWS_AT_ONCE = 4096

# Coefficients and an intercept, on the data's scale.
Start = tuple[np.ndarray, np.ndarray] | None


class Batch(NamedTuple):
    """Some finished fits, one per lane, on the host and on the data's scale."""

    fold: np.ndarray  # (L,)
    point: np.ndarray  # (L,), flat index into the grid
    columns: np.ndarray  # (m,), ascending; all other features are zero
    coef: np.ndarray  # (L, m) or (L, m, K)
    intercept: np.ndarray  # (L,) or (L, K)
    # Either `eta`, or the data from which any part of it is computed when it is asked for. That
    # suits tall data, where most fits are wanted only for the few rows that they held out.
    predictors: np.ndarray | Dataset
    objective: np.ndarray
    optimality: np.ndarray
    status: np.ndarray
    measured: np.ndarray | None = None  # whatever else was asked for
    # The loss's own fields by name, if they come from other rows than those of `eta`.
    estimates: dict[str, np.ndarray] | None = None

    @property
    def eta(self) -> Float[np.ndarray, "L n *K"]:
        """The linear predictor of every row, with the offset."""
        known = self.predictors
        return (
            known if isinstance(known, np.ndarray) else self.eta_on(np.arange(len(known.weights)))
        )

    def eta_on(self, rows: Int[np.ndarray, " r"]) -> Float[np.ndarray, "L r *K"]:
        if isinstance(data := self.predictors, np.ndarray):
            return data[:, rows]
        coef = np.moveaxis(self.coef, 1, -1).astype(float)
        eta = np.empty((*self.intercept.shape, len(rows)))
        with np.errstate(over="ignore", invalid="ignore"):  # rows without weight may hold anything
            for part in slices(len(rows), _ROWS_AT_ONCE):
                eta[..., part] = np.tensordot(coef, data.block(rows[part], self.columns), (-1, 1))
            eta += self.intercept[..., None]
            if data.offset is not None:
                eta += data.offset[rows].T
        return np.moveaxis(eta, -1, 1)

    def eta_at(self, lanes: Int[np.ndarray, " m"], rows: Int[np.ndarray, " m"]) -> np.ndarray:
        """`eta[lanes, rows]`."""
        if isinstance(self.predictors, np.ndarray):
            return self.predictors[lanes, rows]
        is_wanted = np.bincount(rows) > 0
        return self.eta_on(np.flatnonzero(is_wanted))[lanes, (np.cumsum(is_wanted) - 1)[rows]]

    def mean_eta(self, weights: Float[np.ndarray, " n"]) -> Float[np.ndarray, "L *K"]:
        """If η is the same for all the rows with weight, this is exactly that number."""
        data, used = self.predictors, slice(None) if weights.all() else weights > 0
        shares = weights[used] / weights.sum()
        if isinstance(data, Dataset) and np.array_equal(weights, data.weights):
            level = self.intercept + np.tensordot(self.coef, data.means[self.columns], (1, 0))
            return level if data.offset is None else level + shares @ data.offset[used]
        eta = np.moveaxis(self.eta[:, used], 1, -1)
        with np.errstate(over="ignore", invalid="ignore"):
            mean, first = eta @ shares, eta[..., 0]
            return np.where(np.abs(mean - first) <= 1e-11 * np.abs(first), first, mean)

    def in_parts(self) -> list["Batch"]:
        """If η is still to be computed, one for each fold, so that even all of it is not large."""
        if isinstance(self.predictors, np.ndarray):
            return [self]
        return [self.take(self.fold == fold) for fold in np.unique(self.fold)]

    def n_selected(self, features: np.ndarray | None = None) -> np.ndarray:
        """How many features each lane selects, of all or of the flagged ones."""
        coef = self.coef
        if features is not None:
            # A transformer may make more columns of one training set than of all the rows.
            coef = coef[:, features.take(self.columns, mode="clip")]
        return np.count_nonzero(coef.any(axis=2) if coef.ndim == 3 else coef, axis=1)

    def take(self, lanes: np.ndarray) -> "Batch":
        """Select lanes by a mask or by indices."""
        shared = {"columns": self.columns}
        if isinstance(self.predictors, Dataset):
            shared["predictors"] = self.predictors  # pyright: ignore[reportArgumentType]
        per_lane = self._replace(**dict.fromkeys(shared))
        return jax.tree.map(lambda values: values[lanes], per_lane)._replace(**shared)
