"""1000 fits of 200 × 4 under `vmap`, after compilation, against a loop of SciPy's L-BFGS.

Target: at least 10 times as fast. SciPy is given the exact gradient, and starts from zero. The
sets have no outliers, so that it reaches the same minimum without a robust start.
"""

import jax
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

import fusedlogit as fl
from bench.measure import timed
from bench.targets import Rows, main
from bench.targets.l2e_table import fit_all, simulate


def logistic(theta, X, y):
    eta = X @ theta
    return (np.logaddexp(0, eta) - y * eta).mean(), (expit(eta) - y) @ X / len(y)


def l2e(theta, X, y):
    pi = expit(X @ theta)
    return 2 * ((y - pi) ** 2).mean() - 1, 4 * ((pi - y) * pi * (1 - pi)) @ X / len(y)


@jax.jit
def fit_in_chunks(X, y, loss, init):
    return jax.lax.map(lambda data: fl.solve(*data, loss=loss, init=init), (X, y), batch_size=25)


def compare(name: str, loss: fl.Loss, init, value_and_gradient, X, y) -> dict:
    designs = np.concatenate([np.ones((*y.shape, 1)), X], axis=2)

    def loop():
        return [
            minimize(value_and_gradient, np.zeros(5), data, method="L-BFGS-B", jac=True).fun
            for data in zip(designs, y, strict=True)
        ]

    ours, fits = timed(lambda: jax.block_until_ready(fit_all(X, y, loss, init)))
    chunked, _ = timed(lambda: jax.block_until_ready(fit_in_chunks(X, y, loss, init)))
    theirs, objectives = timed(loop, compiles=False)
    row = {"Loss": name, "vmap (s)": ours, "L-BFGS loop (s)": theirs, "Speed-up": theirs / ours}
    return row | {
        "25 at a time (s)": chunked,
        "Its speed-up": theirs / chunked,
        "Objective above SciPy's": f"{(np.asarray(fits.objective) - objectives).max():.0e}",
    }


def measure(tiny: bool) -> Rows:
    jax.config.update("jax_enable_x64", True)
    X, y = simulate(20 if tiny else 1000, n_outliers=0)
    return [
        compare("logistic", fl.Logistic(), None, logistic, X, y),
        compare("L2E, from zero like SciPy", fl.L2E(), (np.zeros(4), 0.0), l2e, X, y),
        compare("L2E, with its robust start", fl.L2E(), None, l2e, X, y),
    ]


if __name__ == "__main__":
    main(measure)
