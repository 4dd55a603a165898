"""A sparse matrix `D` of differences between slots, and the projection on some rows' null space."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._numerics.banded import Banded
from .._numerics.krylov import conjugate_gradients
from .._parts import Numbers, Part
from .._runtime.indexing import take
from .._xla.tracing import varying_like
from .terms import Theta, WorkingSet

if TYPE_CHECKING:
    from scipy.sparse import sparray

PerRow = Float[Array, "*K rows"]
Tied = Bool[Array, "K rows"]
Fixed = Bool[Array, "K m"]

_WIDEST_BAND = 12


class Differences(Part):
    """Each row lists its slots and their entries. A short row is filled up with zero entries."""

    columns: Int[Numbers, "width rows"]
    entries: Float[Numbers, "width rows"]
    slots: int = eqx.field(static=True)
    # Every row is a multiple of one slot, or of the difference between two.
    is_graph: bool = eqx.field(static=True)
    bandwidth: int | None = eqx.field(static=True)  # of D·Dᵀ, if it is narrow

    @classmethod
    def of(cls, columns: np.ndarray, entries: np.ndarray, slots: int) -> Self:
        used = entries != 0
        counts, rows = used.sum(axis=0), np.nonzero(used)[1]
        is_graph = len(entries) == 2 and np.all((counts < 2) | (entries.sum(axis=0) == 0))
        first = np.full(slots, len(counts))
        np.minimum.at(first, columns[used], rows)
        bandwidth = int(np.max(rows - first[columns[used]], initial=1))
        is_narrow = max(bandwidth, len(entries)) <= _WIDEST_BAND
        # The first column names the row's block, so it must be a real one.
        columns = np.where(used, columns, columns[used.argmax(axis=0), np.arange(len(counts))])
        narrow = bandwidth if is_narrow else None
        return cls(columns.astype(np.int32), entries * 1.0, slots, bool(is_graph), narrow)

    @classmethod
    def empty(cls, slots: int) -> Self:
        """One row of zeros, which spares programs from handling arrays of length zero."""
        return cls.of(np.zeros((2, 1), int), np.zeros((2, 1)), slots)

    @classmethod
    def of_matrix(cls, matrix: "sparray", slots: int) -> Self:
        rows = matrix.tocsr()  # pyright: ignore
        counts = np.diff(rows.indptr)
        is_entry = np.arange(max(counts.max(), 2)) < counts[:, None]
        columns, entries = np.zeros(is_entry.shape, int), np.zeros(is_entry.shape)
        columns[is_entry], entries[is_entry] = rows.indices, rows.data
        return cls.of(columns.T, entries.T, slots)

    @classmethod
    def stacked(cls, parts: Sequence["Differences"]) -> tuple[Self, np.ndarray]:
        """All their rows, sorted to keep the band narrow, and where each row came from."""
        width = max(len(part.entries) for part in parts)
        padded = [(part, ((0, width - len(part.entries)), (0, 0))) for part in parts]
        columns = np.hstack([np.pad(part.columns, room, "edge") for part, room in padded])
        entries = np.hstack([np.pad(part.entries, room) for part, room in padded])
        order = np.lexsort((columns.max(axis=0), columns.min(axis=0))).astype(np.int32)
        return cls.of(columns[:, order], entries[:, order], parts[0].slots), order

    def matrix(self) -> "sparray":
        from scipy import sparse

        rows = np.broadcast_to(np.arange(self.columns.shape[1]), self.columns.shape)
        places = (rows.ravel(), self.columns.ravel())
        return sparse.csr_array((self.entries.ravel(), places), (rows.shape[1], self.slots))

    def apply(self, theta: Float[Array, "*K m"]) -> PerRow:
        return jnp.sum(self._beside(theta) * take(theta, self.columns), axis=-2)

    def adjoint(self, rows: PerRow) -> Float[Array, "*K m"]:
        totals = jnp.zeros((*rows.shape[:-1], self.slots), rows.dtype).at[..., self.columns]
        return totals.add(self._beside(rows) * rows[..., None, :], mode="promise_in_bounds")

    def _beside(self, values: Array) -> Array:
        return jnp.expand_dims(self.entries, range(values.ndim - 1)).astype(values.dtype)

    def mapped(self, function: Callable[[Array], Array]) -> Self:
        """With a function, which keeps zero, of each entry."""
        return self._replace(entries=function(jnp.asarray(self.entries)))

    def restrict(self, chosen: WorkingSet) -> Self:
        position, size = take(chosen.position, self.columns), len(chosen.members)
        entries = jnp.where(position < size, self.entries, 0)
        return self._replace(columns=jnp.minimum(position, size - 1), entries=entries, slots=size)

    def gram(self, weights: Float[Array, " m"], is_used: Bool[Array, " rows"]) -> Banded:
        """`D·diag(weights)·Dᵀ` on some rows, factorised."""
        assert self.bandwidth is not None
        columns, entries = jnp.asarray(self.columns), jnp.where(is_used[None], self.entries, 0)
        weighted = (entries * take(weights, columns))[:, None]

        def band(offset: Array) -> Array:
            later = jnp.where(jnp.arange(len(is_used))[None] >= offset, entries, 0)
            shared = columns[:, None] == jnp.roll(columns, -offset, axis=1)[None]
            products = weighted * jnp.roll(later, -offset, axis=1)[None]
            return jnp.sum(jnp.where(shared, products, 0), axis=(0, 1))

        return Banded.of(jax.vmap(band, out_axes=1)(jnp.arange(self.bandwidth + 1)))

    def flatten(self, theta: Theta, tied: Tied, fixed: Fixed | None = None) -> Theta:
        """The nearest point at which the tied rows vanish, without moving the fixed entries."""
        tied = jnp.broadcast_to(tied, (len(theta), tied.shape[-1]))
        fixed = jnp.zeros(theta.shape, bool) if fixed is None else fixed
        return each_class(_by_means if self.is_graph else _by_solving, self, theta, tied, fixed)


def each_class(function: Callable[..., Array], shared: object, *arrays: Array) -> Array:
    """Map over the classes. One class skips `vmap`, which would add a mask to every loop."""
    if len(arrays[0]) == 1:
        return function(shared, *(array[0] for array in arrays))[None]
    return jax.vmap(lambda *own: function(shared, *own))(*arrays)


def _by_means(graph: Differences, theta: Array, tied: Array, fixed: Array) -> Array:
    """Each connected component takes its mean, which makes its members exactly equal."""
    ground = graph.slots  # one more node, fixed at zero
    ends = jnp.where((graph.entries != 0) & tied[None], graph.columns, ground)
    labels = _components(ends, ground + 1)
    theta, fixed = jnp.pad(theta, (0, 1)), jnp.pad(fixed, (0, 1), constant_values=True)
    # The last fixed member, if there is one, gives the level, and gives it without rounding.
    anchor = jnp.full_like(labels, -1).at[labels].max(jnp.where(fixed, _nodes(ground + 1), -1))
    sums, counts = (jnp.zeros_like(theta).at[labels].add(x) for x in (theta, 1))
    levels = jnp.where(anchor < 0, sums / jnp.maximum(counts, 1), theta[jnp.maximum(anchor, 0)])
    return jnp.where(fixed, theta, take(levels, labels))[:-1]


def _nodes(count: int) -> Int[Array, " count"]:
    return jnp.arange(count, dtype=jnp.int32)


def _components(ends: Int[Array, "2 edges"], count: int) -> Int[Array, " count"]:
    """Each node's lowest connected node, by hooking and jumping (Shiloach and Vishkin, 1982)."""

    def merge(state: tuple[Array, Array]) -> tuple[Array, Array]:
        old = state[0]
        roots = take(old, ends)
        new = old.at[jnp.max(roots, axis=0)].min(jnp.min(roots, axis=0), mode="promise_in_bounds")
        new = take(new, take(new, new))
        return new, jnp.any(new != old)

    first = varying_like((_nodes(count), jnp.asarray(True)), ends)
    return lax.while_loop(lambda state: state[1], merge, first)[0]


def _by_solving(matrix: Differences, theta: Array, tied: Array, fixed: Array) -> Array:
    moves = (~fixed).astype(theta.dtype)
    lengths = matrix.mapped(jnp.square).apply(moves)
    tied &= lengths > 0
    factor = None if matrix.bandwidth is None else matrix.gram(moves, tied)
    eps = float(jnp.finfo(theta.dtype).eps)

    def product(dual: Array) -> Array:
        return tied * matrix.apply(moves * matrix.adjoint(tied * dual))

    def precondition(rows: Array) -> Array:
        return tied * (rows / jnp.where(tied, lengths, 1) if factor is None else factor.solve(rows))

    def solve(product: Callable[[Array], Array], rhs: Array) -> Array:
        limit = 100 + 10 * len(rhs) if factor is None else 4
        return conjugate_gradients(product, rhs, precondition, eps**0.5, limit, eps).solution

    def refined(theta: Array) -> Array:
        dual = lax.custom_linear_solve(product, tied * matrix.apply(theta), solve, symmetric=True)
        return theta - moves * matrix.adjoint(dual)

    # With dependent rows a long search drifts, and large duals lose digits. So two short searches
    # are made, of which the second corrects the first.
    return refined(refined(theta))
