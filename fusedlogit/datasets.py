"""One real table, and simulators for the studies that the methods come from.

Every simulator takes a `seed` and returns a `Simulation`, which holds the truth beside
the data.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.sampling import generator
from fusedlogit._data.types import Features, Values
from fusedlogit._errors import InputError
from fusedlogit._losses import Surv
from fusedlogit._penalties import Penalty
from fusedlogit._penalties.group import Group

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "Simulation",
    "load_wdbc",
    "simulate_classes",
    "simulate_clustered_outliers",
    "simulate_copy_number",
    "simulate_from_template",
    "simulate_inliers",
    "simulate_outliers",
    "simulate_survival",
    "simulate_three_clusters",
]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated data, with the truth behind it.

    Attributes:
        X (array or table): The features. They are a pandas table where there are factors.
        y (array or Surv): The response.
        coef: The true coefficients, `(p,)` or `(p, K)`. None where there are none.
        chains: Each feature's chromosome, where the features are ordered.
        outliers: Marks the rows that do not follow the model, where there are any.

    Examples:
        >>> data = fl.datasets.simulate_outliers()
        >>> data.X.shape, data.coef
        ((220, 4), array([1. , 0.5, 1. , 2. ]))
    """

    X: Any
    y: Any
    coef: Float[np.ndarray, "p *classes"] | None = None
    chains: Int[np.ndarray, " p"] | None = None
    outliers: Bool[np.ndarray, " n"] | None = None

    def __repr__(self) -> str:
        held = [name for name, value in vars(self).items() if value is not None]
        return f"Simulation({self.X.shape[0]} rows x {self.X.shape[1]} columns: {', '.join(held)})"


def load_wdbc() -> "pd.DataFrame":
    """Load the Wisconsin table of 569 breast masses.

    Its 30 features describe the shape of cell nuclei. The data are from Street, Wolberg and
    Mangasarian (1993), Proceedings of SPIE 1905, 861, in the copy that scikit-learn bundles.

    Returns:
        A pandas table of `diagnosis`, which is "M" for malignant or "B" for benign, and the
        features.

    Examples:
        >>> fl.datasets.load_wdbc()["diagnosis"].value_counts().to_dict()
        {'B': 357, 'M': 212}
    """
    import pandas as pd
    from sklearn.datasets import load_breast_cancer

    bundle: Any = load_breast_cancer()
    names = [str(name).replace(" ", "_") for name in bundle.feature_names]
    diagnosis = np.where(bundle.target_names[bundle.target] == "malignant", "M", "B")
    return pd.DataFrame({"diagnosis": diagnosis, **dict(zip(names, bundle.data.T, strict=True))})


# The designs of the multinomial sparse group lasso study.

# For each design: the features in which centres may differ, and the share of their entries at zero.
_DESIGNS = {"thin": (100, 0.95), "sparse": (25, 0.8), "dense": (25, 0.0)}
_NOISE_FEATURES = 50


def simulate_classes(
    n_rows: int = 375,
    n_features: int | None = None,
    *,
    n_classes: int = 25,
    centres: Literal["thin", "sparse", "dense"] = "sparse",
    correlation: float = 0.0,
    seed: int = 0,
) -> Simulation:
    """Simulate Gaussian classes of equal size around random centres.

    The designs are those of Vincent and Hansen (2014). Rows cycle through the classes, so any
    leading block of rows is a balanced training set.

    Args:
        n_rows: The number of rows.
        n_features: The number of features. By default 50 of noise follow those in which the centres
            differ.
        n_classes: The number of classes, which are labelled from 0.
        centres: "thin" centres differ in 100 features, with 95% of the entries zero and the rest
            uniform on [−2, 2]. "sparse" ones differ in 25, with 80% zero. "dense" ones differ in
            25, with Laplace entries of scale 0.2.
        correlation: That of neighbouring features within a class. Each has unit variance.
        seed: The same seed gives the same data.

    Returns:
        The data. `coef` holds the centres, which without correlation are also the true
        coefficients.

    Examples:
        >>> data = fl.datasets.simulate_classes(n_rows=60, n_classes=3)
        >>> data.X.shape, data.y[:6]
        ((60, 75), array([0, 1, 2, 0, 1, 2]))
    """
    if centres not in _DESIGNS:
        raise InputError(f'centres must be "thin", "sparse" or "dense", not {centres!r}.')
    n_informative, zero_share = _DESIGNS[centres]
    if n_features is None:
        n_features = n_informative + _NOISE_FEATURES
    _check_count("n_classes", n_classes, 2)
    _check_count("n_rows (one for each class)", n_rows, n_classes)
    _check_count(f"n_features (for {centres} centres)", n_features, n_informative)
    rng = generator(seed)
    shape = (n_informative, n_classes)
    entries = rng.laplace(0, 0.2, shape) if centres == "dense" else rng.uniform(-2, 2, shape)
    coef = np.zeros((n_features, n_classes))
    coef[:n_informative] = np.where(rng.random(shape) < zero_share, 0, entries)
    y = np.arange(n_rows) % n_classes
    return Simulation(coef.T[y] + _correlated_noise(rng, n_rows, n_features, correlation), y, coef)


def simulate_from_template(
    X: Features,
    y: Values,
    n_rows: int | None = None,
    *,
    penalty: Penalty | None = None,
    seed: int = 0,
) -> Simulation:
    """Simulate data that resemble a real table, with a known truth.

    A model is fitted on half of each class. Rows are then drawn with replacement from the other
    half, and their labels from that model.

    Args:
        X (array or table): The real features, which must be numbers.
        y (array): Their labels.
        n_rows: How many rows to draw. The default is as many as `X` has.
        penalty: That of the model; by default a group lasso. Any grid is searched by five-fold
            cross-validation.
        seed: The same seed gives the same data.

    Returns:
        The data, with `X` as an array and the model's coefficients as `coef`.

    Examples:
        >>> X = fl.datasets.load_wdbc()
        >>> y = X.pop("diagnosis")
        >>> fl.datasets.simulate_from_template(X, y, n_rows=1000, penalty=fl.L1(0.05)).X.shape
        (1000, 30)
    """
    from fusedlogit._workflows.cross_validation import cross_validate

    try:
        X = np.asarray(X, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"X must hold numbers only; pass the labels as y ({error}).") from None
    y = np.asarray(y)
    if X.ndim != 2 or y.shape != X.shape[:1]:
        raise InputError(
            f"y must hold one label per row of X; the shapes are {y.shape}, {X.shape}."
        )
    if not np.isfinite(X).all():
        row, column = np.argwhere(~np.isfinite(X))[0]
        raise InputError(f"X is not finite in row {row}, column {column}. Drop or impute it.")
    n_rows = len(X) if n_rows is None else n_rows
    _check_count("n_rows", n_rows, 1)

    rng = generator(seed)
    shuffled = rng.permutation(len(X))
    by_class = shuffled[np.argsort(y[shuffled], kind="stable")]
    fitted, drawn = by_class[::2], rng.choice(by_class[1::2], n_rows)
    penalty = Group() if penalty is None else penalty
    model = cross_validate(X[fitted], y[fitted], penalty, folds=5, seed=seed).best()
    below = model.predict_proba(X[drawn]).cumsum(axis=1)[:, :-1]
    labels = np.asarray(model.classes)[(below < rng.random((n_rows, 1))).sum(axis=1)]
    return Simulation(X[drawn], labels, coef=model.coef)


# Copy-number profiles along chromosomes.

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

    Every tumour also has aberrations at random places, and noise on each probe.

    Args:
        n_rows: The number of tumours.
        n_features: The number of probes.
        n_chromosomes: The number of chromosomes.
        n_regions: How many runs of probes tell the grades apart. Each is a fifth of its chromosome
            long, and is gained or lost in 70% of the high-grade tumours and 10% of the others.
        seed: The same seed gives the same data.

    Returns:
        The data. `chains` holds the chromosomes, numbered from 1. `coef` is +1 on the gained
        regions and −1 on the lost ones: the pattern to find, and not a logistic model.

    Examples:
        >>> data = fl.datasets.simulate_copy_number(n_features=100)
        >>> data.X.shape, data.chains[::20]
        ((60, 100), array([1, 2, 3, 4, 5]))
    """
    _check_count("n_rows", n_rows, 2)
    _check_count("n_regions", n_regions, 0)
    _check_count("n_chromosomes (one for each region)", n_chromosomes, max(n_regions, 1))
    _check_count("n_features (one for each chromosome)", n_features, n_chromosomes)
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


# The designs of the logistic L2E study. Labels are 0 and 1, and true intercepts are zero.


def simulate_outliers(
    n_rows: int = 200, *, n_outliers: int = 20, location: float = 3.0, seed: int = 0
) -> Simulation:
    """Simulate a logistic model in four features, followed by outliers.

    The coefficients are (1, 0.5, 1, 2), and x = ±0.25 + 0.4ε.

    Args:
        n_rows: The number of rows that follow the model.
        n_outliers: The number of further rows, which have the label 0.
        location: The value of every feature in those rows.
        seed: The same seed gives the same data.

    Returns:
        The data, with `coef` and `outliers`.

    Examples:
        >>> data = fl.datasets.simulate_outliers(n_outliers=1)
        >>> print(data.X[-1], data.y[-1])
        [3. 3. 3. 3.] 0
    """
    _check_count("n_rows", n_rows, 2)
    _check_count("n_outliers", n_outliers, 0)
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
    """Simulate a wide logistic model, followed by mislabelled rows between its two populations.

    In the informative features x = ±0.3 + 0.75ε, and the inliers, which have the label 0, lie at
    0.1 + 0.25ε.

    Args:
        n_rows: The number of rows that follow the model.
        n_features: The number of features.
        n_informative: How many of the first features have the coefficient 1.
        n_outliers: The number of further rows, which are mislabelled.
        seed: The same seed gives the same data.

    Returns:
        The data, with `coef` and `outliers`.

    Examples:
        >>> fl.datasets.simulate_inliers(n_features=100).X.shape
        (450, 100)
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
    """Simulate a wide logistic model, followed by a tight cluster of mislabelled rows.

    In the informative features x = ±0.3 + √0.75·ε, and the outliers, which have the label 0, lie at
    1 + 0.5ε. Other features have the same noise around zero.

    Args:
        n_rows: The number of rows that follow the model.
        n_features: The number of features.
        n_informative: How many of the first features have the coefficient 1.
        n_outliers: The number of further rows, in the cluster.
        seed: The same seed gives the same data.

    Returns:
        The data, with `coef` and `outliers`.

    Examples:
        >>> fl.datasets.simulate_clustered_outliers().X.shape
        (500, 500)
    """
    _check_sizes(n_rows, n_features, n_informative, n_outliers)
    rng, coef = generator(seed), (np.arange(n_features) < n_informative).astype(float)
    X = rng.standard_normal((n_rows + n_outliers, n_features))
    X[:n_rows] = 0.3 * _two_populations(n_rows) * coef + np.sqrt(0.75) * X[:n_rows]
    X[n_rows:] = coef + 0.5 * X[n_rows:]
    return _label(rng, X, coef, n_rows)


def simulate_three_clusters(n_rows: int = 300, *, seed: int = 0) -> Simulation:
    """Simulate three clusters in the plane, on which the L2E loss has three minima.

    They have equal sizes and unit variance, and lie in order at (−3, 3), (0, 0) and (11.5, 3). The
    middle one has the label 1.

    Args:
        n_rows: The number of rows in all.
        seed: The same seed gives the same data.

    Returns:
        The data, which have no true coefficients.

    Examples:
        >>> fl.datasets.simulate_three_clusters().y[[0, 150, 299]]
        array([0, 1, 0])
    """
    _check_count("n_rows", n_rows, 3)
    cluster = np.arange(n_rows) * 3 // n_rows
    centres = np.array([[-3.0, 3.0], [0.0, 0.0], [11.5, 3.0]])
    X = centres[cluster] + generator(seed).standard_normal((n_rows, 2))
    return Simulation(X, (cluster == 1).astype(int))


# A clinical survival study with gene expression.

_YEARS_OF_FOLLOW_UP = 15


def simulate_survival(
    n_rows: int = 150, n_genes: int = 70, *, n_informative: int = 5, seed: int = 0
) -> Simulation:
    """Simulate proportional hazards from three clinical variables and correlated genes.

    The log hazard ratios are −0.03 for a year of age, −0.5 for a positive ER, 0.4 for a step of
    grade, and ±0.6 for each informative gene.

    Args:
        n_rows: The number of patients.
        n_genes: The number of genes.
        n_informative: How many of the first genes matter.
        seed: The same seed gives the same data.

    Returns:
        The data. `X` is a pandas table of `age`, the factor `er`, the ordered factor `grade` and
        `gene1`, `gene2`, and so on. `y` is a `Surv` of years, with about half of the rows censored.
        `coef` has a log hazard ratio for each column.

    Examples:
        >>> list(fl.datasets.simulate_survival(n_genes=5).X)
        ['age', 'er', 'grade', 'gene1', 'gene2', 'gene3', 'gene4', 'gene5']
    """
    import pandas as pd

    _check_count("n_rows", n_rows, 2)
    _check_count("n_informative", n_informative, 0)
    _check_count("n_genes (no fewer than n_informative)", n_genes, n_informative)
    rng = generator(seed)
    age = np.round(rng.normal(50, 8, n_rows))
    er, grade = rng.binomial(1, 0.7, n_rows), rng.integers(3, size=n_rows)
    genes = _correlated_noise(rng, n_rows, n_genes, 0.3)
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


def _check_count(name: str, value: object, least: int) -> None:
    """Refuse a size that is not a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def _correlated_noise(
    rng: np.random.Generator, n_rows: int, n_features: int, correlation: float
) -> Float[np.ndarray, "n p"]:
    """Standard normal columns in which neighbours have the given correlation."""
    if not -1 < correlation < 1:
        raise InputError(f"correlation must lie between -1 and 1, not {correlation!r}.")
    columns = rng.standard_normal((n_features, n_rows))
    columns[1:] *= np.sqrt(1 - correlation**2)
    for j in range(1, n_features):
        columns[j] += correlation * columns[j - 1]
    return np.ascontiguousarray(columns.T)


def _two_populations(n_rows: int) -> Float[np.ndarray, "n 1"]:
    return np.where(np.arange(n_rows) < n_rows / 2, 1.0, -1.0)[:, None]


def _label(
    rng: np.random.Generator,
    X: Float[np.ndarray, "n p"],
    coef: Float[np.ndarray, " p"],
    n_clean: int,
) -> Simulation:
    """Draw the first `n_clean` labels from the model, and give the other rows the label 0."""
    y = np.zeros(len(X), dtype=int)
    y[:n_clean] = X[:n_clean] @ coef + rng.logistic(size=n_clean) > 0
    return Simulation(X, y, coef=coef, outliers=np.arange(len(X)) >= n_clean)


def _check_sizes(n_rows: int, n_features: int, n_informative: int, n_outliers: int) -> None:
    _check_count("n_rows", n_rows, 2)
    _check_count("n_outliers", n_outliers, 0)
    _check_count("n_informative", n_informative, 1)
    _check_count("n_features (no fewer than n_informative)", n_features, n_informative)
