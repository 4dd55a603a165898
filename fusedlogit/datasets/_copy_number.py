"""Copy-number profiles along chromosomes."""

import numpy as np

from fusedlogit._data.sampling import generator
from fusedlogit.datasets._simulation import Simulation, check_count

_GAIN = 0.5  # the log ratio of a gained or lost stretch
_NOISE = 0.25
_CARRIERS = {"high": 0.7, "low": 0.1}  # the share of each grade that has a given driver
_PASSENGERS = 4  # aberrations per tumour that say nothing about its grade


def simulate_copy_number(
    n_rows: int = 60,
    n_features: int = 500,
    *,
    n_chromosomes: int = 5,
    n_regions: int = 3,
    seed: int = 0,
) -> Simulation:
    """Simulate the log ratios of tumours of grade "high" or "low", with probes in genome order.

    Each of ``n_regions`` runs of probes, a fifth of its chromosome long, is gained or lost in 70%
    of the high-grade tumours and 10% of the others. Every tumour also has aberrations at random
    places, and noise on each probe. ``chains`` holds the chromosomes, numbered from 1. ``coef`` is
    +1 on the gained regions and -1 on the lost ones: the pattern to find, not a logistic model.
    """
    check_count("n_rows", n_rows, 2)
    check_count("n_regions", n_regions, 0)
    check_count("n_chromosomes (one for each region)", n_chromosomes, max(n_regions, 1))
    check_count("n_features (one for each chromosome)", n_features, n_chromosomes)
    rng = generator(seed)
    chains = np.arange(n_features) * n_chromosomes // n_features + 1
    bounds = np.searchsorted(chains, np.arange(1, n_chromosomes + 2))

    def stretch(chromosome: int, share: float) -> slice:
        first, end = bounds[chromosome], bounds[chromosome + 1]
        length = max(1, round(share * (end - first)))
        start = rng.integers(first, end - length + 1)
        return slice(start, start + length)

    high = rng.permutation(n_rows) % 2 == 0
    X = _NOISE * rng.standard_normal((n_rows, n_features))
    coef = np.zeros(n_features)
    for index, chromosome in enumerate(rng.permutation(n_chromosomes)[:n_regions]):
        region, sign = stretch(chromosome, 0.2), (-1) ** index
        carriers = rng.random(n_rows) < np.where(high, _CARRIERS["high"], _CARRIERS["low"])
        X[carriers, region] += sign * _GAIN
        coef[region] = sign
    for row in X:
        for chromosome in rng.integers(n_chromosomes, size=_PASSENGERS):
            row[stretch(chromosome, rng.uniform(0.05, 0.4))] += rng.choice([-_GAIN, _GAIN])
    return Simulation(X, np.where(high, "high", "low"), coef=coef, chains=chains)
