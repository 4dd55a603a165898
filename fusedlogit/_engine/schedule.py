"""The order in which grid points are solved, and where each starts from."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._losses import Loss
from .._penalties import Penalty
from .axes import find_axes, grid_axes, substitute


class Movement(NamedTuple):
    """What a round did, for each fold."""

    done: np.ndarray  # how many points
    live: np.ndarray  # it had points left
    at_top: np.ndarray  # its first point began a row of the grid
    new_row: np.ndarray  # its next point will begin one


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

    def ahead(self, place: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
        """The next `stride` points from each place, and which are real: a row's last repeats."""
        steps = place[:, None] + np.arange(stride)
        row_end = (place // self.row_length + 1)[:, None] * self.row_length
        return np.minimum(steps, row_end - 1), steps < row_end

    def reach(self, steps: np.ndarray, depth: int) -> np.ndarray:
        """How far to extrapolate from the last two solutions, if `depth` points advance at once."""
        first = steps[:, :1] + np.arange(steps.shape[1]) // depth * depth
        last = np.minimum(first - 1, steps)
        row_start = steps - steps % self.row_length
        stride = self.log_level[np.maximum(last - 1, 0)] - self.log_level[last]
        known = (last > row_start) & (stride > 0)
        reach = (self.log_level[last] - self.log_level[steps]) / np.where(known, stride, np.inf)
        # Far beyond the last stride, a straight line is a worse guess than no move at all.
        return np.where(reach <= 2 * (steps - last), reach, 0)
