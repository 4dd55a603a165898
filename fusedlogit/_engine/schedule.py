"""The order in which grid points are solved, and where each starts from."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from .._losses import Loss
from .._penalties import Penalty
from .._problem.problem import Lane
from .axes import find_axes, grid_axes, substitute
from .strategy import CONFIRM_EVERY, SHORT_GRID


class Round(NamedTuple):
    """Each fold's next points. Only the first `due` count; the others repeat the last."""

    lanes: Lane
    steps: Int[np.ndarray, "G T"]  # the places in the solving order
    due: Int[np.ndarray, " G"]
    reach: Float[np.ndarray, "G T"]  # how far to extrapolate from the last two solutions
    confirm: Bool[np.ndarray, "G T"]

    def for_pilot(self) -> Self:
        return self._replace(
            lanes=self.lanes._replace(loss_fields={}), confirm=self.confirm & False
        )


@dataclass(frozen=True, eq=False)
class Points:
    """The grid in solving order: rows that each run down one strength, from strong to weak."""

    flat: np.ndarray  # each point's index in the user's grid
    row_length: int
    log_level: np.ndarray  # of the strength that varies along a row
    strengths: np.ndarray  # (points, terms)
    loss_fields: dict[str, np.ndarray]

    @classmethod
    def of(cls, penalty: Penalty | None, loss: Loss) -> Self:
        axes, tables = find_axes(penalty, loss), list(grid_axes(penalty, loss).values())
        flat = np.arange(tables[0].size).reshape(tables[0].shape) if axes else np.zeros(1, int)
        for position, table in enumerate(tables):
            line = np.moveaxis(table, position, 0).reshape(table.shape[position], -1)[:, 0]
            flat = np.take(flat, np.argsort(-line, kind="stable"), axis=position)

        def rank(position: int) -> tuple[bool, bool]:
            axis = axes[position]
            if axis.field != "strength" or axis.term is None or penalty is None:
                return True, True
            return False, penalty._terms[axis.term]._grid_start != "selected"

        along = min(range(len(axes)), key=rank, default=0)
        row_length, flat = flat.shape[along], np.moveaxis(flat, along, -1).ravel()
        values = {axis.key: table.ravel()[flat] for axis, table in zip(axes, tables, strict=True)}
        penalty = substitute(penalty, loss, lambda axis: values[axis.key])[0]
        strengths = np.zeros((len(flat), 0))
        if penalty is not None:
            strengths = np.stack([np.broadcast_to(s, len(flat)) for s in penalty._strengths()], 1)
        loss_fields = {axis.field: values[axis.key] for axis in axes if axis.term is None}
        level = values[axes[along].key] if axes else np.ones(1)
        log_level = np.log(np.maximum(level, np.finfo(float).tiny))
        return cls(flat, row_length, log_level, strengths.astype(np.float64), loss_fields)

    @classmethod
    def single(cls, strengths: np.ndarray) -> Self:
        return cls(np.zeros(1, int), 1, np.zeros(1), strengths[None], {})

    def __len__(self) -> int:
        return len(self.flat)

    def ahead(
        self, place: np.ndarray, most: np.ndarray, stride: int, depth: int, strict: np.ndarray
    ) -> Round:
        """Up to `most` points from each place, within its row. `depth` of them advance at once."""
        offsets = np.arange(stride, dtype=np.int32)[None]
        left = np.where(place < len(self), self.row_length - place % self.row_length, 0)
        count = np.minimum(left, most).astype(np.int32)
        first = np.minimum(place, len(self) - 1)[:, None]
        steps = first + np.minimum(offsets, np.maximum(count[:, None] - 1, 0))

        level = np.asarray(self.log_level)
        last = np.minimum(first + offsets // depth * depth - 1, steps)
        gap = level[np.maximum(last - 1, 0)] - level[last]
        known = (last > steps - steps % self.row_length) & (gap > 0)
        reach = (level[last] - level[steps]) / np.where(known, gap, np.inf)
        # Far beyond the last gap, a straight line is a worse guess than no move at all.
        reach = np.where(reach <= 2 * (steps - last).astype(reach.dtype), reach, 0)

        is_sampled = (steps % CONFIRM_EVERY == CONFIRM_EVERY - 1) | (
            steps + 1 == first + left[:, None]
        )
        confirm = is_sampled | strict[:, None] | (self.row_length <= SHORT_GRID)
        lanes = Lane(
            np.asarray(self.strengths)[steps],
            {name: np.asarray(values)[steps] for name, values in self.loss_fields.items()},
        )
        return Round(lanes, steps.astype(np.int32), count, reach, confirm)
