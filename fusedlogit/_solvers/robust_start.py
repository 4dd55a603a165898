"""The rows on which a non-convex loss's pilot fit is made: those nearest the centre.

Outlying rows drag a fit from zero into a collapsed minimum, which may even have the lower loss.
These functions run in NumPy for the engine and in JAX for `solve`.
"""

from typing import Any

import numpy as np

from .._parts import namespace

# The pilot is only a start, and stopping early keeps it finite if its rows can be separated.
PILOT_TOL = 1e-3
_KEPT = 0.75
_KEPT_OF_EACH_CLASS = 0.5
_MOST_SAMPLED = 128


def sample_rows(rows: np.ndarray) -> np.ndarray:
    """Evenly spaced rows, enough to place the centre."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_SAMPLED)).astype(int)]


def squared_distances(block: Any, sample: np.ndarray, weights: Any) -> Any:
    """Each row's distance from the columns' medians, in units of their median deviations."""
    xp = namespace(block, weights)
    counted = weights[sample] > 0

    def median(values: Any) -> Any:
        return xp.sort(xp.where(counted, values, xp.inf), axis=1)[:, counted.sum() // 2, None]

    centred = block - median(block[:, sample])
    deviations = xp.abs(centred[:, sample])
    spread = median(deviations)
    # In a mostly constant column the median deviation is zero, and says nothing.
    largest = xp.max(xp.where(counted, deviations, 0), axis=1, keepdims=True)
    spread = xp.where(spread > 0, spread, xp.where(largest > 0, largest, xp.inf))
    return xp.sum((centred / spread) ** 2, axis=0)


def central_weights(distances: Any, y: Any, weights: Any) -> Any:
    """`weights`, with zeros for the most distant quarter; no class loses more than half."""
    xp = namespace(distances, y, weights)
    order = xp.argsort(distances)

    def radius(weights: Any, share: float) -> Any:
        running = xp.cumsum(weights[order])
        return distances[order[xp.argmax(running >= share * running[-1])]]

    by_class = [radius(xp.where((y > 0.5) == c, weights, 0), _KEPT_OF_EACH_CLASS) for c in (0, 1)]
    limit = xp.maximum(radius(weights, _KEPT), xp.where(y > 0.5, by_class[1], by_class[0]))
    return xp.where(distances <= limit, weights, 0)
