"""Missing cells, and the medians that `missing="impute"` fills in."""

from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.arrays import CheckedMatrix, checked_matrix
from fusedlogit._xla.tracing import is_tracer

CHOICES = ("refuse", "impute", "drop")
_CHUNK_CELLS = 2**21


class Holes(NamedTuple):
    """The cells of the feature matrix that were missing."""

    rows: Int[np.ndarray, " cells"]
    features: Int[np.ndarray, " cells"]

    @classmethod
    def of(cls, X: np.ndarray) -> Self | None:
        found = cls(*np.nonzero(np.isnan(X)))
        return found if len(found.rows) else None

    def in_rows(self, index: np.ndarray, n_rows: int) -> "Holes | None":
        features, place = np.unique(self.features, return_inverse=True)
        flags = np.zeros((n_rows, len(features)), bool)
        flags[self.rows, place] = True
        rows, place = np.nonzero(flags[index])
        return Holes(rows, features[place]) if len(rows) else None


def matrix_with_holes(X: object) -> CheckedMatrix:
    """A checked matrix, which may hold NaN if it is an array in memory."""
    is_whole = isinstance(X, jax.Array) and X.is_fully_addressable
    if is_whole and not is_tracer(X) and np.isnan(X).any():  # pyright: ignore
        X = np.asarray(X)
    return checked_matrix(X, allow_nan=True)


def medians(X: np.ndarray, weights: Float[np.ndarray, " n"]) -> Float[np.ndarray, " p"]:
    """Each column's weighted median, without its NaN; zero for a column that has nothing else."""
    found, rows = np.zeros(X.shape[1]), np.flatnonzero(weights)
    width = max(_CHUNK_CELLS // len(rows), 1)
    for start in range(0, X.shape[1], width):
        block = X[rows, start : start + width].T.astype(float)
        order = np.argsort(block, axis=1)
        block = np.take_along_axis(block, order, axis=1)
        running = np.cumsum(np.where(np.isnan(block), 0, weights[rows][order]), axis=1)
        half = running[:, -1:] / 2
        # Exactly half of the weight may lie on each side of a gap, whose middle is then taken.
        ends = [np.argmax(running >= half * (1 + slack), axis=1) for slack in (-1e-12, 1e-12)]
        found[start : start + width] = sum(block[np.arange(len(block)), end] / 2 for end in ends)
    return np.nan_to_num(found)


def refilled(X: np.ndarray, holes: Holes, weights: np.ndarray) -> np.ndarray:
    """A copy whose holes hold the medians of the rows that have weight."""
    X, (features, place) = X.copy("K"), np.unique(holes.features, return_inverse=True)
    X[holes] = np.nan
    X[holes] = medians(X[:, features], weights)[place]
    return X


def stand_ins(incomplete: Bool[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """For each row itself or, if it is incomplete, a complete one whose values can be read."""
    return np.where(incomplete, incomplete.argmin(), np.arange(len(incomplete)))
