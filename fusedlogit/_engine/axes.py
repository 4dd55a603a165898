"""The axes of a grid: which fields of the penalty and the loss vary, and their values."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._grid import FIRST_SIZE, FURTHER_SIZE, Grid
from .._losses import Loss
from .._parts import namespace
from .._penalties import Penalty
from .._penalties.arguments import Strength


class Axis(NamedTuple):
    """A field that holds a Grid, or a strength that was left out."""

    key: str
    term: int | None  # position in the sum; None for the loss
    field: str
    grid: Grid | None


def term_keys(penalty: Penalty | None) -> list[str]:
    """A name for each summand and its block, numbered from the second of a kind."""
    seen: Counter[str] = Counter()
    keys = []
    for term in penalty._terms if penalty is not None else ():
        key = term._key if term._block is None else f"{term._key}_{term._block}"
        seen[key] += 1
        keys.append(key if seen[key] == 1 else f"{key}_{seen[key]}")
    return keys


def find_axes(penalty: Penalty | None, loss: Loss) -> list[Axis]:
    """The axes in the order written, the loss's last."""
    terms = penalty._terms if penalty is not None else ()
    axes = [
        Axis(f"{key}.{field}", position, field, value)
        for position, (key, term) in enumerate(zip(term_keys(penalty), terms, strict=True))
        for field, value in term._axes().items()
        if value is None or isinstance(value, Grid)
    ]
    grids = {field: value for field, value in loss._arguments().items() if isinstance(value, Grid)}
    return axes + [Axis(f"loss.{field}", None, field, grid) for field, grid in grids.items()]


def axis_sizes(penalty: Penalty | None, loss: Loss) -> list[int]:
    axes = find_axes(penalty, loss)
    first_open = next((axis for axis in axes if axis.grid is None), None)

    def size(position: int, axis: Axis) -> int:
        if axis.grid is None:
            return FIRST_SIZE if axis is first_open else FURTHER_SIZE
        is_table = axis.grid.values is not None and isinstance(axis.grid.values[0], tuple)
        return np.shape(axis.grid.values or ())[position] if is_table else axis.grid.size

    return [size(position, axis) for position, axis in enumerate(axes)]


def substitute(
    penalty: Penalty | None, loss: Loss, value: Callable[[Axis], Strength]
) -> tuple[Penalty | None, Loss]:
    """Put `value(axis)` in the place of every axis."""
    terms = list(penalty._terms) if penalty is not None else []
    for axis in find_axes(penalty, loss):
        change = {axis.field: value(axis)}
        if axis.term is None:
            loss = loss._replace(**change)
        else:
            terms[axis.term] = terms[axis.term]._replace(**change)
    return (None if penalty is None else penalty._with_terms(terms)), loss


def at_largest(loss: Loss) -> Loss:
    """With the largest value in the place of any Grid."""

    def largest(axis: Axis) -> Strength:
        assert axis.grid is not None
        return namespace(axis.grid.values).asarray(axis.grid.values).max() * 1.0

    return substitute(None, loss, largest)[1]


def grid_axes(penalty: Penalty | None, loss: Loss) -> dict[str, np.ndarray]:
    """The value of every axis at every point, once all grids are explicit."""
    axes = find_axes(penalty, loss)
    tables = []
    for position, axis in enumerate(axes):
        assert axis.grid is not None
        values = np.array(axis.grid.values)
        if values.ndim < len(axes):
            values = values.reshape([-1 if i == position else 1 for i in range(len(axes))])
        tables.append(values)
    full = np.broadcast_arrays(*tables)
    return {axis.key: table.copy() for axis, table in zip(axes, full, strict=True)}


def cut(penalty: Penalty, loss: Loss, position: int, kept: np.ndarray) -> Penalty | None:
    """The penalty with only some values of one of its axes."""
    axes = find_axes(penalty, loss)

    def grid(axis: Axis) -> Grid | None:
        values, is_own = np.array(axis.grid and axis.grid.values), axis.key == axes[position].key
        if values.ndim > 1:
            values = np.compress(kept, values, position)
            return Grid._table(values, values.shape[[a.key for a in axes].index(axis.key)])
        return Grid(values[kept]) if is_own else axis.grid

    return substitute(penalty, loss, grid)[0]


def grid_shape(penalty: Penalty | None, loss: Loss) -> tuple[int, ...]:
    return next((values.shape for values in grid_axes(penalty, loss).values()), ())


def at_point(
    penalty: Penalty | None, loss: Loss, index: tuple[int, ...]
) -> tuple[Penalty | None, Loss]:
    """The penalty and the loss with numbers in place of their grids."""
    values = grid_axes(penalty, loss)
    return substitute(penalty, loss, lambda axis: float(values[axis.key][index]))
