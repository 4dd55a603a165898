"""The rows on which a non-convex loss's pilot fit is made: those nearest the centre.

Outlying rows drag a fit from zero into a collapsed minimum, which may even have the lower loss.
These functions run in NumPy for the engine and in JAX for `solve`.
"""

import numpy as np

from .._parts import Numbers, namespace
from .._runtime.selecting import quantile

# The pilot is only a start, and stopping early keeps it finite if its rows can be separated.
PILOT_TOL = 1e-3
_KEPT = 0.75
_KEPT_OF_EACH_CLASS = 0.5
# So many rows are enough to place the centre.
ROWS_FOR_CENTRE = 128


def squared_distances(block: Numbers, sample: np.ndarray, weights: Numbers) -> Numbers:
    """Each row's distance from the columns' medians, in units of their median deviations."""
    xp = namespace(block, weights)
    counted = weights[sample] > 0

    def median(values: Numbers) -> Numbers:
        if xp is np:
            return np.partition(values[:, counted], counted.sum() // 2)[:, counted.sum() // 2, None]
        return _quantile(values, counted[None], counted.sum() // 2 + 1)[:, None]

    centred = block - median(block[:, sample])
    deviations = xp.abs(centred[:, sample])
    spread = median(deviations)
    # In a mostly constant column the median deviation is zero, and says nothing.
    largest = xp.max(xp.where(counted[None], deviations, 0), axis=1, keepdims=True)
    spread = xp.where(spread > 0, spread, xp.where(largest > 0, largest, xp.inf))
    centred /= spread
    return xp.einsum("ji,ji->i", centred, centred)


def central_weights(distances: Numbers, y: Numbers, weights: Numbers) -> Numbers:
    """`weights`, with zeros for the most distant quarter; no class loses more than half."""
    xp = namespace(distances, y, weights)

    def radius(weights: Numbers, share: float) -> Numbers:
        if xp is not np:
            return _quantile(distances, weights, share * weights.sum())
        order = np.argsort(distances)
        running = xp.cumsum(weights[order])
        return distances[order[xp.argmax(running >= share * running[-1])]]

    by_class = [radius(xp.where((y > 0.5) == c, weights, 0), _KEPT_OF_EACH_CLASS) for c in (0, 1)]
    limit = xp.maximum(radius(weights, _KEPT), xp.where(y > 0.5, by_class[1], by_class[0]))
    return xp.where(distances <= limit, weights, 0)


def _quantile(values: Numbers, weights: Numbers, mass: Numbers) -> Numbers:
    """To five digits."""
    weights, mass = weights.astype(np.float32), mass.astype(np.float32)
    return quantile(values, weights, mass * (1 - 1e-6), bits=24)
