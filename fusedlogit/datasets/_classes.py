"""The designs of the multinomial sparse group lasso study."""

from typing import Literal

import numpy as np

from fusedlogit._data.sampling import generator
from fusedlogit._data.types import Features, Values
from fusedlogit._errors import InputError
from fusedlogit._penalties import Group, Penalty
from fusedlogit.datasets._simulation import Simulation, check_count, correlated_noise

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
    """Simulate Gaussian classes of equal size, labelled from 0, around random centres.

    The centres differ in the first features only:

    - "thin": 100 features, with 95% of the entries zero and the rest uniform on [-2, 2];
    - "sparse": 25 features, with 80% of the entries zero and the rest uniform on [-2, 2];
    - "dense": 25 features, with Laplace entries of scale 0.2.

    By default 50 features of noise follow. Within a class, features have unit variance and
    neighbours the given ``correlation``. ``coef`` holds the centres, ``(p, K)``; without
    correlation they are also the true coefficients. Rows cycle through the classes, so any
    leading block of rows is a balanced training set.
    """
    if centres not in _DESIGNS:
        raise InputError(f'centres must be "thin", "sparse" or "dense", not {centres!r}.')
    n_informative, zero_share = _DESIGNS[centres]
    if n_features is None:
        n_features = n_informative + _NOISE_FEATURES
    check_count("n_classes", n_classes, 2)
    check_count("n_rows (one for each class)", n_rows, n_classes)
    check_count(f"n_features (for {centres} centres)", n_features, n_informative)
    rng = generator(seed)
    shape = (n_informative, n_classes)
    entries = rng.laplace(0, 0.2, shape) if centres == "dense" else rng.uniform(-2, 2, shape)
    coef = np.zeros((n_features, n_classes))
    coef[:n_informative] = np.where(rng.random(shape) < zero_share, 0, entries)
    y = np.arange(n_rows) % n_classes
    return Simulation(coef.T[y] + correlated_noise(rng, n_rows, n_features, correlation), y, coef)


def simulate_from_template(
    X: Features,
    y: Values,
    n_rows: int | None = None,
    *,
    penalty: Penalty | None = None,
    seed: int = 0,
) -> Simulation:
    """Simulate data that resemble a real numeric table ``X`` with labels ``y``.

    A model is fitted on half of each class, with ``penalty`` (a group lasso by default) and any
    grid chosen by five-fold cross-validation. Then ``n_rows`` rows (as many as the template's by
    default) are drawn with replacement from the other half, and their labels from that model.
    ``coef`` holds its coefficients, and ``X`` is an array.
    """
    from fusedlogit._workflows import cross_validate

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
    check_count("n_rows", n_rows, 1)

    rng = generator(seed)
    shuffled = rng.permutation(len(X))
    by_class = shuffled[np.argsort(y[shuffled], kind="stable")]
    fitted, drawn = by_class[::2], rng.choice(by_class[1::2], n_rows)
    penalty = Group() if penalty is None else penalty
    model = cross_validate(X[fitted], y[fitted], penalty, folds=5, seed=seed).best()
    below = model.predict_proba(X[drawn]).cumsum(axis=1)[:, :-1]
    labels = np.asarray(model.classes)[(below < rng.random((n_rows, 1))).sum(axis=1)]
    return Simulation(X[drawn], labels, coef=model.coef)
