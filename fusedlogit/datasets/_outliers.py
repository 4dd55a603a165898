"""The designs of the logistic L2E study. Labels are 0 and 1, and true intercepts are zero."""

import numpy as np
from jaxtyping import Float

from fusedlogit._data.sampling import generator
from fusedlogit._errors import InputError
from fusedlogit.datasets._simulation import Simulation, check_count, draw_binary


def simulate_outliers(
    n_rows: int = 200, *, n_outliers: int = 20, location: float = 3.0, seed: int = 0
) -> Simulation:
    """Simulate ``n_rows`` rows of a logistic model in four features, followed by outliers.

    The coefficients are (1, 0.5, 1, 2), and ``x = ±0.25 + 0.4ε``. Each outlier has the label 0
    and every feature at ``location``.
    """
    check_count("n_rows", n_rows, 2)
    check_count("n_outliers", n_outliers, 0)
    if not np.isfinite(location):
        raise InputError(f"location must be a finite number, not {location!r}.")
    rng = generator(seed)
    X = 0.25 * _two_populations(n_rows) + 0.4 * rng.standard_normal((n_rows, 4))
    X = np.vstack([X, np.full((n_outliers, 4), location)])
    return _label(rng, X, np.array([1.0, 0.5, 1.0, 2.0]), n_rows)


def simulate_inliers(
    n_rows: int = 400,
    n_features: int = 20_000,
    *,
    n_informative: int = 30,
    n_outliers: int = 50,
    seed: int = 0,
) -> Simulation:
    """Simulate ``n_rows`` rows of a wide logistic model, followed by mislabelled inliers.

    The first ``n_informative`` coefficients are 1, and there ``x = ±0.3 + 0.75ε``. The inliers
    have the label 0 and lie between the two populations, at ``0.1 + 0.25ε``.
    """
    _check_sizes(n_rows, n_features, n_informative, n_outliers)
    rng = generator(seed)
    X = 0.75 * rng.standard_normal((n_rows + n_outliers, n_features))
    X[:n_rows, :n_informative] += 0.3 * _two_populations(n_rows)
    X[n_rows:, :n_informative] = rng.normal(0.1, 0.25, (n_outliers, n_informative))
    return _label(rng, X, (np.arange(n_features) < n_informative).astype(float), n_rows)


def simulate_clustered_outliers(
    n_rows: int = 400,
    n_features: int = 500,
    *,
    n_informative: int = 50,
    n_outliers: int = 100,
    seed: int = 0,
) -> Simulation:
    """Simulate ``n_rows`` rows of a wide logistic model, followed by a tight cluster of outliers.

    The first ``n_informative`` coefficients are 1. There ``x = ±0.3 + √0.75·ε``, and the outliers,
    which have the label 0, lie at ``1 + 0.5ε``. Other features have the same noise around zero.
    """
    _check_sizes(n_rows, n_features, n_informative, n_outliers)
    rng, coef = generator(seed), (np.arange(n_features) < n_informative).astype(float)
    X = rng.standard_normal((n_rows + n_outliers, n_features))
    X[:n_rows] = 0.3 * _two_populations(n_rows) * coef + np.sqrt(0.75) * X[:n_rows]
    X[n_rows:] = coef + 0.5 * X[n_rows:]
    return _label(rng, X, coef, n_rows)


def simulate_three_clusters(n_rows: int = 300, *, seed: int = 0) -> Simulation:
    """Simulate three clusters in the plane, on which the L2E loss has three minima.

    They have equal sizes and unit variance, and lie in order at (-3, 3), (0, 0) and (11.5, 3).
    The middle one has the label 1.
    """
    check_count("n_rows", n_rows, 3)
    cluster = np.arange(n_rows) * 3 // n_rows
    centres = np.array([[-3.0, 3.0], [0.0, 0.0], [11.5, 3.0]])
    X = centres[cluster] + generator(seed).standard_normal((n_rows, 2))
    return Simulation(X, (cluster == 1).astype(int))


def _check_sizes(n_rows: int, n_features: int, n_informative: int, n_outliers: int) -> None:
    check_count("n_rows", n_rows, 2)
    check_count("n_outliers", n_outliers, 0)
    check_count("n_informative", n_informative, 1)
    check_count("n_features (no fewer than n_informative)", n_features, n_informative)


def _two_populations(n_rows: int) -> Float[np.ndarray, "n 1"]:
    return np.where(np.arange(n_rows) < n_rows / 2, 1.0, -1.0)[:, None]


def _label(
    rng: np.random.Generator,
    X: Float[np.ndarray, "n p"],
    coef: Float[np.ndarray, " p"],
    n_clean: int,
) -> Simulation:
    """Draw the first ``n_clean`` labels from the model, and give the other rows the label 0."""
    y = np.zeros(len(X), dtype=int)
    y[:n_clean] = draw_binary(rng, X[:n_clean] @ coef)
    return Simulation(X, y, coef=coef, outliers=np.arange(len(X)) >= n_clean)
