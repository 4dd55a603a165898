"""Choosing the slots to solve for: those in use, and those nearest to entering, in whole blocks.

This is NumPy for the everyday calls, which compiles nothing, and JAX for the pure ones.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from .._parts import Numbers, namespace
from .._penalties.terms import Terms, WorkingSet
from .strategy import FEWEST_SPARE, HEADROOM, Strategy


class Candidates(NamedTuple):
    """A row for each fold, or one for all. Slots that are required have an infinite key."""

    keys: Float[Numbers, "G p"]
    needed: Int[Numbers, " G"]  # a set with room for fewer could not go on
    wanted: Int[Numbers, " G"]

    @classmethod
    def of(cls, keys: Numbers, terms: Terms, boost: Numbers, shared: bool) -> Self:
        xp, features = namespace(keys), keys.shape[1]
        keys = xp.where(xp.isnan(keys), np.finfo(np.float32).max, keys)
        if shared:
            keys, boost = xp.max(keys, axis=0, keepdims=True), xp.max(boost, keepdims=True)
        if terms.blocks is not None:
            keys = _block_max(keys, terms.blocks[:features])
        used = xp.sum(keys == np.inf, axis=1).astype(boost.dtype)
        # A set at most doubles, as most of a crowd of violators drop out once the worst are in.
        violators = xp.sum(keys > 0, axis=1).astype(boost.dtype) - used
        spare = xp.maximum(HEADROOM * used, xp.minimum(violators, xp.maximum(used, 64)))
        spare = xp.maximum(spare, FEWEST_SPARE) + terms.block_size
        least = terms.block_size + xp.minimum(violators, boost**2)
        sizes = (xp.minimum(used + more, features) for more in (least, boost * spare + least))
        return cls(keys, *(size.astype(np.int32) for size in sizes))

    def sets(self, strategy: Strategy, order: np.ndarray, listed: bool) -> WorkingSet | None:
        """On the host: sets of a standard capacity, or None for all the slots."""
        wanted, slots = np.asarray(self.wanted), strategy.shape[1]
        capacity = strategy.capacity(int((self.needed if listed else wanted).max()), listed)
        if not listed and (capacity == slots or not strategy.screens):
            return None
        if not strategy.screens:
            capacity, wanted = slots, np.full_like(wanted, strategy.p)
        # A block costs the same whether it is full or not.
        wanted = np.minimum(wanted if listed else wanted + capacity, capacity - 2)
        return self.best(wanted, order, capacity, slots)

    def best(self, size: Numbers, order: Numbers, capacity: int, slots: int) -> WorkingSet:
        """At most `size` features for each row, in the given order."""
        keys, xp = self.keys, namespace(self.keys)
        bar = _after_the_largest(keys, size, min(capacity, keys.shape[1]))
        chosen = (keys > bar[:, None]) | (keys == np.inf) | (size >= keys.shape[1])[:, None]
        # Padding repeats an empty slot, and the last slot is the intercept's.
        index = xp.concatenate([order, np.array([slots - 2], np.int32)])[
            _listed(xp.take(chosen, order, axis=1), capacity - 1)
        ]
        index = xp.pad(index, ((0, 0), (0, 1)), constant_values=slots - 1)
        places = xp.broadcast_to(np.arange(capacity, dtype=np.int32), index.shape)
        position = scatter(xp.full((len(keys), slots), capacity, np.int32), index, places)
        size = xp.minimum(xp.sum(chosen, axis=1), capacity - 2).astype(np.int32)
        return WorkingSet(index, position, size)


def slot_order(terms: Terms, features: int) -> Int[np.ndarray, " p"]:
    """The members of each block together, unless a term needs neighbours to stay neighbours."""
    if terms.blocks is None or not terms.separates:
        return np.arange(features, dtype=np.int32)
    leaders = terms.blocks[:features]
    return namespace(leaders).argsort(leaders, stable=True).astype(np.int32)


def scatter(base: Numbers, index: Numbers, values: Numbers) -> Numbers:
    """`base`, which may be overwritten, with `values` at `index` along the last axis."""
    if namespace(base, index, values) is np:
        np.put_along_axis(base, index, values, -1)  # pyright: ignore
        return base
    index = jnp.broadcast_to(index, values.shape)
    return jnp.put_along_axis(base, index, values, -1, inplace=False, mode="promise_in_bounds")


def _block_max(keys: Numbers, leaders: Numbers) -> Numbers:
    if isinstance(keys, jax.Array):
        return keys.at[:, leaders].max(keys)[:, leaders]
    largest = keys.copy()
    for row, own in zip(largest, keys, strict=True):
        np.maximum.at(row, leaders, own)
    return largest[:, leaders]


def _after_the_largest(keys: Numbers, count: Numbers, most: int) -> Numbers:
    """The key that comes after the `count` largest of each row."""
    count = namespace(count).minimum(count, most - 1)
    if isinstance(keys, jax.Array):
        return jnp.take_along_axis(lax.top_k(keys, most)[0], count[:, None], axis=1)[:, 0]
    pairs = zip(keys, count.tolist(), strict=True)
    return np.array([np.partition(row, -k - 1)[-k - 1] if len(row) else 0 for row, k in pairs])


def _listed(flags: Numbers, size: int) -> Numbers:
    """Where each row is true, followed by the length of a row."""
    if isinstance(flags, jax.Array):
        ranks = jnp.where(flags, -jnp.arange(flags.shape[1], dtype=jnp.float32), -flags.shape[1])
        ranks = jnp.pad(ranks, ((0, 0), (0, size)), constant_values=-flags.shape[1])
        return (-lax.top_k(ranks, size)[0]).astype(jnp.int32)
    found = np.full((len(flags), size), flags.shape[1], np.int32)
    for row, own in zip(found, flags, strict=True):
        places = np.flatnonzero(own)[:size]
        row[: len(places)] = places
    return found
