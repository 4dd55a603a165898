"""The strengths between which a quadratic penalty takes the degrees of freedom from none to all.

With `C` the covariance of the columns and `Q` the penalty's matrix, the degrees of freedom are
about `tr(C·Q⁺)/λ` for large λ. They are nearly all there once `λ·Q` is far below `C` in the
roughest directions. Both traces are estimated from a few random residuals.
"""

import numpy as np

from .._errors import InputError
from .._matrices.design import fetch
from .._penalties import Penalty
from .._problem.problem import Fold
from .task import Task

_PROBES = 16
_FEWEST = 0.1
_FAR_BELOW = 1e-3


def ridge_range(task: Task, fold: Fold, penalty: Penalty, position: int) -> tuple[float, float]:
    """The largest and smallest strength for one summand of the penalty."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import splu

    summands = penalty._terms[:position]
    last = sum(len(term._lower(task.layout)) for term in (*summands, penalty._terms[position])) - 1
    term = task.terms.terms[last]
    # A user's penalty that never empties the model is taken for a ridge.
    matrix = term.matrix() if term.stage is None else sparse.diags_array(term.confines() * 1.0)
    matrix = sparse.csc_array(matrix)
    tied = np.flatnonzero(matrix.diagonal() > 0)
    matrix = matrix[tied][:, tied]
    samples = _covariance_samples(task, fold)[:, tied]
    if term.couples and len(tied):
        labels = connected_components(matrix)[1]
        levels = np.stack([np.bincount(labels, row) / np.bincount(labels) for row in samples])
        samples = samples - levels[:, labels]
    if not samples.any():
        raise InputError(
            f"No strength of {type(penalty._terms[position]).__name__} changes the fit, so there "
            "is no grid to choose: its columns are constant, unpenalized or without neighbours."
        )

    diagonal = matrix.diagonal()
    factor = splu(sparse.csc_array(matrix + sparse.diags_array(1e-12 * diagonal)))
    total = np.sum(samples.T * factor.solve(samples.T)) / _PROBES
    highest = np.mean((matrix @ samples.T) ** 2, axis=1) / diagonal**3
    highest = np.sort(highest[highest > 0])[::-1]
    rank = min(np.count_nonzero(fold.weights[0]), len(highest), task.design.p)
    smallest = min(highest[rank - 1], np.mean(highest)) * len(highest) / rank
    curvature = float(fold.units.curvature[0])
    return curvature * total / _FEWEST, curvature * smallest * _FAR_BELOW


def _covariance_samples(task: Task, fold: Fold) -> np.ndarray:
    """Random vectors over the slots whose covariance is that of the scaled columns."""
    center, scale, variance = fold.scaling
    shares, used = fold.weights[0] / fold.weights[0].sum(), fold.weights[0] > 0
    residuals = np.zeros((_PROBES, len(shares)), task.dtype)
    signs = np.random.default_rng(0).choice([-1, 1], (_PROBES, used.sum()))
    residuals[:, used] = signs * np.sqrt(shares[used])
    products = fetch(task.design.product(residuals)).astype(np.float64)
    return (products - products[:, -1:] * center) / scale * (variance > 0)
