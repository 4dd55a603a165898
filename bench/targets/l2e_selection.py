"""The features that robust BIC selects beside 100 clustered outliers, over 20 runs.

There are 400 other rows, and 50 true features among 500. The penalty is the elastic net.
"""

import time

import numpy as np

import fusedlogit as fl
from bench.targets import Rows, main
from fusedlogit.datasets import simulate_clustered_outliers


def measure(tiny: bool) -> Rows:
    n_runs, n_features, size = (2, 100, 5) if tiny else (20, 500, 30)
    outcomes = {"l2e": [], "logistic": []}
    for seed in range(n_runs):
        data = simulate_clustered_outliers(n_features=n_features, seed=seed)
        for loss, runs in outcomes.items():
            penalty = fl.ElasticNet(fl.Grid(size), l1_ratio=0.6)
            start = time.perf_counter()
            model = fl.select(data.X, data.y, penalty, loss=loss, criterion="robust_bic").best()
            selected = data.coef[model.coef != 0]
            runs.append([(selected != 0).sum(), (selected == 0).sum(), time.perf_counter() - start])

    def spread(counts: np.ndarray) -> str:
        return f"{counts.mean():.1f} ({counts.min():.0f} to {counts.max():.0f})"

    rows = []
    for loss, runs in outcomes.items():
        true, false, seconds = np.transpose(runs)
        row = {"Loss": loss}
        row |= {"True features": spread(true), "False features": spread(false)}
        rows.append(row | {"Median seconds": np.median(seconds)})
    return rows


if __name__ == "__main__":
    main(measure)
