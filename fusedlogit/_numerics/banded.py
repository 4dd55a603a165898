"""Symmetric banded systems, by the factorisation `L·diag(d)·Lᵀ`.

Golub and Van Loan (2013), "Matrix computations", section 4.3.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._xla.tracing import varying_like


class Banded(NamedTuple):
    pivots: Float[Array, " r"]
    below: Float[Array, "r b"]  # each column of L, under its diagonal

    @classmethod
    def of(cls, bands: Float[Array, "r b+1"]) -> Self:
        """Row i holds the entries (i, i) to (i, i + b). A singular matrix is made regular."""
        least = float(jnp.finfo(bands.dtype).eps) ** 0.6

        def eliminate(owed: Array, row: Array) -> tuple[Array, tuple[Array, Array]]:
            column = row - jnp.pad(owed[0], (0, 1))
            is_regular = column[0] > least * row[0]
            pivot = jnp.where(is_regular, column[0], jnp.where(row[0] > 0, row[0], 1))
            below = jnp.where(is_regular, column[1:] / pivot, 0)
            owed = jnp.pad(owed[1:, 1:], (0, 1)) + pivot * below[:, None] * below[None]
            return owed, (pivot, below)

        first = varying_like(jnp.zeros((bands.shape[1] - 1,) * 2, bands.dtype), bands)
        return cls(*lax.scan(eliminate, first, bands)[1])

    def solve(self, rhs: Float[Array, " r"]) -> Float[Array, " r"]:
        def forward(owed: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            value = row[0] - owed[0]
            return jnp.pad(owed[1:], (0, 1)) + value * row[1], value

        def backward(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            value = row[0] - jnp.sum(row[1] * later)
            return jnp.concatenate([value[None], later[:-1]]), value

        zeros = varying_like(jnp.zeros_like(self.below[0]), self, rhs)
        halfway = lax.scan(forward, zeros, (rhs, self.below))[1] / self.pivots
        return lax.scan(backward, zeros, (halfway, self.below), reverse=True)[1]
