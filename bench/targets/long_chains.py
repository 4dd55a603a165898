"""Ordered features at 200 × 100,000 against 200 × 10,000, after compilation.

Target: no more than about 12 times the time and the memory. Ten times the probes come either as ten
times the chains, or as ten times the density, which also makes the problem worse conditioned.
"""

import numpy as np

import fusedlogit as fl
from bench.measure import memory, timed
from bench.targets import Rows, in_new_process, main
from fusedlogit.datasets import simulate_copy_number

# Each takes λmax, the chains, and how many times denser the probes are than 10,000 to a genome.
# Denser probes share an effect among more coefficients, and these strengths follow that, so
# that both sizes fit the same profile along the genome.
PENALTIES = {
    "Smoothed": lambda top, chains, k: fl.Smooth(1000.0 * k**3, chains=chains) + fl.L2(1.0 * k),
    "L2 fused lasso": lambda top, chains, k: fl.L1(0.3 * top) + fl.Smooth(k**3, chains=chains),
    "Fused lasso": lambda top, chains, k: fl.L1(0.3 * top) + fl.Fused(top * k, chains=chains),
}


def one_fit(name: str, n_features: int, density: float, n_chains: int) -> tuple[float, float, bool]:
    data = simulate_copy_number(200, n_features, n_chromosomes=n_chains)
    y = data.y == "high"
    lambda_max = np.abs(data.X.T @ (y - y.mean())).max() / len(y)
    penalty = PENALTIES[name](lambda_max, data.chains, density)
    seconds, model = timed(lambda: fl.fit(data.X, y, penalty))
    return seconds, memory(), bool(model.converged)


def measure(tiny: bool) -> Rows:
    p, rows = 100 if tiny else 10_000, []
    for name in PENALTIES:
        short = in_new_process(one_fit, name, p, 1.0, 22)
        for growth, shape in {"more chains": (1.0, 220), "denser": (10.0, 22)}.items():
            long = in_new_process(one_fit, name, 10 * p, *shape)
            rows.append(
                {
                    "One fit": f"{name}, {growth}",
                    f"{p:,} (s)": short[0],
                    f"{10 * p:,} (s)": long[0],
                    "Time ratio": long[0] / short[0],
                    f"{p:,} (peak MB)": short[1],
                    f"{10 * p:,} (peak MB)": long[1],
                    "Converged": short[2] and long[2],
                }
            )
    return rows


if __name__ == "__main__":
    main(measure)
