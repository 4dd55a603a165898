"""Checks on a feature matrix that is not a table, made without copying it."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from fusedlogit._data import columns
from fusedlogit._data.messages import in_row, not_finite, shown
from fusedlogit._errors import InputError
from fusedlogit._matrices import matrix
from fusedlogit._matrices.adjusted import Adjusted
from fusedlogit._xla.settings import jax_settings
from fusedlogit._xla.tracing import is_tracer

# A NumPy array or memory map, a SciPy csc_array, a jax.Array, or the rows of a Matrix.
CheckedMatrix: TypeAlias = Any

# From this length on, a call for each column costs less than one call with two indices.
_LONG_COLUMN = 512
_CHUNK_CELLS = 1 << 22
_FILL_FIRST = "missing= needs a table or a dense array in memory; fill this X first."


def checked_matrix(X: object, allow_nan: bool = False) -> CheckedMatrix:
    """X as a two-dimensional, numeric, finite matrix of the same kind.

    Only an array in memory can be allowed NaN, so a JAX array that has one is copied to the host.
    """
    cure = _FILL_FIRST if allow_nan else None
    if isinstance(X, jax.Array):
        if is_tracer(X):
            raise InputError("X is being traced. Under jit, vmap or grad, use fusedlogit.solve.")
        if not (allow_nan and X.is_fully_addressable and np.isnan(X).any()):
            return _checked_jax(X, cure)
    if isinstance(X, matrix.MatrixRows):
        return X
    if isinstance(X, matrix.Matrix):
        _require_matrix(X.shape)
        return matrix.MatrixRows.of(X)
    if is_bcoo(X) or columns.library(X) == "scipy":
        return _checked_sparse(X, cure)
    if isinstance(X, np.memmap):
        _require_matrix(X.shape)
        _require_real(X.dtype)
        require_finite(X, cure=cure)
    else:
        require_finite(X := _numeric(X), allow_nan=allow_nan)
    return X


def side_by_side(stored: CheckedMatrix, dense: np.ndarray, order: np.ndarray) -> CheckedMatrix:
    """`[stored, dense][:, order]`, of the same kind as `stored`: sparse, or on disk."""
    if isinstance(stored, matrix.MatrixRows) and isinstance(stored.matrix, Adjusted):
        return matrix.MatrixRows.of(stored.matrix.beside(dense, order))
    from scipy import sparse

    return sparse.csc_array(sparse.hstack([stored, sparse.csc_array(dense)]))[:, order]


def require_finite(
    X: np.ndarray,
    names: Sequence[str] | None = None,
    allow_nan: bool = False,
    cure: str | None = None,
) -> None:
    """Name a NaN or infinite cell, if there is one, reading X in the order it is stored."""
    if X.dtype.kind != "f":
        return
    by_columns = X.strides[0] < X.strides[1]
    stored = X.T if by_columns else X
    step = max(1, _CHUNK_CELLS // max(1, stored.shape[1]))
    for start in range(0, len(stored), step):
        part = stored[start : start + step]
        finite = ~np.isinf(part) if allow_nan else np.isfinite(part)
        if not finite.all():
            i, j = np.unravel_index(np.argmin(finite), finite.shape)
            row, column = (j, start + i) if by_columns else (start + i, j)
            name = column if names is None else names[int(column)]
            raise _bad_cell(X[row, column], row, name, cure)


def submatrix(X: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`X[np.ix_(rows, columns)]`, read in the order in which `X` is stored."""
    if X.strides[0] >= X.strides[1]:
        return X[rows][:, columns] if 8 * len(columns) > X.shape[1] else X[np.ix_(rows, columns)]
    if len(rows) < _LONG_COLUMN:
        return X.T[np.ix_(columns, rows)].T
    found = np.empty((len(rows), len(columns)), X.dtype, order="F")
    for column, out in zip(columns.tolist(), found.T, strict=True):
        X[:, column].take(rows, out=out, mode="wrap")  # the default mode would buffer `out`
    return found


def _bad_cell(
    value: float, row: int | np.integer, column: int | np.integer | str, cure: str | None
) -> InputError:
    """`cure` replaces the usual advice for NaN."""
    cure = cure if cure and np.isnan(value) else columns.cure_for(value)
    return InputError(f"X has {not_finite(value)} in column {shown(column)}, {in_row(row)}. {cure}")


def _require_matrix(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        cure = (
            "Use X.reshape(-1, 1) for one feature, or X.reshape(1, -1) for one row."
            if len(shape) == 1
            else "Give a row for each sample and a column for each feature."
        )
        raise InputError(f"X must have two dimensions, but has shape {shape}. {cure}")


def _require_real(dtype: np.dtype) -> None:
    if dtype.kind not in columns.NUMBER_KINDS:
        raise InputError(f"X must hold real numbers, but its type is {dtype}. Convert it.")


def _numeric(given: object) -> np.ndarray:
    X = columns.to_numpy(given, "X")
    if X.ndim == 0:
        raise InputError(
            f"X must be an array, a sparse matrix or a table, but is {shown(given)}. "
            "Read a file into a table first."
        )
    _require_matrix(X.shape)
    X = columns.narrowed(X)
    if X.dtype.kind in "OUS" and X.size:
        row, column = np.unravel_index(columns.first_non_number(X.ravel().tolist()), X.shape)
        raise InputError(
            f"X must hold numbers, but has {shown(X[row, column])} in column {column}, "
            f"{in_row(row)}. Convert it, or pass a table, whose text columns become factors."
        )
    _require_real(X.dtype)
    if X.dtype.kind == "f" and X.dtype.itemsize not in (4, 8):
        return X.astype(np.float64)
    return X if X.dtype.isnative else X.astype(X.dtype.newbyteorder("="))


def is_bcoo(X: object) -> bool:
    """Whether X is one of JAX's sparse arrays, found without importing them."""
    return type(X).__module__.startswith("jax.") and type(X).__name__ == "BCOO"


def _checked_sparse(given: Any, cure: str | None) -> CheckedMatrix:
    from scipy.sparse import coo_array, csc_array

    _require_matrix(given.shape)
    if is_bcoo(given):
        given = given.update_layout(n_batch=0, n_dense=0)
        index = np.asarray(given.indices)
        is_real = (index < given.shape).all(axis=1)  # padding lies outside the shape
        given = coo_array((np.asarray(given.data)[is_real], tuple(index[is_real].T)), given.shape)
    _require_real(given.dtype)
    X: Any = csc_array(given)
    if not X.has_canonical_format:
        X = X.copy()  # Summing duplicates works in place, on buffers shared with the caller.
        X.sum_duplicates()
    finite = np.isfinite(X.data)
    if not finite.all():
        entry = np.argmin(finite)
        column = np.searchsorted(X.indptr, entry, side="right") - 1
        raise _bad_cell(X.data[entry], X.indices[entry], column, cure)
    return X


@jax.jit
def _all_finite(X: jax.Array) -> jax.Array:
    return jnp.isfinite(X).all()


@jax.jit
def _first_bad_cell(X: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    row = jnp.argmin(jnp.isfinite(X).all(axis=1))
    values = jnp.where(jnp.arange(len(X))[:, None] == row, X, 0).sum(axis=0)
    column = jnp.argmin(jnp.isfinite(values))
    return values[column].astype(float), row, column


def _checked_jax(X: jax.Array, cure: str | None) -> jax.Array:
    _require_matrix(X.shape)
    if not jnp.issubdtype(X.dtype, jnp.floating):
        _require_real(X.dtype)
        return X
    with jax_settings(True):
        if not _all_finite(X):
            value, row, column = (found.item() for found in _first_bad_cell(X))
            raise _bad_cell(value, row, column, cure)
    return X
