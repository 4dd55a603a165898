"""A clinical survival study with gene expression."""

import numpy as np

from fusedlogit._data.sampling import generator
from fusedlogit._losses import Surv
from fusedlogit.datasets._simulation import Simulation, check_count, correlated_noise

_YEARS_OF_FOLLOW_UP = 15


def simulate_survival(
    n_rows: int = 150, n_genes: int = 70, *, n_informative: int = 5, seed: int = 0
) -> Simulation:
    """Simulate proportional hazards from three clinical variables and correlated genes.

    ``X`` is a pandas table of ``age``, the factor ``er`` ("negative", "positive"), the ordered
    factor ``grade`` ("low", "middle", "high") and ``gene1``, ``gene2``, ... ``y`` is a ``Surv`` of
    years and events, with about half of the rows censored. ``coef`` has one log hazard ratio per
    column: -0.03 a year of age, -0.5 for "positive", 0.4 a step of grade, and ±0.6 for each of
    the first ``n_informative`` genes.
    """
    import pandas as pd

    check_count("n_rows", n_rows, 2)
    check_count("n_informative", n_informative, 0)
    check_count("n_genes (no fewer than n_informative)", n_genes, n_informative)
    rng = generator(seed)
    age = np.round(rng.normal(50, 8, n_rows))
    er, grade = rng.binomial(1, 0.7, n_rows), rng.integers(3, size=n_rows)
    genes = correlated_noise(rng, n_rows, n_genes, 0.3)
    coef = np.zeros(3 + n_genes)
    coef[:3] = -0.03, -0.5, 0.4
    coef[3 : 3 + n_informative] = 0.6 * (-1) ** np.arange(n_informative)

    eta = np.column_stack([age, er, grade, genes]) @ coef
    event_time = 10 * rng.exponential(np.exp(eta.mean() - eta))
    censoring_time = rng.uniform(1, _YEARS_OF_FOLLOW_UP, n_rows)
    y = Surv(np.minimum(event_time, censoring_time), (event_time <= censoring_time).astype(int))
    columns = {
        "age": age,
        "er": pd.Categorical.from_codes(er, pd.Index(["negative", "positive"])),
        "grade": pd.Categorical.from_codes(grade, pd.Index(["low", "middle", "high"]), True),
        **{f"gene{j + 1}": gene for j, gene in enumerate(genes.T)},
    }
    return Simulation(pd.DataFrame(columns), y, coef)
