"""Choosing the slots to solve for. This runs on the host, where sorting is cheap."""

import numpy as np

from .sizes import is_most, working_size
from .task import Task

# Room for this many times the slots in use holds most of those that enter during a round.
_HEADROOM = 1.5
_FEWEST_SPARE = 32
_FEWEST_IN_BLOCKS = 512


def choose(task: Task, required: np.ndarray, scores: np.ndarray, fewest: int) -> np.ndarray | None:
    """For each row of `required`: those slots and the best-scoring others, up to one standard
    size of at least `fewest`, as whole blocks in ascending order. None if that would be most.

    A set at most doubles, as most of a crowd of violators drop out once the worst have entered.
    """
    design, features = task.design, task.design.p
    keys = np.where(required[:, :features], np.float32(np.inf), scores[:, :features])
    keys[np.isnan(keys)] = np.finfo(np.float32).max
    leaders = None if task.terms.blocks is None else np.asarray(task.terms.blocks)[:features]
    if leaders is not None:
        keys = np.stack([_block_max(row, leaders) for row in keys])
    used = np.count_nonzero(keys == np.inf, axis=1)
    violators = np.minimum(np.count_nonzero(keys > 0, axis=1) - used, np.maximum(used, 64))
    spare = np.maximum((_HEADROOM - 1) * used, np.maximum(violators, _FEWEST_SPARE))
    needed = np.max(used + np.maximum(spare, task.terms.block_size)) + 1
    # Whole blocks enter at once, and programs for them are slow to compile: skip the small sizes.
    needed = needed if leaders is None else max(needed, _FEWEST_IN_BLOCKS / task.layout.classes)
    size = working_size(max(needed, fewest), design.rows, task.layout.classes)
    if is_most(size, design.rows, features):
        return None

    # Room that is left over holds an empty slot, and the last slot is the intercept's.
    index = np.full((len(keys), size), design.slots - 2, np.int32)
    index[:, -1] = design.slots - 1
    if leaders is None:
        index[:, :-1] = np.sort(np.argpartition(keys, 1 - size, axis=1)[:, 1 - size :], axis=1)
        return index
    for row, key in zip(index, keys, strict=True):
        candidates = np.flatnonzero(key > -np.inf)
        ranked = candidates[np.lexsort((leaders[candidates], -key[candidates]))]
        chosen = ranked[: size - 1]
        if len(ranked) >= size:
            chosen = chosen[leaders[chosen] != leaders[ranked[size - 1]]]
        row[: len(chosen)] = np.sort(chosen)
    return index


def _block_max(keys: np.ndarray, leaders: np.ndarray) -> np.ndarray:
    largest = keys.copy()
    np.maximum.at(largest, leaders, keys)
    return largest[leaders]
