"""A user's `Matrix` inside a program."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._parts import Packed
from .._xla.tracing import varying_like
from .matrix import Matrix, checked
from .stores import Store


class Implicit(Store):
    """Its columns are not shifted. `values` is the column of ones."""

    matrix: Packed[Matrix]

    @property
    def rows(self) -> int:
        return len(self.values)

    @property
    def slots(self) -> int:
        return self.matrix.unpack().shape[1] + 2

    def block(self, members: Int[Array, " m"]) -> Float[Array, "m n"]:
        features, here = self.slots - 2, members[:, None]
        read = self.matrix.unpack().columns(jnp.minimum(members, features - 1))
        block = checked("columns", read, self.rows, len(members)).T.astype(self.dtype)
        return jnp.where(here < features, block, (here > features) * self.values[None])

    def correlate(self, residual: Float[Array, "K n"]) -> Float[Array, "K slots"]:
        products = self.matrix.unpack().correlate(residual.T)
        products = checked("correlate", products, self.slots - 2, len(residual)).T
        total = jnp.sum(residual, axis=1, keepdims=True)
        return jnp.hstack([products.astype(total.dtype), 0 * total, total])

    def combine(self, coef: Float[Array, "K slots"]) -> Float[Array, "K n"]:
        like = varying_like(jnp.zeros((len(coef), self.rows), coef.dtype), coef)
        return jax.linear_transpose(self.correlate, like)(coef)[0]
