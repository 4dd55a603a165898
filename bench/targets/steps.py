"""Steps inside the folds: their cost, and their nested AUC on noise.

python -m bench.targets.steps
"""

import numpy as np
from sklearn.feature_selection import SelectKBest, f_classif

import fusedlogit as fl
from bench.measure import timed
from bench.targets import Rows, main
from fusedlogit import assess

KEPT = 100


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


def seconds(step: dict, p: int) -> float:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(450, p)) * rng.uniform(0.5, 2, p) + rng.normal(size=(450, 1)) / 2
    y = X[:, :5].sum(axis=1) / 2 + rng.logistic(size=450) > 0
    return timed(lambda: fl.cross_validate(X, y, **step))[0]


def on_noise(step: dict, runs: int) -> float:
    tables = (np.random.default_rng(seed).normal(size=(60, 1000)) for seed in range(runs))
    y = np.arange(60) % 2
    return float(
        np.mean([assess.nested_cross_validate(X, y, metric="auc", **step).mean for X in tables])
    )


def measure(tiny: bool) -> Rows:
    p, runs = (200, 1) if tiny else (20_000, 50)
    return [
        {"Step": name, "Seconds": seconds(step, p), "AUC on noise": on_noise(step, runs)}
        for name, step in STEPS.items()
    ]


if __name__ == "__main__":
    main(measure)
