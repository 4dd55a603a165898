"""An `X` with some columns set to zero. Every solver gives such a column a coefficient of zero."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.arrays import CheckedMatrix
from fusedlogit._matrices import matrix
from fusedlogit._matrices.adjusted import Adjusted
from fusedlogit._matrices.design import slices
from fusedlogit._matrices.plink import Genotypes
from fusedlogit._parts import Numbers
from fusedlogit._xla.settings import jax_settings

_CHUNK_CELLS = 2**21


def blanked(X: CheckedMatrix, is_blank: Bool[np.ndarray, " p"]) -> CheckedMatrix:
    """The user's `X` is not changed, and one that is on disk stays there."""
    if not is_blank.any():
        return X
    if isinstance(X, np.memmap):
        shape = len(X), len(is_blank)
        return matrix.MatrixRows.of(_Blanked(shape, _Mapped(shape, X), is_blank))
    if isinstance(X, matrix.MatrixRows):
        return replace(X, matrix=_blanked_matrix(X.matrix, is_blank))
    if isinstance(X, jax.Array):
        with jax_settings(True):
            return jnp.where(is_blank[None], jnp.zeros((), X.dtype), X)
    if isinstance(X, np.ndarray):
        X = X.copy("K")
        X[:, is_blank] = 0
        return X
    X = X.copy()
    X.data[np.repeat(is_blank, np.diff(X.indptr))] = 0
    X.eliminate_zeros()
    return X


def _blanked_matrix(whole: matrix.Matrix, is_blank: Bool[np.ndarray, " p"]) -> matrix.Matrix:
    n, p = whole.shape
    if isinstance(whole, Genotypes):
        whole = Adjusted(whole, np.empty((n, 0)), np.arange(p))
    if isinstance(whole, Adjusted):  # it keeps its fast passes over the packed calls
        return whole.beside(np.zeros((n, 1)), np.where(is_blank, p, np.arange(p)))
    return _Blanked((n, p), whole, is_blank)


class _Blanked(matrix.Matrix):
    shape: tuple[int, int]
    whole: matrix.Matrix
    is_blank: Bool[np.ndarray, " p"]

    def columns(self, index: Int[Numbers, " m"]) -> Float[np.ndarray, "n m"]:
        return np.asarray(self.whole.columns(index)) * ~self.is_blank[index]

    def correlate(self, residuals: Float[Numbers, "n r"]) -> Float[np.ndarray, "p r"]:
        return np.asarray(self.whole.correlate(residuals)) * ~self.is_blank[:, None]


class _Mapped(matrix.Matrix):
    """A memory map, read a few columns at a time."""

    shape: tuple[int, int]
    values: Float[np.ndarray, "n p"]

    def columns(self, index: Int[Numbers, " m"]) -> Float[np.ndarray, "n m"]:
        return np.asarray(self.values[:, index])

    def correlate(self, residuals: Float[Numbers, "n r"]) -> Float[np.ndarray, "p r"]:
        n, p = self.shape
        parts = slices(p, max(_CHUNK_CELLS // n, 16))
        return np.vstack([self.values[:, part].T @ np.asarray(residuals) for part in parts])
