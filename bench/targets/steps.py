"""Steps inside the folds: their cost, and their nested AUC on noise.

python -m bench.targets.steps
"""

import time

import numpy as np
from sklearn.feature_selection import SelectKBest, f_classif

import fusedlogit as fl
from fusedlogit import assess

RUNS, KEPT = 50, 100


def marginal(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return f_classif(X, y)[0] ** -0.5


STEPS = {
    "none": {"penalty": fl.L1()},
    "variance": {"penalty": fl.L1(), "preprocess": fl.TopFeatures(KEPT)},
    "score": {"penalty": fl.L1(), "preprocess": fl.TopFeatures(KEPT, by="score")},
    "adaptive": {"penalty": fl.L1(weights="adaptive")},
    "SelectKBest": {"penalty": fl.L1(), "preprocess": SelectKBest(k=KEPT)},
    "function": {"penalty": fl.L1(weights=marginal)},
}


def seconds(n: int, p: int, step: dict) -> float:
    """The median of three runs, after one that compiles."""
    rng, times = np.random.default_rng(0), []
    X = rng.normal(size=(n, p)) * rng.uniform(0.5, 2, p) + rng.normal(size=(n, 1)) / 2
    y = X[:, :5].sum(axis=1) / 2 + rng.logistic(size=n) > 0
    for _ in range(4):
        start = time.perf_counter()
        fl.cross_validate(X, y, **step)
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def on_noise(step: dict) -> float:
    tables = (np.random.default_rng(seed).normal(size=(60, 1000)) for seed in range(RUNS))
    y = np.arange(60) % 2
    return float(
        np.mean([assess.nested_cross_validate(X, y, metric="auc", **step).mean for X in tables])
    )


if __name__ == "__main__":
    for name, step in STEPS.items():
        print(f"{name}: {seconds(450, 20_000, step):.2f} s, AUC {on_noise(step):.3f}", flush=True)
