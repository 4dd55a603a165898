"""A few rows that stand in for many, under the linear model.

Its loss, and the columns' scales, depend on the rows only through their weighted Gram matrix
`[1 X y]ᵀW[1 X y]`. So each *cell*, a set of rows that every fold keeps or holds out together, is
replaced by as many rows as that matrix has columns, with the same Gram matrix. Any penalty and any
solver then work as they do on a small table, and the real rows are read only to predict.

The new rows come from the triangular factor of a QR decomposition. Unlike the Gram matrix itself,
that does not square the condition number. It is found in pieces, as in Demmel, Grigori, Hoemmen and
Langou (2012), "Communication-optimal parallel and sequential QR and LU factorizations".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Float, Int

from .._data import Dataset
from .._losses.gaussian import Gaussian
from .._matrices.design import ROWS_FOR_SHIFT, evenly_spaced, median_row, slices
from .._parts import Numbers
from .._problem.basis import may_be_mixed
from .._problem.transforms import Coefficients
from .._runtime.threads import share_out, usable_threads
from .batch import Batch

# Condensing pays if it leaves at most one row in so many, of a table with at least so many entries.
_LEAST_GAIN, _FEWEST_ENTRIES = 3, 2**19
_ROWS_AT_ONCE = 4096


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
        is_plain = type(X) is np.ndarray and real.holes is None and type(real.loss) is Gaussian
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
                rows[cell] = _stand_ins(lambda i: np.c_[X[i], y[i]] - shift, own, real.weights)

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

    def predicted(self, batch: Batch) -> Iterator[Batch]:
        """With η on the real rows. That is large, so each fold gets a batch of its own."""
        X, offset = self.real.X, self.real.offset
        for own in (batch.take(batch.fold == fold) for fold in np.unique(batch.fold)):
            coef = np.zeros((*own.intercept.shape, X.shape[1]))
            coef[..., own.columns] = np.moveaxis(own.coef, 1, -1)
            eta = _times_rows(coef.reshape(-1, X.shape[1]), X).reshape(*own.intercept.shape, -1)
            eta += own.intercept[..., None] + (0 if offset is None else offset.T)
            yield own._replace(eta=np.moveaxis(eta, -1, 1))


def _numbered(labels: np.ndarray) -> Int[np.ndarray, " n"]:
    cells = np.zeros(labels.shape[-1], int)
    for row in np.atleast_2d(labels):
        cells = np.unique(cells * (row.max() + 1) + row, return_inverse=True)[1]
    return cells


def _stand_ins(
    read: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, weights: np.ndarray
) -> Float[np.ndarray, "width width-1"]:
    """Rows of equal weight, with the weighted means and covariances of these."""
    first = read(rows[:1])  # taken off, so that a constant column stays exactly constant
    width = first.shape[1] + 1
    factor = np.zeros((width, width))
    for part in (rows[here] for here in slices(len(rows), max(_ROWS_AT_ONCE, 8 * width))):
        piece = np.c_[np.ones(len(part)), read(part) - first] * np.sqrt(weights[part, None])
        factor = np.asarray(np.linalg.qr(np.r_[factor, piece], mode="r"))
    # Its first row now holds the means. A reflection spreads that row equally over all of them.
    factor = factor[:, 1:] / factor[0, 0]
    normal = np.eye(width)[0] - width**-0.5
    return first + np.sqrt(width) * (factor - np.outer(normal, normal @ factor) / normal[0])


def _times_rows(coef: Float[np.ndarray, "L p"], X: np.ndarray) -> Float[np.ndarray, "L n"]:
    eta = np.empty((len(coef), len(X)))

    def multiply(rows: slice) -> None:
        np.matmul(coef, X[rows].T, out=eta[:, rows])

    with np.errstate(over="ignore", invalid="ignore"):  # rows without weight may hold anything
        share_out(multiply, [(rows,) for rows in slices(len(X), _ROWS_AT_ONCE)], usable_threads())
    return eta
