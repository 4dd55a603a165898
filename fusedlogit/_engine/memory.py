"""The solutions that each fold's next points start from. They are kept sparsely, on the host."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .schedule import Movement


class _Solution(NamedTuple):
    slots: Int[np.ndarray, " m"]  # ascending
    theta: Float[np.ndarray, "K m"]

    def on(self, index: np.ndarray) -> np.ndarray:
        place = np.minimum(np.searchsorted(self.slots, index), len(self.slots) - 1)
        return np.where(self.slots[place] == index, self.theta[:, place], 0)


class Memory:
    """For each fold: the solution before last, the last, and the first of the grid's row."""

    def __init__(self, starts: Float[np.ndarray, "G K slots"]):
        slots = np.append(np.flatnonzero(starts[..., :-1].any(axis=(0, 1))), starts.shape[-1] - 1)
        self._folds = [(_Solution(slots, theta[:, slots]),) * 3 for theta in starts]

    def history(self, index: Int[np.ndarray, "G m"]) -> Float[np.ndarray, "G 2 K m"]:
        """The last two solutions on each fold's working set."""
        pairs = zip(self._folds, index, strict=True)
        return np.array([[before.on(own), last.on(own)] for (before, last, _), own in pairs])

    def keep(
        self, thetas: Float[np.ndarray, "G T K m"], index: Int[np.ndarray, "G m"], moved: Movement
    ) -> None:
        """Take in a round. A fold that finished no point keeps its partial solution."""
        for fold in np.flatnonzero(moved.live):
            (_, last, top), done = self._folds[fold], moved.done[fold]
            fresh = [_Solution(index[fold], theta) for theta in thetas[fold, : max(done, 1)]]
            top = fresh[0] if moved.at_top[fold] else top
            latest = [last, *fresh][-2:] if done else fresh * 2
            self._folds[fold] = (top,) * 3 if moved.new_row[fold] else (*latest, top)
