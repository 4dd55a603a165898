"""An unpenalized fit of a few columns, and the standard errors of its coefficients."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Dataset
from fusedlogit._families import family_of
from fusedlogit._families.quadratic import Expand, Quadratic
from fusedlogit.assess._variance import Optimum, variance_of

_STEPS, _HALVINGS = 50, 30
# Newton's method has converged when it moves no η by more. Under separation it moves one by 1.
_SETTLED = 1e-7
# Among columns of unit length, a singular value below this is a linear dependence.
_DEPENDENT = 1e-7


class Wald(NamedTuple):
    """For each column, and each class but the first.

    `se` is infinite if other columns imply this one, or if it rests on a single row or group.
    """

    estimate: Float[np.ndarray, "m *classes"]
    se: Float[np.ndarray, "m *classes"]
    df: float  # of Student's t; infinite for the normal distribution
    method: str


def wald(
    dataset: Dataset,
    rows: Int[np.ndarray, " n"],
    columns: Float[np.ndarray, "n m"],
    start: Float[np.ndarray, "n *classes"],
) -> Wald | None:
    """Fit these rows, from near the predictor `start`. None if there is no finite optimum."""
    y, weights, loss = dataset.y[rows], dataset.weights[rows], dataset.loss
    offset = np.zeros_like(start) if dataset.offset is None else dataset.offset[rows]
    basis, to_coef, is_known = _orthonormal(dataset, rows, columns)
    per_column = start.shape[1] - 1 if start.ndim == 2 else 1
    shape = (basis.shape[1], per_column) if start.ndim == 2 else (basis.shape[1],)

    def predictor(theta: np.ndarray) -> np.ndarray:
        eta = basis @ theta.reshape(shape)
        return eta if eta.ndim == 1 else np.pad(eta, ((0, 0), (1, 0)))

    near = start - offset if start.ndim == 1 else (start - offset)[:, 1:] - (start - offset)[:, :1]
    expand = family_of(loss).in_columns(basis, y, weights)
    # Only under the identity link has η the response's unit, and with it the response's rounding.
    scale = np.ptp(y) + 1e-7 * np.abs(y).max() if loss._response == "real" else 1.0
    with np.errstate(all="ignore"):
        found = newton(
            lambda theta: expand(offset + predictor(theta)),
            (basis.T @ near).ravel() / len(rows),
            weights,
            _SETTLED * scale,
        )
    if found is None:
        return None
    theta, at = found
    to_all = np.kron(to_coef, np.eye(per_column))
    variance = variance_of(Optimum(dataset, rows, basis, offset + predictor(theta), at, to_all))
    if variance is None:
        return None
    estimate = to_coef @ theta.reshape(shape)
    se = np.sqrt(np.maximum(variance.values, 0)).reshape(-1, per_column)
    se = np.where(is_known[:, None], se, np.inf).reshape(estimate.shape)
    return Wald(estimate, se, float(variance.df), variance.method)


def _orthonormal(
    dataset: Dataset, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A basis with any intercept, the map back to the columns, and which are identified."""
    has_level = dataset.intercept and dataset.loss._has_intercept
    size = np.sqrt(np.sum(columns**2, axis=0))
    if has_level or not dataset.loss._has_intercept:
        strata = getattr(dataset.y, "strata", None)
        codes = np.zeros(len(rows), int) if strata is None else strata[rows]
        means = np.zeros((codes.max() + 1, columns.shape[1]))
        np.add.at(means, codes, columns)
        columns = columns - (means / np.maximum(np.bincount(codes), 1)[:, None])[codes]
    length = np.sqrt(np.sum(columns**2, axis=0))
    length = np.where(length > 1e-13 * size, length, np.inf)
    left, values, right = np.linalg.svd(columns / length, full_matrices=False)
    kept, root = values > _DEPENDENT, np.sqrt(len(rows))
    basis, to_coef = left[:, kept] * root, right[kept].T / values[kept] * root / length[:, None]
    if has_level:
        basis, to_coef = np.c_[basis, np.ones(len(rows))], np.pad(to_coef, ((0, 0), (0, 1)))
    return basis, to_coef, np.sum(right[kept] ** 2, axis=0) > 1 - 1e-8


def newton(
    expand: Expand, theta: np.ndarray, weights: np.ndarray, settled: float
) -> tuple[np.ndarray, Quadratic] | None:
    at = expand(theta)
    for _ in range(_STEPS):
        if not (np.isfinite(at.value) and np.isfinite(at.hessian).all()):
            return None
        values, vectors = np.linalg.eigh(at.hessian)
        floor = 1e-12 * max(values.max(initial=0), weights.sum())
        # Where L2E curves downward, the size of its curvature still gives a descent.
        step = vectors @ (weights @ at.scores @ vectors / np.maximum(np.abs(values), floor))
        if np.abs(step).max(initial=0) <= settled:
            return (theta - step, at) if (values > floor).all() else None
        for _ in range(_HALVINGS):
            trial = expand(theta - step)
            if trial.value <= at.value + 1e-12 * abs(at.value):
                break
            step = step / 2
        else:
            return None
        theta, at = theta - step, trial
    return None
