"""Products with the loss's Hessian in the coefficients, through a matrix when one is cheaper."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._matrices.columns import Columns
from .._matrices.products import dot, dot_rows
from .._penalties.terms import Theta

_MOST_UNKNOWNS = 1500

ThetaProduct = Callable[[Theta], Theta]


def stored_gram(columns: Columns, hessian: ThetaProduct, classes: int) -> Array | None:
    """`XᵀHX` for the stored columns, or None if products with `X` are cheaper.

    It depends on no fold's scaling, so lanes can share it.
    """
    unknowns = classes * len(columns.gain)
    if not columns.is_dense or unknowns > min(2 * columns.store.rows, _MOST_UNKNOWNS):
        return None
    return gram_matrix(columns.store.values.astype(columns.gain.dtype), hessian, classes)


def curvature_product(columns: Columns, hessian: ThetaProduct, gram: Array | None) -> ThetaProduct:
    """`d ↦ Xᵀ·hessian(X·d)`, through the result of `stored_gram` if that is a matrix."""

    def product(direction: Theta) -> Theta:
        if gram is None:
            return columns.adjoint(hessian(columns.apply(direction)))
        flat = dot(columns.to_stored(direction).ravel(), gram)
        return columns.from_stored(flat.reshape(direction.shape))

    return product


def gram_matrix(
    rows: Float[Array, "m n"], hessian: ThetaProduct, classes: int
) -> Float[Array, "Km Km"]:
    def of_class(indicator: Array) -> Array:
        return dot_rows(jax.vmap(lambda row: hessian(indicator[:, None] * row[None]))(rows), rows)

    indicators = jnp.eye(classes, dtype=rows.dtype)
    gram = of_class(indicators[0]) if classes == 1 else lax.map(of_class, indicators)
    return gram.reshape(classes * len(rows), -1)
