"""Points of a grid: the loss at each, and the choice of the best."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool

from fusedlogit._engine.axes import at_point, grid_shape
from fusedlogit._errors import InputError
from fusedlogit._losses import Loss
from fusedlogit._solvers import Status

Index = tuple[int, ...]

# Scores this close, relative to the best, differ only by the order in which they were summed.
_TIE = 1e-12


def losses_by_point(loss: Loss) -> list[Loss]:
    """The loss at each point of its own axes. They come last, so flat points cycle through it."""
    shape = grid_shape(None, loss)
    return [at_point(None, loss, index)[1] for index in np.ndindex(shape)] if shape else [loss]


def preferring_finite(allowed: Bool[np.ndarray, "*grid"], status: np.ndarray) -> np.ndarray:
    """The allowed points whose fits have a finite optimum; all of them, if none has one."""
    finite = allowed & ~np.isin(status, (Status.SEPARATED, Status.NOT_FINITE))
    return finite if finite.any() else allowed


def lowest(scores: np.ndarray, grid: Mapping[str, np.ndarray], what: str) -> Index:
    """The point with the lowest score. Among ties, the one with the strongest penalty."""
    if not grid:
        return ()
    usable = scores < np.inf
    if not usable.any():
        raise InputError(
            f"No grid point has a finite {what}, so none is best. Check the fits' status, and "
            "try stronger penalties."
        )
    best = scores[usable].min()
    slack = _TIE * abs(best) if np.isfinite(best) else 0.0
    return strongest(scores <= best + slack, grid)


def strongest(candidates: np.ndarray, grid: Mapping[str, np.ndarray]) -> Index:
    """The candidate with the largest values, comparing the first axis first."""
    last = np.lexsort([values[candidates] for values in reversed(list(grid.values()))])[-1]
    return tuple(np.argwhere(candidates)[last].tolist())


def public_index(index: Index) -> int | Index:
    """A plain integer when the grid has one axis."""
    return index[0] if len(index) == 1 else index
