"""The objective by which every tool is judged, in NumPy alone."""

import numpy as np

from bench.cases import Case


def objective(case: Case, strength: float, coef: np.ndarray, intercept: np.ndarray) -> float:
    """The mean loss plus the penalty, for `coef` of shape (p, K), with K = 1 unless multinomial."""
    used = np.flatnonzero(coef.any(axis=1))
    eta = case.X[:, used] @ coef[used] + intercept
    return float(_row_losses(case, eta).mean() + _penalty(case, strength, coef))


def stationarity(case: Case, strength: float, coef: np.ndarray, intercept: np.ndarray) -> float:
    """The largest violation of the first-order conditions, for MCP or overlapping sets.

    With g the negative gradient of the loss, MCP needs g = sign(β)·max(λ − |β|/γ, 0), and |g| ≤ λ
    at zero. The latent norm Ω needs ‖g_set‖ ≤ λ·√size for every set, and g·β = λ·Ω(β).
    """
    beta = coef[:, 0]
    eta = case.X @ beta + intercept
    mean = {"gaussian": eta, "logistic": (1 + np.tanh(eta / 2)) / 2}[case.loss]
    g = case.X.T @ (case.y - mean) / len(eta)
    if case.gamma:
        slope = np.sign(beta) * np.maximum(strength - np.abs(beta) / case.gamma, 0)
        violations = np.where(beta == 0, np.abs(g) - strength, np.abs(g - slope))
    else:
        owner, feature = case.members.T
        excess = np.sqrt(np.bincount(owner, g[feature] ** 2) / np.bincount(owner)) - strength
        violations = np.append(excess, abs(g @ beta - strength * _latent_norm(case, beta)))
    return float(max(violations.max(), abs((case.y - mean).mean())))


def _penalty(case: Case, strength: float, coef: np.ndarray) -> float:
    norms = np.sqrt(coef.shape[1] * (coef**2).sum(axis=1))  # |coef| when K = 1
    if case.gamma:
        capped = np.minimum(norms, case.gamma * strength)
        return (strength * capped - capped**2 / (2 * case.gamma)).sum()
    if len(case.members):
        return strength * _latent_norm(case, coef[:, 0])
    jumps = np.abs(coef[case.edges[:, 0]] - coef[case.edges[:, 1]]).sum()
    ridge = (coef**2).sum() / 2
    return strength * (case.l1_ratio * norms.sum() + (1 - case.l1_ratio) * ridge + jumps)


def _latent_norm(case: Case, beta: np.ndarray) -> float:
    """min Σ √size·‖v_set‖ over Σ v_set = β, from above, by reweighted least squares.

    Only the sets in which no coefficient is zero take part, as at a solution.
    """
    owner, feature = case.members.T
    weights = np.sqrt(np.bincount(owner))
    whole = np.bincount(owner, beta[feature] == 0)[owner] == 0
    owner, feature = owner[whole], feature[whole]
    if len(np.unique(feature)) < np.count_nonzero(beta):
        return np.inf
    norms, value = np.ones(len(weights)), np.inf
    for _ in range(10_000):
        share = (norms / weights)[owner]
        parts = beta[feature] * share / np.bincount(feature, share)[feature]
        norms = np.sqrt(np.bincount(owner, parts**2, len(weights)))
        previous, value = value, weights @ norms
        if previous - value <= 1e-15 * value:
            break
    return value


def _row_losses(case: Case, eta: np.ndarray) -> np.ndarray:
    y, first = case.y, eta[:, 0]
    if case.loss == "logistic":
        return np.logaddexp(0, first) - y * first
    if case.loss == "gaussian":
        return (y - first) ** 2 / 2
    if case.loss == "multinomial":
        return np.logaddexp.reduce(eta, axis=1) - eta[np.arange(len(y)), y]
    if case.loss == "poisson":
        return np.exp(first) - y * first
    strata, log_risk = case.strata if len(case.strata) else np.zeros(len(y)), np.empty(len(y))
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        rows = rows[np.argsort(-y[rows])]
        last_tied = np.searchsorted(-y[rows], -y[rows], side="right") - 1
        log_risk[rows] = np.logaddexp.accumulate(first[rows])[last_tied]
    return case.event * (log_risk - first)
