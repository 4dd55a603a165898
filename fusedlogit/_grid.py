"""`Grid`, the marker that turns a strength into an axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError
from ._parts import is_traced

# The number of values for the first strength that is left out, and for each further one.
FIRST_SIZE, FURTHER_SIZE = 100, 7


@dataclass(frozen=True, init=False, repr=False)
class Grid:
    """Several values to try for a strength, an `l1_ratio`, L2E's `w` or a dispersion.

    Each `Grid` in a penalty or a loss is one axis of the result. Axes come in the order written,
    with the loss's last.

    Args:
        values (int or list): The values, which are used as given and in that order. Or a count of
            strengths, which are then log-spaced downward from the largest that matters for the
            data. For `solve_path` the values may be traced.
        min_ratio: With a count, the smallest strength as a share of the largest. For the lasso the
            default is 0.01 on wide data and otherwise 0.001.
        size: The count, by keyword.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> path = fl.path(table, "diagnosis", fl.L1(fl.Grid(3, min_ratio=0.01)))
        >>> path.lambdas.round(4)
        array([0.3837, 0.0384, 0.0038])
    """

    values: tuple[Any, ...] | None
    size: int
    min_ratio: float | None

    def __init__(
        self,
        values: int | Sequence[float] | ArrayLike | None = None,
        min_ratio: float | None = None,
        *,
        size: int | None = None,
    ):
        if size is not None:
            if values is not None or not isinstance(size, int | np.integer):
                raise InputError("A Grid takes either values or a whole-number size.")
            values = size
        if isinstance(values, int | np.integer) and not isinstance(values, bool):
            if values < 1:
                raise InputError(f"A Grid needs at least one value, not {values}.")
            is_ratio = isinstance(min_ratio, Real) and 0 < float(min_ratio) < 1
            if min_ratio is not None and not is_ratio:
                raise InputError(f"min_ratio must lie between 0 and 1, not {min_ratio!r}.")
            self._fill(None, int(values), None if min_ratio is None else float(min_ratio))
            return
        if min_ratio is not None:
            raise InputError("min_ratio goes with a size, as in Grid(30, min_ratio=0.01).")
        if is_traced(values):
            traced = jnp.asarray(values)
            if traced.ndim != 1 or not len(traced):
                raise InputError(f"A traced Grid takes a flat list, not shape {traced.shape}.")
            self._fill(traced, len(traced), None)  # pyright: ignore
            return
        listed = _checked_values(values)
        self._fill(tuple(listed.tolist()), len(listed), None)

    @classmethod
    def _table(cls, values: ArrayLike, size: int | None = None) -> Self:
        """Values that also vary along the other axes, so that they have the whole grid's shape.

        `size` is the length of their own axis, if that is not the first.
        """
        table = np.asarray(values, dtype=np.float64)
        grid = object.__new__(cls)
        grid._fill(_nested_tuple(table), len(table) if size is None else size, None)
        return grid

    def _fill(self, values: tuple[Any, ...] | None, size: int, min_ratio: float | None) -> None:
        vars(self).update(values=values, size=size, min_ratio=min_ratio)  # the class is frozen

    def __repr__(self) -> str:
        if self.values is None:
            ratio = "" if self.min_ratio is None else f", min_ratio={self.min_ratio:g}"
            return f"Grid({self.size}{ratio})"
        if is_traced(self.values):
            return f"Grid(<{self.size} traced values>)"
        values = np.ravel(self.values)
        if len(values) <= 5:
            return f"Grid([{', '.join(f'{value:.4g}' for value in values)}])"
        return f"Grid([{values[0]:.4g}, ..., {values[-1]:.4g}])"


def _nested_tuple(table: np.ndarray) -> tuple[Any, ...]:
    return tuple(table.tolist()) if table.ndim == 1 else tuple(map(_nested_tuple, table))


def _checked_values(values: Any) -> np.ndarray:
    try:
        listed = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"A Grid takes a size or a list of numbers, not {values!r}.") from error
    if listed.ndim != 1 or listed.size == 0:
        raise InputError(
            f"A Grid takes a whole-number size or a flat, non-empty list, not {values!r}."
        )
    bad = np.flatnonzero(~np.isfinite(listed) | (listed < 0))
    if bad.size:
        raise InputError(
            f"Grid value {bad[0]} is {listed[bad[0]]}; values must be finite and not negative."
        )
    return listed
