"""A few rows that stand in for many, under the linear model.

Its loss, and the columns' scales, depend on the rows only through their weighted Gram matrix
`[1 X y]ᵀW[1 X y]`. So each *cell*, a set of rows that every fold keeps or holds out together, is
replaced by as many rows as that matrix has columns, with the same Gram matrix. Any penalty and any
solver then work as they do on a small table, and the real rows are read only to predict.

The new rows come from a triangular factor of that matrix. Forming the matrix squares the condition
number, so where columns are nearly collinear the factor comes from a QR decomposition of the rows
instead. That is found in pieces, as in Demmel, Grigori, Hoemmen and Langou (2012),
"Communication-optimal parallel and sequential QR and LU factorizations".
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Float, Int

from .._data import Dataset
from .._data.arrays import submatrix
from .._losses.gaussian import Gaussian
from .._matrices.design import ROWS_FOR_SHIFT, evenly_spaced, median_row, slices
from .._parts import Numbers
from .._problem.basis import may_be_mixed
from .._problem.transforms import Coefficients
from .._runtime.threads import share_out, usable_threads

# Condensing pays if it leaves at most one row in so many, of a table with at least so many entries.
_LEAST_GAIN, _FEWEST_ENTRIES = 3, 2**19
_ROWS_AT_ONCE = 4096
# With no smaller eigenvalue in its correlations, a Gram matrix keeps ten digits in every direction.
_LEAST_EIGENVALUE = 1e-5


@dataclass(frozen=True, eq=False)
class Condensed:
    """The stand-in rows. It is also the `Transform` that undoes their shift."""

    dataset: Dataset
    real: Dataset
    cells: Int[np.ndarray, " n"]
    # A typical row of `[X y]`, which is taken off first, so that large means cost no digits.
    shift: Float[np.ndarray, " p+K"]

    @classmethod
    def of(
        cls, real: Dataset, labels: Int[np.ndarray, "*repeats n"], dtype: DTypeLike
    ) -> Self | None:
        """Rows with the same `labels` form a cell. None if the data do not suit."""
        X, used = real.X, np.flatnonzero(real.weights)
        is_plain = type(X) is np.ndarray and not real.varies_by_rows and type(real.loss) is Gaussian
        # New rows would hide that float32 data, which are solved in float64, have been rounded.
        if not is_plain or X.size < _FEWEST_ENTRIES or (X.dtype == np.float32 != dtype):
            return None
        y = (real.y if real.offset is None else (real.y.T - real.offset.T).T).reshape(len(X), -1)
        cells, p, width = _numbered(labels), X.shape[1], X.shape[1] + y.shape[1] + 1
        if _LEAST_GAIN * (count := cells.max() + 1) * width > len(used):
            return None
        typical = evenly_spaced(used, ROWS_FOR_SHIFT)
        shift = np.asarray(median_row(np.c_[X[typical], y[typical]]), float) * real.intercept
        rows = np.zeros((count, width, width - 1))

        def condense(cell: int) -> None:
            if len(own := used[cells[used] == cell]):
                rows[cell] = _stand_ins(X, y, own, real.weights, shift)

        with np.errstate(over="ignore", invalid="ignore"):  # the moments tell of that
            share_out(condense, [(cell,) for cell in range(count)], usable_threads())
        rows = rows.reshape(-1, width - 1)
        small = replace(
            real,
            X=rows[:, :p].astype(dtype),
            y=rows[:, p:].reshape(-1, *real.y.shape[1:]),
            weights=np.bincount(cells, real.weights).repeat(width) / width,
            offset=None,
        )
        return cls(small, real, cells, shift)

    def weights(self, of_real: Float[np.ndarray, "G n"]) -> Float[np.ndarray, "G rows"]:
        """Within each cell, `of_real` must be a multiple of the data's own weights."""
        totals = np.stack([np.bincount(self.cells, row) for row in of_real])
        width = len(self.dataset.weights) // totals.shape[1]
        return totals.repeat(width, axis=1) / width

    def without_indicators(self, features: np.ndarray) -> np.ndarray:
        """Those with more than two values. Among the new rows, nothing tells the others apart."""
        columns, used = np.asarray(self.real.X[:, features]), self.real.weights > 0
        return features[may_be_mixed(columns, used, self.real.intercept)]

    def real_product(self, residuals: Float[np.ndarray, "L n"], shift: np.ndarray) -> np.ndarray:
        """`XᵀR` on the real rows, as a design with this `shift` for each slot would give it."""
        X, total = self.real.X, residuals.sum(axis=1, keepdims=True)
        parts = slices(len(X), _ROWS_AT_ONCE)
        product = sum(residuals[:, rows] @ (X[rows] - self.shift[: X.shape[1]]) for rows in parts)
        padded = np.pad(product, ((0, 0), (0, len(shift) - X.shape[1] - 1)))
        return np.c_[padded - total * shift[:-1], total].astype(shift.dtype)

    def inward(self, fit: Coefficients) -> Coefficients:
        return fit._replace(intercept=fit.intercept - self._level(fit))

    def outward(self, fit: Coefficients) -> Coefficients:
        return fit._replace(intercept=fit.intercept + self._level(fit))

    def _level(self, fit: Coefficients) -> Numbers:
        of_X, of_y = np.split(self.shift, [self.real.X.shape[1]])
        return of_y - fit.values @ (of_X if fit.columns is None else of_X[fit.columns])


def _numbered(labels: np.ndarray) -> Int[np.ndarray, " n"]:
    cells = np.zeros(labels.shape[-1], int)
    for row in np.atleast_2d(labels):
        cells = np.unique(cells * (row.max() + 1) + row, return_inverse=True)[1]
    return cells


def _stand_ins(
    X: np.ndarray, y: np.ndarray, rows: np.ndarray, weights: np.ndarray, shift: np.ndarray
) -> Float[np.ndarray, "width width-1"]:
    """Rows of equal weight, with the weighted means and covariances of these, less `shift`."""
    first = np.r_[X[rows[0]], y[rows[0]]].astype(float)
    p, width = X.shape[1], len(first) + 1

    def pieces() -> Iterator[np.ndarray]:
        """Of `√W·[1 X y]`. The first row is taken off, so that a constant column is exactly so."""
        for part in (rows[here] for here in slices(len(rows), max(_ROWS_AT_ONCE, 8 * width))):
            piece = np.ones((len(part), width), order="F" if np.isfortran(X) else "C")
            np.subtract(submatrix(X, part, np.arange(p)), first[:p], out=piece[:, 1 : p + 1])
            piece[:, p + 1 :] = y[part] - first[p:]
            yield np.multiply(piece, np.sqrt(weights[part, None]), out=piece)

    gram = sum((piece.T @ piece for piece in pieces()), np.zeros((width, width)))
    if (factor := _cholesky_factor(gram)) is None:
        factor = np.zeros((width, width))
        for piece in pieces():
            factor = np.asarray(np.linalg.qr(np.r_[factor, piece], mode="r"))
    # Its first row now holds the means. A reflection spreads that row equally over all of them.
    factor = factor[:, 1:] / factor[0, 0]
    normal = np.eye(width)[0] - width**-0.5
    spread = np.sqrt(width) * (factor - np.outer(normal, normal @ factor) / normal[0])
    return first - shift + spread


def _cholesky_factor(gram: Float[np.ndarray, "m m"]) -> Float[np.ndarray, "m m"] | None:
    """The upper one, or None if it would lose too many digits. Empty columns stay empty."""
    size = np.sqrt(np.diag(gram))
    if not np.all((size == 0) | ((size > 1e-100) & (size < 1e100))):
        return None
    unit = np.where(size > 0, size, 1)
    correlations = gram / np.outer(unit, unit) + np.diag(size == 0)
    try:
        np.linalg.cholesky(correlations - _LEAST_EIGENVALUE * np.eye(len(gram)))
    except np.linalg.LinAlgError:
        return None
    return np.linalg.cholesky(correlations).T * size
