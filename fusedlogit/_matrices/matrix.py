"""`Matrix`, the public base for an `X` that is no array, and how the everyday calls read one."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import equinox as eqx
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Float, Int

from .._errors import InputError
from .._parts import Numbers
from .design import StreamedDesign


class Matrix(eqx.Module):
    """The base class for an `X` that is never held whole.

    A subclass has a `shape`, gives some `columns`, and can `correlate` all of them with residuals.
    The everyday calls pass NumPy arrays to these methods, so they may read a file. `solve` and
    `solve_path` trace them, so there they must be written in `jax.numpy`.

    Examples:
        >>> import numpy as np
        >>> class Squares(fl.Matrix):
        ...     base: np.ndarray
        ...     shape = property(lambda self: self.base.shape)
        ...
        ...     def columns(self, index):
        ...         return self.base[:, index] ** 2
        ...
        ...     def correlate(self, residuals):
        ...         return (self.base**2).T @ residuals
        >>> X = np.random.default_rng(0).normal(size=(50, 4))
        >>> fl.fit(Squares(X), X[:, 2] ** 2, fl.L1(0.1), loss="gaussian").selected
        ['x2']
    """

    shape: eqx.AbstractVar[tuple[int, int]]

    @abc.abstractmethod
    def columns(self, index: Int[Numbers, " m"]) -> Float[Numbers, "n m"]:
        """`X[:, index]`."""

    @abc.abstractmethod
    def correlate(self, residuals: Float[Numbers, "n r"]) -> Float[Numbers, "p r"]:
        """`Xᵀ @ residuals`."""


def checked(method: str, result: Numbers, *shape: int) -> Numbers:
    if np.shape(result) != shape:
        raise InputError(f"The Matrix's {method} gave shape {np.shape(result)}, not {shape}.")
    return result


@dataclass(frozen=True)
class MatrixRows:
    """Some rows of a `Matrix`, which can be indexed as far as the package indexes an array."""

    matrix: Matrix
    rows: np.ndarray
    dtype: np.dtype

    @classmethod
    def of(cls, matrix: Matrix) -> Self:
        n, p = matrix.shape
        first = checked("columns", matrix.columns(np.arange(min(p, 1))), n, min(p, 1))
        return cls(matrix, np.arange(n), np.asarray(first).dtype)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.matrix.shape[1]

    def __getitem__(self, index: np.ndarray | tuple[slice, np.ndarray]) -> "Self | np.ndarray":
        if not isinstance(index, tuple):
            return replace(self, rows=self.rows[index])
        return self.columns(index[1])

    def columns(self, features: np.ndarray) -> np.ndarray:
        if not len(features):
            return np.zeros((len(self.rows), 0), self.dtype)
        read = np.asarray(self.matrix.columns(features))
        values = checked("columns", read, self.matrix.shape[0], len(features))[self.rows]
        if not (is_finite := np.isfinite(values)).all():
            row, column = np.argwhere(~is_finite)[0]
            raise InputError(
                f"X has {values[row, column]} in column {features[column]}, row {self.rows[row]} "
                "(counting from 0). Fill it in the Matrix's own methods."
            )
        return np.asarray(values)

    def correlate(self, residuals: Float[np.ndarray, "L n"]) -> Float[np.ndarray, "L p"]:
        spread = np.zeros((self.matrix.shape[0], len(residuals)))
        np.add.at(spread, self.rows, residuals.T)
        products = np.asarray(self.matrix.correlate(spread))
        return np.asarray(checked("correlate", products, self.shape[1], len(residuals))).T


class MatrixDesign(StreamedDesign):
    X: MatrixRows  # pyright: ignore[reportIncompatibleVariableOverride]

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        features = np.arange(self.p)
        blocks = [self.X.columns(features[part])[rows] for part in self._parts(self.p)]
        return np.hstack(blocks).astype(self.dtype)

    def read(self, features: np.ndarray) -> np.ndarray:
        return self._stored(self.X.columns(features), slice(None), features, self.dtype)

    def _over_tiles(
        self, visit: Callable[[slice, slice, np.ndarray], None], dtype: DTypeLike, threads: int
    ) -> None:
        for part in self._parts(self.p):
            visit(slice(self.n), part, self.read(np.arange(self.p)[part]).astype(dtype))

    def product(self, residuals: Numbers, threads: int = 1, size: int = 0) -> Numbers:
        padded, result = self._room_for(np.asarray(residuals), size)
        own = np.asarray(residuals, float)[:, : self.n]
        total = own.sum(axis=1, keepdims=True)
        result[:, : self.p] = self.X.correlate(own) - total * self.shift[: self.p]
        result[:, -1:] = total
        if self._replaced is not None:
            result[:, self._replaced[0]] = own @ self._replaced[1]
        return padded
