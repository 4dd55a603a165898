"""A simulated problem for every loss and kind of penalty. It needs only NumPy and the package."""

import numpy as np

import fusedlogit as fl

LOSSES = {
    "logistic": fl.Logistic(),
    "multinomial": fl.Multinomial(n_classes=3),
    "l2e": fl.L2E(),
    "gaussian": fl.Gaussian(),
    "poisson": fl.Poisson(),
    "cox": fl.Cox("efron"),
    "ordinal": fl.Ordinal(3),
    "negative_binomial": fl.NegativeBinomial(),
    "gamma": fl.Gamma(),
    "huber": fl.Huber(),
}


def penalties(strength: float | fl.Grid, p: int) -> dict[str, fl.Penalty]:
    index = np.arange(p)
    return {
        "lasso": fl.L1(strength),
        "ridge": fl.L2(strength),
        "bounded net": fl.ElasticNet(strength) + fl.Bounds(-0.2, 0.5),
        "sparse group": fl.SparseGroup(strength, groups=index // 4),
        "smooth": fl.Smooth(strength, index // 20) + fl.L2(0.05),
        "graph": fl.L1(strength) + fl.Smooth(0.1, edges=np.c_[index, (3 * index + 1) % p]),
        "fused": fl.L1(strength) + fl.Fused(0.02, index // 20),
        "fused graph": fl.L1(strength) + fl.Fused(0.02, edges=np.c_[index, (3 * index + 1) % p]),
        "trend": fl.L1(strength) + fl.Fused(0.02, index // 20, order=2),
        "sets": fl.OverlappingGroup(strength, {j: range(j, j + 6) for j in range(0, p - 6, 4)}),
        "mcp": fl.MCP(strength, 30.0) + fl.L2(0.05),
    }


# Each loss with the lasso, and each other penalty with a loss that it is often used with.
PAIRS = [(loss, "lasso") for loss in LOSSES] + [
    ("cox", "ridge"),
    ("gaussian", "bounded net"),
    ("multinomial", "sparse group"),
    ("logistic", "smooth"),
    ("gaussian", "graph"),
    ("logistic", "fused"),
    ("logistic", "fused graph"),
    ("gaussian", "trend"),
    ("logistic", "sets"),
    ("gaussian", "mcp"),
]


def features(n: int, p: int, dtype: type = np.float64) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n, p), dtype)


def response(loss: str, X: np.ndarray) -> np.ndarray | fl.Surv:
    """From the first ten columns. Survival times have ties, strata and late entry."""
    rng, n = np.random.default_rng(1), len(X)
    signal = np.asarray(X[:, :10], float) @ np.repeat([0.6, -0.6], 5)
    if loss == "cox":
        time = np.ceil(8 * rng.exponential(np.exp(-signal / 2)))
        return fl.Surv(time, rng.random(n) < 0.7, time * rng.random(n) / 2, np.arange(n) % 2)
    if loss in ("poisson", "negative_binomial"):
        return rng.poisson(np.exp(signal / 3)) * 1.0
    noisy = signal + rng.logistic(size=n)
    if loss in ("gaussian", "huber", "gamma"):
        return np.exp(noisy / 3) if loss == "gamma" else noisy
    return np.digitize(noisy, [-1, 1] if loss in ("multinomial", "ordinal") else [0])
