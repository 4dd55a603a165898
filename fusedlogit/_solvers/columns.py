"""The design matrix as solvers see it: a shared block of columns, centred and scaled on the fly."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._parts import Internal, namespace
from .._penalties.terms import PerSlot, Theta

Predictor = Float[Array, "K n"]

# The median of so few rows brings each column near zero, so that no digits are lost.
ROWS_FOR_SHIFT = 15


def dot(left: Array, right: Array) -> Array:
    """A product at full precision; a GPU would otherwise round float32 to ten bits."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def dot_rows(left: Array, right: Array) -> Array:
    """`left @ right.T`, without a transposed copy."""
    dimensions = (((left.ndim - 1,), (1,)), ((), ()))
    return lax.dot_general(left, right, dimensions, precision=lax.Precision.HIGHEST)


class Columns(Internal):
    """Column j of the design is `(block[j] − center[j])·gain[j]`.

    The last row of `block` is all ones: the intercept's column, which a gain of zero turns off.
    Only `center` and `gain` differ between folds, so the block is never copied.
    """

    block: Any  # (m, n)
    center: PerSlot
    gain: PerSlot

    is_dense: ClassVar[bool] = True

    def to_block(self, theta: Theta) -> Theta:
        """The coefficients of the block's own rows."""
        coef = theta * self.gain
        is_last = np.arange(len(self.gain)) == len(self.gain) - 1
        return coef - jnp.where(is_last, jnp.sum(coef * self.center, axis=1, keepdims=True), 0)

    def from_block(self, products: Theta) -> Theta:
        """The transpose of `to_block`."""
        return (products - products[:, -1:] * self.center) * self.gain

    def apply(self, theta: Theta) -> Predictor:
        return dot(self.to_block(theta), self.block)

    def adjoint(self, residual: Predictor) -> Theta:
        if len(residual) > 1:
            return self.from_block(dot_rows(residual, self.block))
        # With the block on the right, XLA would first repack it: up to seven times the time.
        return self.from_block(dot(self.block, residual[0])[None])

    def dense(self, index: Any = slice(None)) -> Float[Array, "r n"]:
        """Some centred and scaled columns, as rows."""
        return (self.block[index] - self.center[index, None]) * self.gain[index, None]


class SparseColumns(Columns):
    """The same over a `SparseBlock`, from which no matrix is ever formed."""

    is_dense = False

    def apply(self, theta: Theta) -> Predictor:
        return self.block.combine(self.to_block(theta))

    def adjoint(self, residual: Predictor) -> Theta:
        return self.from_block(self.block.correlate(residual))

    def dense(self, index: Any = slice(None)) -> Float[Array, "r n"]:
        slots = jnp.arange(len(self.gain))
        return self.apply((slots[index, None] == slots).astype(self.gain.dtype))


class Spread(NamedTuple):
    """Weighted moments of the columns."""

    mean: Any
    variance: Any  # exactly zero for a column that is constant on the weighted rows

    @classmethod
    def of(cls, mean: Any, mean_square: Any, dtype: Any) -> "Spread":
        variance = mean_square - mean**2
        constant = variance <= 64 * np.finfo(dtype).eps * mean_square
        return cls(mean, namespace(mean).where(constant, 0, variance))


def moments(block: Float[Array, "m n"], shares: Float[Array, "*G n"]) -> tuple[Array, Array]:
    """The weighted means of the rows of `block`, and of their squares."""
    # The clip keeps a huge value in a zero-weight row from giving infinity times zero.
    return dot_rows(shares, block), dot_rows(shares, jnp.minimum(block**2, jnp.finfo(block).max))


def evenly_spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)]


def median_row(sample: Any) -> Any:
    """An entry of each column, so that a constant column becomes exactly zero."""
    return namespace(sample).sort(sample, axis=0)[len(sample) // 2]
