"""Mean estimates over 1000 simulated sets with outliers, beside the L2E paper's tables.

Target: within 0.08, at default settings.
"""

import jax
import numpy as np

import fusedlogit as fl
from bench.targets import Rows, main
from fusedlogit.datasets import simulate_outliers

# The intercept and four coefficients. Likelihood's are keyed by the outliers' number and place.
PUBLISHED_L2E = [0.002, 1.054, 0.533, 1.069, 2.163]
PUBLISHED_LIKELIHOOD = {
    (1, 3): [-0.022, 0.732, 0.296, 0.743, 1.662],
    (1, 24): [-0.011, -0.088, -0.431, -0.086, 0.641],
    (20, 3): [-0.122, -0.159, -0.502, -0.157, 0.574],
}


def simulate(n_sets: int, **design) -> tuple[np.ndarray, np.ndarray]:
    sets = [simulate_outliers(seed=seed, **design) for seed in range(n_sets)]
    return np.stack([data.X for data in sets]), np.array([data.y for data in sets], float)


@jax.jit
def fit_all(X, y, loss, init=None):
    return jax.vmap(lambda X, y: fl.solve(X, y, loss=loss, init=init))(X, y)


def measure(tiny: bool) -> Rows:
    jax.config.update("jax_enable_x64", True)
    rows = []
    for (count, location), likelihood in PUBLISHED_LIKELIHOOD.items():
        X, y = simulate(20 if tiny else 1000, n_outliers=count, location=location)
        for name, loss, published in [
            ("likelihood", fl.Logistic(), likelihood),
            ("L2E", fl.L2E(), PUBLISHED_L2E),
        ]:
            fits = fit_all(X, y, loss)
            means = np.column_stack([fits.intercept, fits.coef]).mean(axis=0)
            rows.append(
                {
                    "Outliers": f"{count} at {location}",
                    "Loss": name,
                    "Mean estimate": ", ".join(f"{value:.3f}" for value in means),
                    "Published": ", ".join(f"{value:.3f}" for value in published),
                    "Largest difference": np.abs(means - published).max(),
                    "Not converged": int((~fits.converged).sum()),
                }
            )
    return rows


if __name__ == "__main__":
    main(measure)
