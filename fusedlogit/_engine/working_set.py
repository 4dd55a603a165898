"""Choosing the slots that the lanes solve for. This runs on the host, where sorting is cheap."""

from typing import NamedTuple

import numpy as np

from .sizes import working_size
from .task import Task


class Outlook(NamedTuple):
    """What a screening says of the slots that are at zero."""

    wanted: np.ndarray  # positive for those that enter now, or probably will
    closeness: np.ndarray  # ranks the others


def choose(task: Task, required: np.ndarray, outlook: Outlook) -> np.ndarray:
    """The `required` slots and as many others as fit a standard size: whole blocks, ascending.

    The set at most doubles, as most of a crowd of violators drop out once the worst have entered.
    """
    design, classes = task.design, task.layout.classes
    features = design.p
    leaders = None if task.terms.blocks is None else np.asarray(task.terms.blocks)[:features]
    sizes = np.ones(features, int) if leaders is None else np.bincount(leaders, minlength=features)

    def by_block(scores: np.ndarray) -> np.ndarray:
        scores = np.nan_to_num(scores[:features].astype(np.float32), nan=np.inf)
        if leaders is None:
            return scores
        largest = np.zeros(features, np.float32)
        np.maximum.at(largest, leaders, scores)
        return largest

    taken = by_block(required) > 0
    wanted = np.where(taken, 0, by_block(outlook.wanted))
    count = sizes[taken].sum()
    entering = min(sizes[wanted > 0].sum(), max(count, sizes[wanted.argmax()], 64))
    size = working_size(count + entering + 1, design.rows, design.slots, classes)
    if size > features:
        return (
            np.arange(design.slots)
            if size == design.slots
            else _padded(task, np.arange(features), size)
        )

    closeness = np.where(taken | (wanted > 0), 0, by_block(outlook.closeness))
    for scores in (wanted, closeness):
        candidates = np.flatnonzero(scores > 0)
        candidates = candidates[np.argsort(-scores[candidates])]
        room = size - 1 - sizes[taken].sum()
        taken[candidates[np.cumsum(sizes[candidates]) <= room]] = True
    return _padded(task, np.flatnonzero(taken if leaders is None else taken[leaders]), size)


def _padded(task: Task, features: np.ndarray, size: int) -> np.ndarray:
    """Fill up with an empty slot, and end with the intercept's."""
    index = np.full(size, task.design.slots - 2)
    index[: len(features)] = features
    index[-1] = task.design.slots - 1
    return index
