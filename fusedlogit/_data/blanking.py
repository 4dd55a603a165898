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
        return matrix.MatrixRows.of(_Blanked((len(X), len(is_blank)), X, is_blank))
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
    """A user's `Matrix` or a memory map, whose blank columns are zeroed as they are read."""

    shape: tuple[int, int]
    whole: matrix.Matrix | Float[np.ndarray, "n p"]
    is_blank: Bool[np.ndarray, " p"]

    def columns(self, index: Int[Numbers, " m"]) -> Float[np.ndarray, "n m"]:
        whole = self.whole
        values = whole[:, index] if isinstance(whole, np.ndarray) else whole.columns(index)
        return np.asarray(values) * ~self.is_blank[index]

    def correlate(self, residuals: Float[Numbers, "n r"]) -> Float[np.ndarray, "p r"]:
        (n, p), whole = self.shape, self.whole
        if isinstance(whole, np.ndarray):  # a memory map is read a few columns at a time
            parts = slices(p, max(_CHUNK_CELLS // n, 16))
            products = np.vstack([whole[:, part].T @ np.asarray(residuals) for part in parts])
        else:
            products = np.asarray(whole.correlate(residuals))
        return products * ~self.is_blank[:, None]
