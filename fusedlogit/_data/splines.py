"""B-splines beyond the training range, where a cubic's growth would be an artefact."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

SplineBasis = Callable[[Float[np.ndarray, " n"]], Float[np.ndarray, "n k"]]

_STEP = 1e-6  # of the range


def continued_linearly(
    basis: SplineBasis, x: Float[np.ndarray, " n"], low: float, high: float
) -> Float[np.ndarray, "n k"]:
    """The basis between `low` and `high`, and beyond them its tangent at the nearer one."""
    values = basis(np.clip(x, low, high))
    for end, inward in ((low, 1), (high, -1)):
        if high > low and (is_beyond := inward * (x - end) < 0).any():
            # The slope comes from points inside alone, as tied knots make a jump at the very end.
            step = inward * _STEP * (high - low)
            first, second, third = basis(end + step * np.arange(1, 4))
            slope = (8 * (second - first) - 3 * (third - first)) / (2 * step)
            values[is_beyond] += np.outer(x[is_beyond] - end, slope)
    return values
