"""The objective by which every tool is judged, in NumPy alone."""

import numpy as np

from bench.cases import Case


def objective(case: Case, strength: float, coef: np.ndarray, intercept: np.ndarray) -> float:
    """The mean loss plus the penalty, for `coef` of shape (p, K), with K = 1 unless multinomial."""
    used = np.flatnonzero(coef.any(axis=1))
    eta = case.X[:, used] @ coef[used] + intercept
    group_norms = np.sqrt(coef.shape[1] * (coef**2).sum(axis=1))  # |coef| when K = 1
    return float(_row_losses(case, eta).mean() + strength * group_norms.sum())


def _row_losses(case: Case, eta: np.ndarray) -> np.ndarray:
    y, first = case.y, eta[:, 0]
    if case.loss == "logistic":
        return np.logaddexp(0, first) - y * first
    if case.loss == "gaussian":
        return (y - first) ** 2 / 2
    if case.loss == "multinomial":
        return np.logaddexp.reduce(eta, axis=1) - eta[np.arange(len(y)), y]
    at_risk = y[None, :] >= y[:, None]
    return case.event * (np.log(at_risk @ np.exp(first)) - first)
