"""The order in which grid points are solved, and where each starts from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._losses import Loss
from .._penalties import Penalty
from .axes import find_axes, grid_axes, substitute


@dataclass(frozen=True, eq=False)
class Points:
    """The grid in solving order: rows that each run down one strength, from strong to weak."""

    flat: np.ndarray  # each point's index in the user's grid
    row_length: int
    level: np.ndarray  # the strength that varies along a row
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
        return cls(flat, row_length, level, strengths.astype(np.float64), loss_fields)

    def __len__(self) -> int:
        return len(self.flat)


class Round(NamedTuple):
    """One batch of lanes. The first `count` are real; the rest repeat the last of those."""

    count: int
    fold: np.ndarray
    step: np.ndarray  # position in the solving order
    sources: np.ndarray  # into the stores: each fold's origin, the batch before last, the last
    reach: np.ndarray
    fall: np.ndarray  # by what factor the strength falls before this fold's next batch ends


def rounds(points: Points, folds: int, lanes: int) -> Iterator[Round]:
    """Take (point, fold) pairs in order, extrapolating from each fold's last two solutions.

    A row's first points start from the fold's origin, which is the top of the row before.
    """
    total = len(points) * folds
    log_level = np.log(np.maximum(points.level, np.finfo(float).tiny))
    for first in range(0, total, lanes):
        step, fold = np.divmod(np.minimum(np.arange(first, first + lanes), total - 1), folds)
        row_start = step - step % points.row_length
        last = (first - 1 - fold) // folds
        has_last, has_two = last >= row_start, last > row_start
        before = np.where(has_two, last - 1, last)
        sources = np.stack([last, before], axis=1) * folds + fold[:, None] - first + 3 * lanes
        sources = np.where(has_last[:, None], sources, fold[:, None])
        stride = log_level[before] - log_level[last]
        reach = (log_level[last] - log_level[step]) / np.where(
            has_two & (stride > 0), stride, np.inf
        )
        # Far beyond the last stride, a straight line is a worse guess than no move at all.
        reach = np.where(reach <= 2 * (step - last), reach, 0)
        ahead = np.minimum(step + -(-lanes // folds), row_start + points.row_length - 1)
        fall = np.exp(np.minimum(log_level[step] - log_level[ahead], 1))
        yield Round(min(lanes, total - first), fold, step, sources, reach, fall)
