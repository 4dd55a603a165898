"""The design matrix as solvers see it: shared columns, centred and scaled on the fly.

The columns may be stored in float32 while all else is float64.
"""

import abc
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._losses.base import Predictor
from .._parts import Either, InnerPart, Numbers
from .._penalties.terms import PerSlot, Theta, WorkingSet
from .._runtime.indexing import get, put
from .._xla.kernel import one_kernel
from .products import lanes_dot_rows
from .stores import Dense, Listable, Store, Taken


class Columns(InnerPart):
    """Column j of the design is `(xⱼ − center[j])·gain[j]`, for a stored column `xⱼ`.

    The last is all ones: the intercept's column, which a gain of zero turns off. Only `center` and
    `gain` differ between folds, so no fold copies `X`.
    """

    center: PerSlot
    gain: PerSlot
    store: Store

    # Whether a matrix may be formed from all the columns.
    is_dense: ClassVar[bool] = False

    @abc.abstractmethod
    def combine(self, coef: Theta) -> Predictor:
        """`Σⱼ coefⱼ·xⱼ`."""

    @abc.abstractmethod
    def correlate(self, residual: Predictor) -> Theta:
        """`xⱼ·residual` for every j."""

    @property
    def precision(self) -> np.dtype:
        """That of the products' arithmetic."""
        return self.store.dtype

    def to_stored(self, theta: Theta) -> Theta:
        """The coefficients of the stored columns."""
        coef = theta * self.gain[None]
        level = jnp.sum(coef * self.center[None], axis=1, keepdims=True)
        return coef - jnp.where(self._is_last, level, 0)

    def from_stored(self, products: Theta) -> Theta:
        """The transpose of `to_stored`."""
        return from_stored(products, self.center, self.gain)

    def apply(self, theta: Theta) -> Predictor:
        return self.combine(self.to_stored(theta))

    def adjoint(self, residual: Predictor) -> Theta:
        return self.from_stored(self.correlate(residual))

    def dense(self) -> Float[Array, "m n"]:
        """The centred and scaled columns, as rows."""
        return self.apply(jnp.eye(len(self.gain), dtype=self.gain.dtype))

    @property
    def _is_last(self) -> Array:
        return (jnp.arange(len(self.gain)) == len(self.gain) - 1)[None]


def from_stored(products: Either, center: Numbers, gain: Numbers) -> Either:
    """Products with the centred and scaled columns, from those with the stored ones."""
    return (products - products[:, -1:] * center[None]) * gain[None]  # pyright: ignore


class DenseColumns(Columns):
    """A block of fixed size, for matrix products that many lanes can share."""

    is_dense = True

    def combine(self, coef: Theta) -> Predictor:
        if self.store.dtype == coef.dtype:
            return self.store.combine(coef)
        features = jnp.where(self._is_last, 0, coef).astype(self.store.dtype)
        return self.store.combine(features).astype(coef.dtype) + coef[:, -1:]

    def correlate(self, residual: Predictor) -> Theta:
        if self.store.dtype == residual.dtype:
            return self.store.correlate(residual)
        products = lanes_dot_rows(residual.astype(self.store.dtype), self.store.values)
        total = jnp.sum(residual, axis=1, keepdims=True)
        return jnp.where(self._is_last, total, products.astype(total.dtype))

    def column(self, slot: Array) -> Float[Array, " n"]:
        stored = get(self.store.values, slot).astype(self.gain.dtype)
        return (stored - get(self.center, slot)) * get(self.gain, slot)

    def dense(self) -> Float[Array, "m n"]:
        block = self.store.values.astype(self.gain.dtype)
        return (block - self.center[:, None]) * self.gain[:, None]


class ScatteredColumns(Columns):
    """Products with all of a matrix that is not held dense, for a set too large to make so."""

    chosen: WorkingSet | None

    def combine(self, coef: Theta) -> Predictor:
        return self.store.combine(jnp.asarray(self.chosen.spread(coef)) if self.chosen else coef)

    def correlate(self, residual: Predictor) -> Theta:
        products = self.store.correlate(residual)
        return jnp.asarray(self.chosen.gather(products)) if self.chosen else products


class ListedColumns(Columns):
    """Read one at a time through a list whose length is a run-time value, so that one program
    serves every working set, and nothing is gathered or padded."""

    store: Listable  # pyright: ignore[reportIncompatibleVariableOverride]
    index: Int[Array, " m"]
    size: Int[Array, ""]

    @property
    def precision(self) -> np.dtype:
        return self.gain.dtype

    @one_kernel
    def combine(self, coef: Theta) -> Predictor:
        def add(i: Array, total: Array) -> Array:
            own, column = get(coef, i, 1, keep=True), get(self.index, i)
            return lax.cond(
                jnp.any(own != 0),
                lambda total: self.store.add(total, column, own),
                lambda total: total,
                total,
            )

        level = self.store.arrange(jnp.broadcast_to(coef[:, -1:], (len(coef), self.store.rows)))
        return self.store.arrange(lax.fori_loop(0, self.size, add, level))

    @one_kernel
    def correlate(self, residual: Predictor) -> Theta:
        arranged = self.store.arrange(residual)

        def read(done: Array, products: Theta) -> Theta:
            i = self.size - 1 - done  # the columns that `combine` read last are still in the cache
            return put(products, i, self.store.dot(arranged, get(self.index, i)), 1)

        total = jnp.where(self._is_last, jnp.sum(residual, axis=1, keepdims=True), 0)
        return lax.fori_loop(0, self.size, read, total)


def columns_of(
    store: Store, chosen: WorkingSet | None, center: PerSlot, gain: PerSlot, listed: bool
) -> Columns:
    """The columns of a working set, or of all the slots."""
    if chosen is not None and not isinstance(store, Listable):
        store = Taken(store.block(jnp.asarray(chosen.members)))
    if listed:
        assert chosen is not None and isinstance(store, Listable)
        index = (
            jnp.arange(len(gain), dtype=jnp.int32) if isinstance(store, Taken) else chosen.members
        )
        return ListedColumns(center, gain, store, jnp.asarray(index), jnp.asarray(chosen.size))
    if not isinstance(store, Dense):
        return ScatteredColumns(center, gain, store, chosen)
    is_ready = chosen is None or isinstance(store, Taken)
    block = store.values if is_ready else store.block(jnp.asarray(chosen.members))  # pyright: ignore
    return DenseColumns(center, gain, Taken(block))
