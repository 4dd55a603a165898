"""Products with the loss's Hessian in the coefficients, through a matrix when one is cheaper."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from .._penalties.terms import Theta
from .columns import Columns, Predictor, dot, dot_rows

_MOST_UNKNOWNS = 1500

Product = Callable[[Theta], Theta]


def curvature_product(
    columns: Columns, hessian: Callable[[Predictor], Predictor], classes: int
) -> Product:
    """`d ↦ Xᵀ·hessian(X·d)`. The matrix depends on no fold's scaling, so lanes can share it."""
    block = columns.block
    slots, rows = block.shape
    if not columns.is_dense or classes * slots > min(2 * rows, _MOST_UNKNOWNS):
        return lambda direction: columns.adjoint(hessian(columns.apply(direction)))

    def rows_of_class(indicator: jax.Array) -> jax.Array:
        images = jax.vmap(lambda column: hessian(indicator[:, None] * column))(block)
        return dot_rows(images, block)

    indicators = jnp.eye(classes, dtype=block.dtype)
    gram = rows_of_class(indicators[0]) if classes == 1 else lax.map(rows_of_class, indicators)
    gram = gram.reshape(classes * slots, classes * slots)

    def product(direction: Theta) -> Theta:
        flat = dot(columns.to_block(direction).ravel(), gram)
        return columns.from_block(flat.reshape(direction.shape))

    return product
