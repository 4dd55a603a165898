"""A working set that stays sparse. Slower than a dense one, so only for sets too large for that."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

_ENTRIES_AT_ONCE = 2**15


class SparseBlock(eqx.Module):
    """Stored entries, in pieces that bound the memory per lane, less a shift for each slot."""

    values: Float[Array, "pieces entries"]
    slot: Int[Array, "pieces entries"]
    row: Int[Array, "pieces entries"]
    shift: Float[Array, " m"]
    rows: int = eqx.field(static=True)

    @classmethod
    def of(cls, columns: Any, shift: np.ndarray, rows: int, capacity: int) -> Self:
        """From the leading slots as a SciPy CSC matrix, with room for `capacity` entries."""
        slot = np.repeat(np.arange(columns.shape[1], dtype=np.int32), np.diff(columns.indptr))
        padding = (0, capacity + -capacity % _ENTRIES_AT_ONCE - len(slot))
        parts = (columns.data.astype(shift.dtype), slot, columns.indices.astype(np.int32))
        values, slot, row = (np.pad(p, padding).reshape(-1, _ENTRIES_AT_ONCE) for p in parts)
        return cls(
            jnp.asarray(values), jnp.asarray(slot), jnp.asarray(row), jnp.asarray(shift), rows
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.shift), self.rows

    def combine(self, coef: Float[Array, "K m"]) -> Float[Array, "K n"]:
        """`coef @ block`."""
        stored = self._scatter(coef, self.slot, self.row, self.rows)
        return stored - jnp.sum(coef * self.shift, axis=1, keepdims=True)

    def correlate(self, residual: Float[Array, "K n"]) -> Float[Array, "K m"]:
        """`residual @ block.T`."""
        stored = self._scatter(residual, self.row, self.slot, len(self.shift))
        return stored - jnp.sum(residual, axis=1, keepdims=True) * self.shift

    def _scatter(self, vectors: Array, source: Array, target: Array, size: int) -> Array:
        def add(total: Array, piece: tuple[Array, Array, Array]) -> tuple[Array, None]:
            values, source, target = piece
            return total.at[:, target].add(values * vectors[:, source]), None

        total = jnp.zeros((len(vectors), size), vectors.dtype)
        return lax.scan(add, total, (self.values, source, target))[0]
