"""Choosing the slots to solve for. This runs on the host, where sorting is cheap."""

import numpy as np

from .fits import Fits
from .fold_group import FoldGroup
from .lane_solver import screen
from .lanes import Lanes
from .schedule import Movement
from .sizes import OWN_SETS_BYTES, is_most, is_small, working_size
from .task import Task

# Room for this many times the slots in use holds most of those that enter during a round.
_HEADROOM = 1.5
_FEWEST_SPARE = 32
_FEWEST_IN_BLOCKS = 512


class WorkingSets:
    """What a group of folds knows about the slots that it needs."""

    def __init__(self, active: np.ndarray):
        self._top_active = self._active = active
        self._scores: np.ndarray | None = None
        self._fewest = self._wasteful_size = 0

    def choose(self, group: FoldGroup, lanes: Lanes, live: np.ndarray) -> np.ndarray | None:
        """A working set for each fold, or one for all, or None for all the slots."""
        task, design = group.task, group.task.design
        unconfined = ~task.confined(lanes.strengths[live], selecting_only=True)
        fewest = working_size(unconfined[: design.p].sum(), design.rows, task.layout.classes)
        if is_most(max(fewest, self._fewest), design.rows, design.p) or (
            task.terms.has_dear_prox and is_small(design.rows, design.slots)
        ):
            return None
        required = (self._active | unconfined) & live[:, None]
        if self._scores is None:
            self._scores = _first_scores(group, lanes)
        scores = np.where(live[:, None], self._scores, np.float32(-np.inf))
        if not design.likes_batches and len(live) > 1:
            own = _best_slots(task, required, scores, self._fewest)
            if own is None or 8 * own.size * design.rows <= OWN_SETS_BYTES:
                return own
        required, scores = (np.max(each, axis=0, keepdims=True) for each in (required, scores))
        shared = _best_slots(task, required, scores, self._fewest)
        return None if shared is None else shared[0]

    def learn(self, scores: np.ndarray, size: int, is_wasteful: bool) -> None:
        """Take in a screening. Where features enter through their neighbours, scores foresee too
        few, so two rounds in a row that waste most of their lanes rule a size out."""
        if is_wasteful and self._wasteful_size:
            self._fewest = max(self._fewest, min(size, self._wasteful_size) + 1)
        self._scores, self._wasteful_size = scores, size * is_wasteful

    def keep(self, rounds: list[Fits], moved: Movement) -> None:
        """Take in the slots that the last finished points use."""
        lane = np.maximum(moved.done - 1, 0)
        active = np.logical_or.reduce([fits.active(lane) for fits in rounds])
        if moved.at_top.any():
            first = rounds[0].active(0 * lane)
            self._top_active = np.where(moved.at_top[:, None], first, self._top_active)
        active[moved.new_row] = self._top_active[moved.new_row]
        # A fold that is stuck requires its worst violator for good, so that it cannot stay stuck.
        for fold in np.flatnonzero(moved.live & (moved.done == 0)):
            assert self._scores is not None
            active[fold] |= self._active[fold]
            active[fold, np.argmax(self._scores[fold, : rounds[0].group.task.design.p])] = True
        self._active = active


def _first_scores(group: FoldGroup, lanes: Lanes) -> np.ndarray:
    """From the model without features, in the shapes that the later screenings have."""
    task, (folds, stride) = group.task, lanes.strengths.shape[:2]
    size = working_size(0, task.design.rows, task.layout.classes)
    residual = group.null_residual.astype(group.screening_dtype)[:, None].repeat(stride, axis=1)
    thetas = np.zeros((folds, stride, task.layout.classes, size), task.dtype)
    index = np.full((folds, size), task.design.slots - 1, np.int32)
    return screen(group, residual, (thetas, index), lanes, np.full((folds, stride), np.inf))[1]


def _best_slots(
    task: Task, required: np.ndarray, scores: np.ndarray, fewest: int
) -> np.ndarray | None:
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
