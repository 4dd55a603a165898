"""What the early end costs: cross-validation of `L1()` with `stop_early=True`, against without.

The cost is the whole grid's best score less the shorter grid's, in standard errors of the former.
`True` applies the default's rule whatever the size of the job. Each kind of curve gets every shape,
for the linear and the logistic loss. Target: never above 0.5.
"""

import itertools
import warnings

import numpy as np

import fusedlogit as fl
from bench.targets import Rows, main

SHAPES = [(100, 30), (400, 100), (1000, 300), (120, 1000), (300, 500)]
# The rule was tuned on lower seeds.
FIRST_SEED = 500


def noise(X, rng):
    return np.zeros(len(X))


def sparse_signal(X, rng):
    return X[:, :5] @ rng.normal(size=5) * rng.uniform(0.2, 1)


def dense_weak_signal(X, rng):
    return X @ rng.normal(size=X.shape[1]) * rng.uniform(0.5, 2) / np.sqrt(X.shape[1])


def near_copies(X, rng):
    """Pairs whose difference is all that matters, beside a plain effect of some size."""
    pairs, gap = rng.integers(1, 4), 10 ** rng.uniform(-2.3, -0.5)
    hidden = rng.normal(size=(len(X), pairs))
    X[:, pairs : 2 * pairs] = X[:, :pairs] + gap * hidden
    return hidden.sum(axis=1) * rng.uniform(0.5, 3) + X[:, -1] * rng.choice([0, 0.5, 1.5])


def batch_effect(X, rng):
    """Batches shift every column, which hides the few that matter until others correct for it."""
    signal, batch = X[:, :3].sum(axis=1) * rng.uniform(0.5, 1.5), rng.integers(4, size=len(X))
    X += 10 ** rng.uniform(0, 1.3) * rng.normal(size=(4, X.shape[1]))[batch]
    return signal


# Each kind, and its number of seeds.
KINDS = {noise: 6, sparse_signal: 8, dense_weak_signal: 8, near_copies: 20, batch_effect: 8}


def compare(kind, shape: tuple[int, int], loss: str, seed: int) -> tuple[float, float]:
    """The cost, and the share of the grid that was kept."""
    rng = np.random.default_rng([seed, *shape, loss == "logistic"])
    X = rng.normal(size=shape)
    eta = kind(X, rng)
    y = eta + rng.normal(size=len(X)) if loss == "gaussian" else eta > rng.logistic(size=len(X))
    short = fl.cross_validate(X, y, fl.L1(), loss=loss, stop_early=True)
    if len(short.mean) == 100:
        return 0.0, 1.0
    whole = fl.cross_validate(X, y, fl.L1(), loss=loss, stop_early=False)
    best = whole.best_index
    return (short.mean.min() - whole.mean[best]) / whole.se[best], len(short.mean) / 100


def measure(tiny: bool) -> Rows:
    warnings.simplefilter("ignore")
    shapes, rows = SHAPES[: 1 if tiny else None], []
    for kind, count in KINDS.items():
        seeds = range(FIRST_SEED, FIRST_SEED + (1 if tiny else count))
        cases = itertools.product(shapes, ("gaussian", "logistic"), seeds)
        costs, shares = np.transpose([compare(kind, *case) for case in cases])
        row = {"Kind": kind.__name__.replace("_", " "), "Curves": len(costs)}
        row |= {"Ended early": int(np.sum(shares < 1)), "Mean share kept": shares.mean()}
        rows.append(row | {"Worst cost": costs.max(), "Above 0.5": int(np.sum(costs > 0.5))})
    return rows


if __name__ == "__main__":
    main(measure)
