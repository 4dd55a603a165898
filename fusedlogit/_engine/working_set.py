"""Choosing the slots to solve for: those in use, and those nearest to entering, in whole blocks."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from .._parts import Numbers, by_rows, namespace
from .._penalties.summed import Terms
from .._penalties.terms import WorkingSet
from .._runtime.indexing import block_max
from .._runtime.selecting import among_largest
from .strategy import Strategy


class Candidates(NamedTuple):
    """The features' ranks and the size of the next working set, for each fold or for all at once.

    A feature that is in use, or unpenalized, has an infinite key and is always in the set.
    """

    keys: Float[Numbers, "G p"]
    needed: Int[Numbers, " G"]  # a set with room for fewer could not go on
    wanted: Int[Numbers, " G"]

    @classmethod
    def of(cls, keys: Numbers, strategy: Strategy, boost: Numbers) -> Self:
        terms, (multiple, fewest) = strategy.terms, strategy.headroom
        xp, features = namespace(keys), keys.shape[1]
        keys = xp.where(xp.isnan(keys), np.finfo(np.float32).max, keys)
        if strategy.shares_sets:
            keys, boost = xp.max(keys, axis=0, keepdims=True), xp.max(boost, keepdims=True)
        if (leaders := terms.blocks) is not None:
            keys = by_rows(lambda row: block_max(row, leaders[:features]), keys)
        used = xp.sum(keys == np.inf, axis=1).astype(boost.dtype)
        # Features that violate the optimality conditions may at most double the set. When many do,
        # most of them stop once the worst have been let in.
        violators = xp.sum(keys > 0, axis=1).astype(boost.dtype) - used
        spare = xp.maximum(multiple * used, xp.minimum(violators, xp.maximum(used, 64)))
        spare = xp.maximum(spare, fewest) + terms.block_size
        least = terms.block_size + xp.maximum(xp.minimum(violators, boost**2), boost - 1)
        sizes = (xp.minimum(used + more, features) for more in (least, boost * spare + least))
        return cls(keys, *(size.astype(np.int32) for size in sizes))

    def sets(self, strategy: Strategy, order: Numbers, listed: bool) -> WorkingSet | None:
        """On the host: sets of a standard capacity, or None for all the slots."""
        slots = strategy.shape[1]
        if not strategy.screens:
            return everything(order, slots) if listed else None
        capacity = strategy.capacity(int((self.needed if listed else self.wanted).max()), listed)
        return self.best(order, capacity, slots, listed) if listed or capacity < slots else None

    def best(self, order: Numbers, capacity: int, slots: int, listed: bool) -> WorkingSet:
        # A gathered block of columns costs the same whether it is full or not, so it is filled.
        wanted = self.wanted if listed else self.wanted + capacity

        def of_fold(keys: Numbers, size: Numbers) -> WorkingSet:
            return WorkingSet.of(among_largest(keys, size), order, capacity, slots)

        return by_rows(of_fold, self.keys, namespace(wanted).minimum(wanted, capacity - 2))


def everything(order: Numbers, slots: int) -> WorkingSet:
    """One set for all folds."""
    flags = namespace(order).ones((1, len(order)), bool)
    return by_rows(lambda row: WorkingSet.of(row, order, slots, slots), flags)


def slot_order(terms: Terms, features: int) -> Int[Numbers, " p"]:
    """The members of each block together, unless a term needs neighbours to stay neighbours."""
    if terms.blocks is None or not terms.separates:
        return np.arange(features, dtype=np.int32)
    return namespace(terms).argsort(terms.blocks[:features], stable=True).astype(np.int32)
