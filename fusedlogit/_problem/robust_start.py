"""The rows on which a non-convex loss's pilot fit is made: those nearest the centre, apart from
any cluster that lies on the wrong side (`clusters.py`).

Outlying rows drag a fit from zero into a collapsed minimum, which may even have the lower loss.
These functions run in NumPy for the engine and in JAX for `solve`.
"""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Float

from .._parts import Numbers, by_rows, namespace
from .._runtime.selecting import quantile
from .clusters import Members, OverBlocks, suspects

# The pilot is only a start, and stopping early keeps it finite if its rows can be separated.
PILOT_TOL = 1e-3
_KEPT = 0.75
_KEPT_OF_EACH_CLASS = 0.5
# So many rows are enough to place the centre.
ROWS_FOR_CENTRE = 128


def pilot_weights(
    over_blocks: OverBlocks,
    samples: Sequence[np.ndarray],
    y: Numbers,
    weights: Float[Numbers, "G n"],
) -> Float[Numbers, "G n"]:
    """Each fold's weights, with zeros outside its central rows. Its sample places the centre."""
    xp = namespace(y, weights)
    members = (y.T if y.ndim == 2 else xp.stack([y <= 0.5, y > 0.5])).astype(weights.dtype)

    def of_block(block: Numbers) -> Numbers:
        pairs = zip(samples, weights, strict=True)
        return xp.stack([_squared_distances(block, sample, own) for sample, own in pairs])

    def central(weights: Numbers) -> Numbers:
        return by_rows(lambda *of_fold: _central(members, *of_fold), distances, weights)

    distances = over_blocks(of_block)
    return central(xp.where(suspects(over_blocks, members, central(weights), weights), 0, weights))


def _squared_distances(block: Numbers, sample: np.ndarray, weights: Numbers) -> Numbers:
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


def _central(members: Members, distances: Numbers, weights: Numbers) -> Numbers:
    """`weights`, with zeros for the most distant quarter; no class loses more than half."""
    xp = namespace(distances, members, weights)

    def radius(weights: Numbers, share: float) -> Numbers:
        if xp is not np:
            return _quantile(distances, weights, share * weights.sum())
        order = np.argsort(distances)
        running = xp.cumsum(weights[order])
        return distances[order[xp.argmax(running >= share * running[-1])]]

    def of_class(flags: Numbers) -> Numbers:
        return xp.where(
            flags > 0.5, radius(xp.where(flags > 0.5, weights, 0), _KEPT_OF_EACH_CLASS), 0
        )

    by_class = by_rows(of_class, members) if xp is np else jax.vmap(of_class)(members)
    limit = xp.maximum(radius(weights, _KEPT), by_class.max(axis=0))
    return xp.where(distances <= limit, weights, 0)


def _quantile(values: Numbers, weights: Numbers, mass: Numbers) -> Numbers:
    """To five digits."""
    weights, mass = weights.astype(np.float32), mass.astype(np.float32)
    return quantile(values, weights, mass * (1 - 1e-6), bits=24)
