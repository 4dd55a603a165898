"""Finding the columns that are linear combinations of earlier ones, as R's `lm` does."""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._matrices.design import evenly_spaced

# Gives the values of some rows and some columns.
Reader = Callable[[Int[np.ndarray, " r"], Int[np.ndarray, " m"]], Float[np.ndarray, "r m"]]

# With more rows and more columns than this, the search would take longer than the fit.
_LARGEST_RANK = 2000
_SAMPLED_ROWS = 1000
# The rounding error of the search itself, on a column of length one.
_SEARCH_ERROR = 1e-13


def find_aliased(
    read: Reader,
    rows: Int[np.ndarray, " r"],
    features: Int[np.ndarray, " m"],
    strata: Int[np.ndarray, " n"] | None,
    precision: float,
) -> Bool[np.ndarray, " m"]:
    """Which of `features` add nothing, on these rows, to the ones before them.

    The model has a free level for each of the `strata`. An intercept is one stratum, and None
    means neither. Only a difference as small as the data's rounding counts as nothing, so that
    near copies, such as the powers of a year, stay in the model.
    """

    def scaled(rows: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _scaled(read(rows, features), None if strata is None else strata[rows], precision)

    aliased = np.zeros(len(features), bool)
    if not 0 < min(len(rows), len(features)) <= _LARGEST_RANK:
        return aliased
    room = len(rows) - (0 if strata is None else len(np.unique(strata[rows])))
    if len(features) <= room:
        # Columns that are independent on some rows are independent on all.
        sample = evenly_spaced(rows, _SAMPLED_ROWS + 4 * len(features))
        block, rounding = scaled(sample, features)
        if np.linalg.eigvalsh(block.T @ block)[0] > max(1e-9, rounding @ rounding):
            return aliased

    def columns() -> Iterator[tuple[np.ndarray, float]]:
        for start in range(0, len(features), len(rows)):
            block, rounding = scaled(rows, features[start : start + len(rows)])
            if len(features) < len(rows):  # R of the QR factors has the same inner products
                block = np.asarray(np.linalg.qr(block, mode="r"))
            yield from zip(block.T, rounding, strict=True)

    aliased[:] = True
    aliased[_independent(columns(), min(len(rows), len(features)), room)] = False
    return aliased


def _scaled(
    block: Float[np.ndarray, "r m"], strata: Int[np.ndarray, " r"] | None, precision: float
) -> tuple[Float[np.ndarray, "r m"], Float[np.ndarray, " m"]]:
    """Centred columns of length one or zero, and how much of that length may be rounding."""
    block = block.astype(float)
    # Dividing by a power of two loses no digits, and keeps the squares from overflowing.
    block = np.ldexp(block, -np.frexp(np.abs(block).max(axis=0))[1])
    size = np.linalg.norm(block, axis=0)
    for stratum in () if strata is None else np.unique(strata):
        inside = strata == stratum
        part = block[inside]
        part -= part[0].copy()  # so that a constant becomes exactly zero
        block[inside] = part - part.mean(axis=0)
    length = np.linalg.norm(block, axis=0)
    length[length == 0] = 1
    return block / length, 4 * precision * size / length + _SEARCH_ERROR


def _independent(
    columns: Iterator[tuple[Float[np.ndarray, " length"], float]], length: int, room: int
) -> list[int]:
    """The positions of at most `room` columns, chosen in order by Gram and Schmidt's method."""
    kept: list[int] = []
    # `axes` is an orthonormal basis of the kept columns. Each axis is a combination of them, and
    # its row of `errors` holds the rounding error that it inherits from each.
    axes, errors = np.zeros((2, length, length))
    for position, (column, rounding) in enumerate(columns):
        if (count := len(kept)) == room:
            break
        along = axes[:count] @ column
        rest = column - along @ axes[:count]
        rest -= (axes[:count] @ rest) @ axes[:count]  # a second pass removes the first one's error
        error = np.append(-along @ errors[:count, :count], rounding)
        if (distance := np.linalg.norm(rest)) > np.linalg.norm(error):
            axes[count], errors[count, : count + 1] = rest / distance, error / distance
            kept.append(position)
    return kept
