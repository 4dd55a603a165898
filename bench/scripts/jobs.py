"""The seeded tables on which whole scripts are timed, as users have them: unscaled, with no grid.

Seed 0 is the published one. Tune on seeds from 1000 up.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csc_array

from bench.cases import Case, dealt_folds

_FACTORS, _SHARED_VARIANCE, _TRUE_FEATURES = 20, 0.4, 20


def _case(
    X: np.ndarray | csc_array,
    y: np.ndarray,
    loss: str,
    event: np.ndarray | None = None,
    l1_ratio: float = 1.0,
) -> Case:
    event = np.ones(len(y)) if event is None else event
    return Case(X, y, loss, np.zeros(0), dealt_folds(y, event, loss), event, l1_ratio=l1_ratio)


def factored(rng: np.random.Generator, n: int, p: int, loss: str, l1_ratio: float = 1.0) -> Case:
    """Twenty factors hold 40% of each column's variance, and twenty columns have an effect."""
    loadings = rng.normal(0, np.sqrt(_SHARED_VARIANCE / _FACTORS), (p, _FACTORS))
    columns = rng.normal(0, np.sqrt(1 - _SHARED_VARIANCE), (p, n))
    columns += loadings @ rng.standard_normal((_FACTORS, n))
    true = rng.choice(p, _TRUE_FEATURES, replace=False)
    eta = rng.choice([-0.4, 0.4], _TRUE_FEATURES) @ columns[true]
    if loss == "cox":  # censoring at the typical rate leaves about half of the times unseen
        death, censoring = rng.exponential(np.exp(-eta)), rng.exponential(size=n)
        return _case(columns.T, np.minimum(death, censoring), loss, 1.0 * (death <= censoring))
    if loss == "logistic":
        return _case(columns.T, 1 * (eta > rng.logistic(size=n)), loss)
    # glmnet scales y to unit variance first, which would otherwise make its elastic net another.
    y = eta + rng.standard_normal(n)
    return _case(columns.T, y / y.std(), loss, l1_ratio=l1_ratio)


def codes(rng: np.random.Generator, n: int, p: int) -> Case:
    """About 33 Zipf-distributed codes to a row. Sixty of the commonest 1,000 have an effect."""
    chance, drawn = 1 / np.arange(1, p + 1), 40
    entries = np.arange(n).repeat(drawn), rng.choice(p, n * drawn, p=chance / chance.sum())
    X = csc_array((np.ones(n * drawn), entries), (n, p))
    X.data[:] = 1
    eta = X[:, rng.choice(min(p, 1000), 60, replace=False)] @ rng.standard_normal(60)
    return _case(X, 1 * (eta - eta.mean() > rng.logistic(size=n)), "logistic")


def cell_types(rng: np.random.Generator, n: int, p: int, classes: int) -> Case:
    """Logarithms of counts, a tenth of them not zero. Each class has 15 markers, which are about
    three times as common in it."""
    y, rate = rng.permutation(n) % classes, np.tile(rng.lognormal(-2.7, 1, p), (classes, 1))
    markers = rng.choice(p, (classes, 15), replace=False)
    rate[np.arange(classes)[:, None], markers] *= rng.lognormal(1.1, 0.4, markers.shape)
    counts = rng.poisson(rate[y] * rng.lognormal(0, 0.3, (n, 1)))
    return _case(csc_array(np.log1p(counts)), y, "multinomial")


HEAVY: dict[str, Callable[[np.random.Generator], Case]] = {
    "cox": lambda rng: factored(rng, 500, 20_000, "cox"),
    "elastic_net": lambda rng: factored(rng, 800, 100_000, "gaussian", l1_ratio=0.5),
    "tall_linear": lambda rng: factored(rng, 200_000, 300, "gaussian"),
    "tall_logistic": lambda rng: factored(rng, 50_000, 300, "logistic"),
    "codes": lambda rng: codes(rng, 30_000, 10_000),
    "cell_types": lambda rng: cell_types(rng, 3000, 2000, 10),
}


def new_tables(rng: np.random.Generator, count: int = 10) -> Iterator[Case]:
    """Logistic tables of 60 to 600 rows and 30 to 9,000 features. Both are spread evenly on a
    logarithmic scale, paired at random, and met in a random order."""
    rows, features = (
        rng.permutation(np.geomspace(*ends, count).round().astype(int))
        for ends in ((60, 600), (30, 9000))
    )
    return (factored(rng, n, p, "logistic") for n, p in zip(rows, features, strict=True))
