"""Whether float32 data can be solved in float32.

Along a direction of curvature σ, a residual `r` leaves an error of `r²/σ` in the objective. float32
can show no residual much below 2e-5, which is too coarse once the columns are nearly collinear.
Such data are solved in float64, as integers are. A sample of `X` tells which data those are.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from .._data import Dataset
from .._matrices.design import evenly_spaced, slices
from .._matrices.matrix import MatrixRows

# The share of a column's variance that the others leave unexplained, `1 − R²`. Above this range
# float32 suffices. Below it the column is an exact combination up to rounding, and no precision
# would gain anything.
_NEARLY_COLLINEAR = (1e-12, 2e-4)
# These bound the cost of the test. Columns are compared in blocks of `_MOST_COLUMNS`.
_MOST_COLUMNS, _SPARE_ROWS, _MOST_WIDE_ROWS = 1000, 200, 250


def precision_for(dataset: Dataset) -> type[np.floating]:
    """The type in which the fits of these data are computed."""
    if dataset.X.dtype != np.float32:
        return np.float64
    if isinstance(dataset.X, MatrixRows):  # its own products are in float32
        return np.float32
    return np.float64 if any(map(_is_nearly_collinear, _samples(dataset))) else np.float32


def _samples(dataset: Dataset) -> Iterator[Float[np.ndarray, "long short"]]:
    """Standardized parts of `X`. Wide data are flat where their rows are nearly dependent, so
    those come transposed."""
    used, features = np.flatnonzero(dataset.weights), np.arange(dataset.X.shape[1])
    is_wide = len(features) >= len(used)
    if is_wide:
        count, blocks = _MOST_WIDE_ROWS, [evenly_spaced(features, _MOST_COLUMNS)]
    else:
        count = min(len(features), _MOST_COLUMNS) + _SPARE_ROWS
        blocks = [features[part] for part in slices(len(features), _MOST_COLUMNS)]
    sample = dataset.rows(evenly_spaced(used, count))
    for block in blocks:
        values = sample.block(np.arange(len(sample.weights)), block).astype(float)
        values = values[:, np.ptp(values, axis=0) > 0]
        values -= values.mean(axis=0) * dataset.intercept
        values /= np.linalg.norm(values, axis=0)
        # Centred rows sum to zero, so one of them says nothing new.
        yield values[1:].T if is_wide else values


def _is_nearly_collinear(values: Float[np.ndarray, "long short"]) -> bool:
    """The squared pivots of a correlation matrix's Cholesky factor are each column's `1 − R²` on
    the columns before it."""
    sizes = np.linalg.norm(values, axis=0)
    values = values[:, sizes > 0] / sizes[sizes > 0]
    (long, short), (low, high) = values.shape, _NEARLY_COLLINEAR
    try:
        factor = np.linalg.cholesky(values.T @ values + low / 10 * np.eye(short))
    except np.linalg.LinAlgError:
        return True
    # Each earlier column explains one row's worth of the variance by chance.
    unexplained = np.diag(factor) ** 2 * long / np.maximum(long - np.arange(short), 1)
    return bool(np.any((low < unexplained) & (unexplained < high)))
