"""Products with the loss's Hessian in the coefficients, through a matrix when one is cheaper."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._losses.base import Predictor
from .._matrices.columns import Columns
from .._matrices.products import dot, dot_rows
from .._penalties.terms import Theta

_MOST_UNKNOWNS = 1500

ThetaProduct = Callable[[Theta], Theta]


def curvature_product(columns: Columns, hessian: ThetaProduct, classes: int) -> ThetaProduct:
    """`d ↦ Xᵀ·hessian(X·d)`. The matrix depends on no fold's scaling, so lanes can share it."""
    if not _has_matrix(columns, classes):
        return lambda direction: columns.adjoint(hessian(columns.apply(direction)))
    gram = gram_matrix(_stored(columns), hessian, classes)
    return lambda direction: _times(columns, gram, direction)


class Hessian(NamedTuple):
    """The same for a diagonal `hessian`, as arrays that a solver can keep."""

    diagonal: Predictor
    gram: Array | None

    @classmethod
    def of_diagonal(cls, columns: Columns, diagonal: Predictor) -> Self:
        if not _has_matrix(columns, len(diagonal)):
            return cls(diagonal, None)
        return cls(diagonal, gram_matrix(_stored(columns), lambda d: diagonal * d, len(diagonal)))

    def __call__(self, columns: Columns, direction: Theta) -> Theta:
        if self.gram is None:
            return columns.adjoint(self.diagonal * columns.apply(direction))
        return _times(columns, self.gram, direction)


def gram_matrix(
    rows: Float[Array, "m n"], hessian: ThetaProduct, classes: int
) -> Float[Array, "Km Km"]:
    def of_class(indicator: Array) -> Array:
        return dot_rows(jax.vmap(lambda row: hessian(indicator[:, None] * row[None]))(rows), rows)

    indicators = jnp.eye(classes, dtype=rows.dtype)
    gram = of_class(indicators[0]) if classes == 1 else lax.map(of_class, indicators)
    return gram.reshape(classes * len(rows), -1)


def _has_matrix(columns: Columns, classes: int) -> bool:
    unknowns = classes * len(columns.gain)
    return columns.is_dense and unknowns <= min(2 * columns.store.rows, _MOST_UNKNOWNS)


def _stored(columns: Columns) -> Array:
    return columns.store.values.astype(columns.gain.dtype)


def _times(columns: Columns, gram: Array, direction: Theta) -> Theta:
    flat = dot(columns.to_stored(direction).ravel(), gram)
    return columns.from_stored(flat.reshape(direction.shape))
