"""Seeded random jobs of cross-validation. Seeds from 1000 up are for tuning, and are not shown."""

import numpy as np
from scipy.sparse import csc_array

from bench.cases import Case, prepare

PUBLISHED = range(30)
_LOSSES = ("logistic", "gaussian", "cox", "logistic", "poisson", "multinomial")


def job(seed: int) -> tuple[Case, str]:
    """The case, and its description. The losses take turns, and all else is drawn."""
    rng, loss = np.random.default_rng(seed), _LOSSES[seed % len(_LOSSES)]
    classes = int(rng.integers(3, 7)) if loss == "multinomial" else 1
    is_leave_one_out = rng.random() < 0.1
    n = round(_spread(rng, 40, 100 if is_leave_one_out else 4000))
    p = max(round(_spread(rng, 4e4, 1.2e6) / n / classes / (1 + 3 * is_leave_one_out)), 20)
    X, columns = _columns(rng, n, p)
    true = rng.choice(p, min(round(_spread(rng, 3, 100)), p), replace=False)
    eta = X[:, true] @ rng.standard_normal((len(true), classes))
    eta = (eta - eta.mean(axis=0)) / eta.std() * rng.uniform(1, 3)
    y, event, strata = _response(rng, loss, eta)
    l1_ratio = float(rng.choice([1, 1, 1, 0] if classes > 1 else [1, 1, 1, 0.5, 0.1, 0]))
    folds = n if is_leave_one_out else int(rng.choice([5, 10, 10]))
    ratio = 0.01 if p > n else 0.001
    case = prepare(X, y, loss, ratio, event, strata=strata, l1_ratio=l1_ratio, n_folds=folds)
    return case, f"{loss} {n} × {p}, {columns}, l1_ratio {l1_ratio:g}, {folds} folds"


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _columns(rng: np.random.Generator, n: int, p: int) -> tuple[np.ndarray | csc_array, str]:
    kind = rng.choice(["independent", "neighbours", "batch", "sparse"], p=[0.25, 0.3, 0.3, 0.15])
    X, correlation = rng.standard_normal((p, n)), round(rng.uniform(0.3, 0.95), 2)
    if kind == "sparse":
        is_used = rng.random((p, n)) < max(0.05, 5 / n)
        is_used[np.arange(p), rng.integers(n, size=p)] = True
        return csc_array(np.abs(X * is_used).T), "sparse"
    if kind == "batch":
        X = np.sqrt(correlation) * rng.standard_normal(n) + np.sqrt(1 - correlation) * X
    for j in range(1, p if kind == "neighbours" else 0):
        X[j] = correlation * X[j - 1] + np.sqrt(1 - correlation**2) * X[j]
    return X.T, str(kind) + f" {correlation}" * bool(kind != "independent")


def _response(
    rng: np.random.Generator, loss: str, eta: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """The response and, for Cox, the events and strata."""
    n, signal = len(eta), eta[:, 0]
    if loss == "cox":
        death, censoring = rng.exponential(np.exp(-signal / 2)), rng.exponential(2, n)
        count = min(rng.choice([1, 1, 3, 12]), n // 30)
        strata = np.arange(n) % count if count > 1 else None
        return np.minimum(death, censoring), 1.0 * (death <= censoring), strata
    if loss == "multinomial":
        y = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
        y[: 4 * eta.shape[1]] = np.arange(4 * eta.shape[1]) // 4  # every fold trains on every class
    elif loss == "logistic":
        noisy = signal + rng.logistic(size=n)
        y = 1 * (noisy > np.quantile(noisy, 1 - max(rng.choice([0.5, 0.3, 0.1]), 10 / n)))
    elif loss == "poisson":
        y = 1.0 * rng.poisson(np.exp(rng.uniform(0, 2) + signal / 3))
    else:
        y = signal + rng.standard_normal(n)
        y /= y.std()  # glmnet scales the response, which changes its ridge
    return y, None, None
