"""Where each fold of a group stands on the grid, and how a round moves it on.

In a round every fold solves its next few points on a fixed working set. One product with all of `X`
then checks them. A fold keeps the points up to the first that lacks a feature, and goes on from
there with a new set, so folds need not keep pace with each other.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from .._penalties.terms import WorkingSet
from .lanes import Figures
from .schedule import Points, Round
from .strategy import Strategy
from .working_set import Candidates

_BOOST = 1.4


class Walk(NamedTuple):
    place: Int[np.ndarray, " G"]  # how many points are done
    history: Float[np.ndarray, "G 2 K slots"]  # the last two solutions
    top: Float[
        np.ndarray, "G K slots"
    ]  # the first of the grid's row, from which the next row starts
    keys: Float[np.ndarray, "G p"]  # from the last screening
    # Grows the working set after rounds that were mostly wasted, so that no fold can stay stuck.
    boost: Float[np.ndarray, " G"]
    strict: Bool[np.ndarray, " G"]  # every lane is to be confirmed

    @classmethod
    def starting_at(cls, theta: Float[np.ndarray, "G K slots"], features: int) -> Self:
        folds = len(theta)
        return cls(
            np.zeros(folds, np.int32),
            np.stack([theta, theta], axis=1),
            theta,
            np.full((folds, features), -np.inf, np.float32),
            np.zeros(folds, np.float32),
            np.zeros(folds, bool),
        )

    def next_round(self, points: Points, stride: int, depth: int, screens: bool) -> Round:
        # Before the first screening nothing is known of the features that will enter.
        most = np.where((self.boost == 0) & screens, 1, stride)
        return points.ahead(self.place, most, stride, depth, self.strict)

    def candidates(self, points: Points, strategy: Strategy, free: np.ndarray) -> Candidates:
        """`free` flags the features that no term holds at zero."""
        features = self.keys.shape[1]
        required = np.any(self.history[:, 1, :, :features] != 0, axis=1) | free[None]
        keys = np.where(required, np.float32(np.inf), self.keys)
        keys = np.where((self.place < len(points))[:, None], keys, np.float32(-np.inf))
        return Candidates.of(keys, strategy, np.maximum(self.boost, 1))

    def starts(self, sets: WorkingSet | None) -> Float[np.ndarray, "G 2 K m"]:
        if sets is None:
            return self.history
        return np.take_along_axis(self.history, np.asarray(sets.members)[:, None, None], -1)

    def kept(
        self, round_: Round, figures: list[Figures], passes: np.ndarray
    ) -> tuple[Self, np.ndarray]:
        """How many of each fold's lanes stand. A fold that learns that it needs every lane
        confirmed keeps none."""
        is_due = np.arange(passes.shape[1], dtype=np.int32)[None] < round_.due[:, None]
        count = np.sum(np.cumsum(~(passes & is_due), axis=1) == 0, axis=1).astype(np.int32)
        misled = np.any(is_due & (sum(each.was_misled for each in figures) > 0), axis=1)
        unconfirmed = np.any(is_due & ~round_.confirm, axis=1)
        return self._replace(strict=self.strict | misled), np.where(misled & unconfirmed, 0, count)

    def advance(
        self,
        points: Points,
        round_: Round,
        sets: WorkingSet | None,
        thetas: Float[np.ndarray, "G T K m"],
        kept: np.ndarray,
    ) -> Self:
        """A fold that keeps no lane starts again from its partial solution."""
        folds = np.arange(len(self.place))[:, None]
        lanes = np.maximum(np.stack([kept - 2, kept - 1, 0 * kept], axis=1), 0)
        found = thetas[folds, lanes]
        if sets is not None:
            blank = np.zeros((*found.shape[:-1], self.top.shape[-1]), found.dtype)
            np.put_along_axis(blank, np.asarray(sets.members)[:, None, None], found, -1)
            found = blank

        def pick(flags: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return np.where(flags.reshape(-1, *[1] * (first.ndim - 1)), first, second)

        before = pick(kept == 1, self.history[:, 1], found[:, 0])
        history, top, place = np.stack([before, found[:, 1]], axis=1), self.top, self.place + kept
        if points.row_length < len(points):
            top = pick((kept > 0) & (self.place % points.row_length == 0), found[:, 2], top)
            ends_row = (kept > 0) & (place % points.row_length == 0)
            history = pick(ends_row, np.stack([top, top], axis=1), history)
        boost = np.where(2 * kept < round_.due, self.boost * _BOOST, self.boost / _BOOST**0.5)
        boost = np.clip(boost, 1, 1e6).astype(np.float32)
        return self._replace(place=place, history=history, top=top, boost=boost)
