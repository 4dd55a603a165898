"""Takes a large constant out of the response and the offset, and gives it back to the fits.

Left in, it would go to the intercept, whose rounding would then swamp the other coefficients.
"""

from typing import NamedTuple, Self

import numpy as np

from .._losses import Loss
from .._losses.base import Target
from .._parts import Either, namespace
from .batch import Batch, Start

# Up to so many times the spread, a constant costs too few digits to matter.
_HARMLESS = 30


class Origin(NamedTuple):
    response: float | tuple[float, ...] = 0.0  # one for each of several responses
    offset: float = 0.0

    @classmethod
    def of(cls, loss: Loss, y: Target, offset: np.ndarray | None, used: np.ndarray) -> Self:
        """For a model with an intercept."""
        if not isinstance(y, np.ndarray):
            return cls()
        is_shiftable = follows_shifts(loss)
        if y.ndim > 1:
            each = tuple(map(_large_constant, y[used].T)) if is_shiftable else ()
            return cls(each) if any(each) else cls()
        return cls(
            _large_constant(y[used]) if is_shiftable else 0.0,
            0.0 if offset is None else _large_common_part(offset, used),
        )

    def start(self, init: Start) -> Start:
        return init and (init[0], np.asarray(init[1], float) - self.response + self.offset)

    def restore(self, batch: Batch) -> Batch:
        if not any(self):
            return batch
        intercept = batch.intercept.astype(float) + self.response - self.offset
        return batch._replace(intercept=intercept, eta=batch.eta + self.response)


def follows_shifts(loss: Loss) -> bool:
    """Whether adding one number to both `y` and η changes nothing."""
    return loss._response == "real" and loss._has_formulas


def common_part(offset: Either, used: Either) -> Either:
    """The offset nearest to zero, if all have one sign. The median would not do: most rows may
    have a huge offset that rules them out, and the digits of the others would be lost."""
    xp = namespace(offset, used)
    lowest, highest = (xp.where(used, offset, end) for end in (np.inf, -np.inf))
    nearest = xp.minimum(xp.maximum(xp.min(lowest), 0), xp.max(highest))
    return xp.where(xp.isfinite(nearest), nearest, 0)


def _large_common_part(offset: np.ndarray, used: np.ndarray) -> float:
    part = float(common_part(offset, used))
    return part if abs(part) > _HARMLESS else 0.0


def _large_constant(values: np.ndarray) -> float:
    centre = float(np.median(values))
    spread = np.median(np.abs(values - centre)) or 1
    return centre if abs(centre) > _HARMLESS * spread else 0.0
