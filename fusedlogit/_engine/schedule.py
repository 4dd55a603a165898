"""The order in which grid points are solved, and where each starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from .._losses import Loss
from .._parts import Numbers, namespace
from .._penalties import Penalty
from .._problem.problem import Lane
from .axes import find_axes, grid_axes, substitute
from .strategy import CONFIRM_EVERY, SHORT_GRID


class Round(NamedTuple):
    """Each fold's next points. Only the first `due` count; the others repeat the last."""

    lanes: Lane
    steps: Int[Numbers, "G T"]  # the places in the solving order
    due: Int[Numbers, " G"]
    reach: Float[Numbers, "G T"]  # how far to extrapolate from the last two solutions
    confirm: Bool[Numbers, "G T"]

    def for_pilot(self) -> Self:
        return self._replace(
            lanes=self.lanes._replace(loss_fields={}), confirm=self.confirm & False
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Points:
    """The grid in solving order: rows that each run down one strength, from strong to weak."""

    flat: Numbers  # each point's index in the user's grid
    row_length: int = field(metadata={"static": True})
    log_level: Numbers  # of the strength that varies along a row
    strengths: Float[Numbers, "points terms"]
    loss_fields: dict[str, Numbers]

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
        strengths, loss_fields, _ = lanes_at(penalty, loss, values, len(flat))
        level = values[axes[along].key] if axes else np.ones(1)
        return cls(flat, row_length, _logarithm(level), strengths.astype(np.float64), loss_fields)

    @classmethod
    def along(cls, level: Float[jax.Array, " points"], lanes: Lane, is_sorted: bool) -> Self:
        """One row, in a program."""
        flat = np.arange(len(level), dtype=np.int32) if is_sorted else (-level).argsort()
        level, lanes = (
            (level, lanes) if is_sorted else jax.tree.map(lambda x: x[flat], (level, lanes))
        )
        return cls(flat, len(flat), _logarithm(level), lanes.strengths, lanes.loss_fields)

    @classmethod
    def single(cls, strengths: np.ndarray) -> Self:
        return cls(np.zeros(1, int), 1, np.zeros(1), strengths[None], {})

    def __len__(self) -> int:
        return len(self.flat)

    def ahead(
        self, place: Numbers, most: Numbers, stride: int, depth: int, strict: Numbers
    ) -> Round:
        """Up to `most` points from each place, within its row. `depth` of them advance at once."""
        xp, offsets = namespace(place), np.arange(stride, dtype=np.int32)[None]
        left = xp.where(place < len(self), self.row_length - place % self.row_length, 0)
        count = xp.minimum(left, most).astype(np.int32)
        first = xp.minimum(place, len(self) - 1)[:, None]
        steps = first + xp.minimum(offsets, xp.maximum(count[:, None] - 1, 0))

        level = xp.asarray(self.log_level)
        last = xp.minimum(first + offsets // depth * depth - 1, steps)
        gap = level[xp.maximum(last - 1, 0)] - level[last]
        known = (last > steps - steps % self.row_length) & (gap > 0)
        reach = (level[last] - level[steps]) / xp.where(known, gap, np.inf)
        # Far beyond the last gap, a straight line is a worse guess than no move at all.
        reach = xp.where(reach <= 2 * (steps - last).astype(reach.dtype), reach, 0)

        is_sampled = (steps % CONFIRM_EVERY == CONFIRM_EVERY - 1) | (
            steps + 1 == first + left[:, None]
        )
        confirm = is_sampled | strict[:, None] | (self.row_length <= SHORT_GRID)
        lanes = Lane(
            xp.asarray(self.strengths)[steps],
            {name: xp.asarray(values)[steps] for name, values in self.loss_fields.items()},
        )
        return Round(lanes, steps.astype(np.int32), count, reach, confirm)


def lanes_at(
    penalty: Penalty | None, loss: Loss, values: Mapping[str, Numbers], count: int
) -> Lane:
    """So many points, from the values of each axis at them."""
    fields = {key.removeprefix("loss."): v for key, v in values.items() if key.startswith("loss.")}
    penalty = substitute(penalty, loss, lambda axis: values[axis.key])[0]
    parts = [] if penalty is None else penalty._strengths()
    xp = namespace(parts)
    columns = [xp.broadcast_to(xp.asarray(part) * 1.0, (count,)) for part in parts]
    return Lane(xp.stack(columns, axis=1) if columns else np.zeros((count, 0)), fields)


def _logarithm(level: Numbers) -> Numbers:
    xp = namespace(level)
    return xp.log(xp.maximum(level, np.finfo(level.dtype).tiny))
