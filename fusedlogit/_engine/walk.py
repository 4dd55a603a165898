"""Where each fold of a group stands on the grid, and how a round moves it on.

In a round every fold solves its next few points on a fixed working set. One product with all of `X`
then checks them. A fold keeps the points up to the first that lacks a feature, and goes on from
there with a new set, so folds need not keep pace with each other.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from .._parts import Numbers, namespace
from .._penalties.terms import WorkingSet
from .lanes import Figures
from .schedule import Points, Round
from .strategy import Strategy
from .working_set import Candidates

_BOOST = 1.4


class Walk(NamedTuple):
    """In NumPy for the everyday calls, and in JAX for `solve_path`."""

    place: Int[Numbers, " G"]  # how many points are done
    history: Float[Numbers, "G 2 K slots"]  # the last two solutions
    # On a grid of several axes: the solution at the start of this row. The next row starts there.
    top: Float[Numbers, "G K slots"] | None
    keys: Float[Numbers, "G p"]  # how near each feature was to entering at the last screening
    # Grows the working set after rounds that were mostly wasted, so that no fold can stay stuck.
    boost: Float[Numbers, " G"]
    strict: Bool[Numbers, " G"]  # every lane is to be confirmed

    @classmethod
    def starting_at(cls, theta: Float[Numbers, "G K slots"], strategy: Strategy) -> Self:
        xp, folds = namespace(theta), len(theta)
        return cls(
            xp.zeros(folds, np.int32),
            xp.stack([theta, theta], axis=1),
            None,
            xp.full((folds, strategy.p), -np.inf, np.float32),
            xp.zeros(folds, np.float32),
            xp.full(folds, strategy.loss._curvature_jumps),
        )

    def next_round(
        self, points: Points, stride: int, depth: int, screens: bool, until: int | None = None
    ) -> Round:
        """No fold passes the place `until`."""
        # Before the first screening nothing is known of the features that will enter.
        most = namespace(self).where((self.boost == 0) & screens, 1, stride)
        most = most if until is None else np.minimum(most, np.maximum(until - self.place, 0))
        return points.ahead(self.place, most, stride, depth, self.strict)

    def candidates(self, points: Points, strategy: Strategy, free: Numbers) -> Candidates:
        """`free` flags the features that no term holds at zero."""
        xp, features = namespace(self), self.keys.shape[1]
        required = xp.any(self.history[:, 1, :, :features] != 0, axis=1) | free[None]
        keys = xp.where(required, np.float32(np.inf), self.keys)
        keys = xp.where((self.place < len(points))[:, None], keys, np.float32(-np.inf))
        return Candidates.of(keys, strategy, xp.maximum(self.boost, 1))

    def starts(self, sets: WorkingSet | None) -> Float[Numbers, "G 2 K m"]:
        return self.history if sets is None else sets.gather(self.history)

    def kept(self, round_: Round, figures: list[Figures], passes: Numbers) -> tuple[Self, Numbers]:
        """How many of each fold's lanes stand: those before the first that lacks a feature.

        If a confirmed lane was misleading, the unconfirmed ones may be wrong too. That fold keeps
        none of them, and confirms every lane from then on.
        """
        xp, lanes = namespace(self), np.arange(passes.shape[1], dtype=np.int32)[None]
        is_due = lanes < round_.due[:, None]
        count = xp.min(xp.where(passes & is_due, passes.shape[1], lanes), axis=1)
        misled = xp.any(is_due & (sum(each.was_misled for each in figures) > 0), axis=1)
        unconfirmed = xp.any(is_due & ~round_.confirm, axis=1)
        return self._replace(strict=self.strict | misled), xp.where(misled & unconfirmed, 0, count)

    def advance(
        self,
        points: Points,
        round_: Round,
        sets: WorkingSet | None,
        thetas: Float[Numbers, "G T K m"],
        kept: Numbers,
    ) -> Self:
        """Move each fold past its kept lanes. One that keeps none tries the same point again, from
        the solution that it found on too small a set."""
        xp, has_rows = namespace(self), points.row_length < len(points)
        lanes = xp.maximum(xp.stack([kept - 2, kept - 1, 0 * kept][: 2 + has_rows], axis=1), 0)
        found = thetas[np.arange(len(kept))[:, None], lanes]
        found = found if sets is None else sets.spread(found)

        def pick(flags: Numbers, first: Numbers, second: Numbers) -> Numbers:
            return xp.where(flags.reshape(-1, *[1] * (first.ndim - 1)), first, second)

        before = pick(kept == 1, self.history[:, 1], found[:, 0])
        history, top, place = xp.stack([before, found[:, 1]], axis=1), self.top, self.place + kept
        if has_rows:
            begins_row = (kept > 0) & (self.place % points.row_length == 0)
            top = found[:, 2] if top is None else pick(begins_row, found[:, 2], top)
            ends_row = (kept > 0) & (place % points.row_length == 0)
            history = pick(ends_row, xp.stack([top, top], axis=1), history)
        boost = xp.where(2 * kept < round_.due, self.boost * _BOOST, self.boost / _BOOST**0.5)
        boost = xp.clip(boost, 1, 1e6).astype(np.float32)
        return self._replace(place=place, history=history, top=top, boost=boost)
