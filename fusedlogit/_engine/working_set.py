"""Choosing the slots to solve for: those in use, and those nearest to entering, in whole blocks."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from .._penalties.terms import Terms, WorkingSet
from .strategy import Strategy


class Candidates(NamedTuple):
    """A row for each fold, or one for all. Slots that are required have an infinite key."""

    keys: Float[np.ndarray, "G p"]
    needed: Int[np.ndarray, " G"]  # a set with room for fewer could not go on
    wanted: Int[np.ndarray, " G"]

    @classmethod
    def of(cls, keys: np.ndarray, strategy: Strategy, boost: np.ndarray) -> Self:
        terms, (multiple, fewest) = strategy.terms, strategy.headroom
        features = keys.shape[1]
        keys = np.where(np.isnan(keys), np.finfo(np.float32).max, keys)
        if strategy.shares_sets:
            keys, boost = np.max(keys, axis=0, keepdims=True), np.max(boost, keepdims=True)
        if terms.blocks is not None:
            keys = _block_max(keys, np.asarray(terms.blocks[:features]))
        used = np.sum(keys == np.inf, axis=1).astype(boost.dtype)
        # Violators at most double a set, as most of a crowd drop out once the worst are in.
        violators = np.sum(keys > 0, axis=1).astype(boost.dtype) - used
        spare = np.maximum(multiple * used, np.minimum(violators, np.maximum(used, 64)))
        spare = np.maximum(spare, fewest) + terms.block_size
        least = terms.block_size + np.maximum(np.minimum(violators, boost**2), boost - 1)
        sizes = (np.minimum(used + more, features) for more in (least, boost * spare + least))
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

    def best(self, size: np.ndarray, order: np.ndarray, capacity: int, slots: int) -> WorkingSet:
        """At most `size` features for each row, in the given order."""
        keys = self.keys
        members = np.full((len(keys), capacity), slots - 2, np.int32)  # an empty slot pads a set
        members[:, -1], sizes = slots - 1, []
        for row, own, count in zip(members, keys, size.tolist(), strict=True):
            chosen = order
            if count < len(own):
                bar = np.partition(own, -count - 1)[-count - 1]
                chosen = order[(own > bar if bar < np.inf else own == bar)[order]][: capacity - 2]
            row[: len(chosen)] = chosen
            sizes.append(len(chosen))
        return working_set(members, np.array(sizes, np.int32), slots)


def working_set(members: np.ndarray, size: np.ndarray, slots: int) -> WorkingSet:
    position = np.full((len(members), slots), members.shape[1], np.int32)
    position[np.arange(len(members))[:, None], members] = np.arange(members.shape[1])
    return WorkingSet(members, position, size)


def slot_order(terms: Terms, features: int) -> Int[np.ndarray, " p"]:
    """The members of each block together, unless a term needs neighbours to stay neighbours."""
    if terms.blocks is None or not terms.separates:
        return np.arange(features, dtype=np.int32)
    return np.argsort(terms.blocks[:features], stable=True).astype(np.int32)


def _block_max(keys: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    largest = keys.copy()
    for row, own in zip(largest, keys, strict=True):
        np.maximum.at(row, leaders, own)
    return largest[:, leaders]
