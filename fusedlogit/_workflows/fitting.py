"""`fit` and `path`."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from .._data.preprocessing import Transformer
from .._data.types import FeatureKeys, Features, Init, ResponseLike, RowValues
from .._errors import InputError
from .._losses import Loss
from .._penalties import Penalty
from .._penalties.base import refuse_axes
from .._results import Model, Path
from .._solvers import Solver
from .request import Options, checked_call
from .running import fit_path
from .setting_up import has_grid, set_up


def fit(
    X: Features,
    y: ResponseLike,
    penalty: Penalty | None = None,
    *,
    loss: Loss | str | None = None,
    positive: object = None,
    weights: RowValues | None = None,
    offset: RowValues | None = None,
    unpenalized: FeatureKeys = (),
    intercept: bool = True,
    standardize: bool | None = None,
    relax: bool | float = False,
    solver: Solver | None = None,
    init: Init = None,
    tol: float | None = None,
    max_steps: int | None = None,
    progress: bool = True,
    missing: str = "refuse",
    missing_response: str = "refuse",
    preprocess: Transformer | None = None,
) -> Model:
    """Fit one model, at the strengths given.

    The coefficients β and the intercept minimise

        Σ wᵢ·loss(ηᵢ, yᵢ) / Σ wᵢ + penalty(β),    with η = Xβ + intercept + offset.

    The loss is a mean, so a strength does not grow with the number of rows. To have the strength
    chosen for you, use `cross_validate`.

    Args:
        X (array, table or Matrix): The features, with a row for each sample. It may be a NumPy or
            JAX array, a SciPy sparse matrix, a memory map, `Genotypes`, or a table of pandas,
            Polars or Arrow, whose text columns become factors.
        y (array, Surv or str): The response: labels, numbers or survival times. With a table it may
            be a column's name, or a formula such as "status ~ . - id".
        penalty: A penalty, or a sum of them, with a number for each strength. None fits by maximum
            likelihood.
        loss: A `Loss`, or its name in lower case, such as "gaussian" or "negative_binomial". By
            default two labels give "logistic", more give "multinomial", and a `Surv` gives "cox".
            Measurements and counts need their loss named.
        positive: The one of two labels that counts as the event. The default is the last in sorted
            order.
        weights (array or str): A weight for each row, the name of a column that holds them, or
            "balanced" to give each class the same total weight.
        offset (array or str): A known part of η, such as the log of an exposure, or the name of a
            column that holds it.
        unpenalized (list): The names or indices of columns that no penalty touches, such as age.
        intercept: Whether to fit an intercept. It is never penalized.
        standardize: Whether the penalty sees columns scaled to unit variance on the training rows.
            By default it does, except with `Smooth`, `Fused` or `GeneralizedLasso`. The
            coefficients are always reported on the data's scale.
        relax: True refits the selected features without the terms that select. A number between 0
            and 1 keeps those terms at that share of their strength.
        solver: The method. By default it is chosen from the problem's shape.
        init (Model or tuple): An earlier result, or `(coef, intercept)`, to start from. If the fit
            then fails far from the model without features, it starts again from that model.
        tol: The largest `optimality` that counts as converged. The default is 1e-9 in float64.
        max_steps: The most steps that a method may take for one fit.
        progress: Whether long calls show a bar, in a terminal or a notebook.
        missing: What to do about missing cells. "refuse" raises an error that names one, and "drop"
            leaves their rows out. "impute" gives a number its column's median in the training rows,
            and a factor a level of its own.
        missing_response: "drop" leaves out the rows that lack a response, a weight, an offset or a
            group, whatever `missing` does with the features. "refuse" does not.
        preprocess (transformer): `TopFeatures`, a scikit-learn transformer, or a pipeline of them.
            It sees the penalized numeric columns, and a copy of it is fitted on each training set.

    Returns:
        The fitted model. If it did not converge, there is also a `ConvergenceWarning` or a
        `SeparationWarning`.

    Raises:
        InputError: If the data or an argument cannot be used. The message names the cure.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> model = fl.fit(table, "diagnosis", fl.L1(0.1))
        >>> model.n_selected
        4
        >>> model.predict(table[:3]).tolist()
        ['M', 'M', 'M']
    """
    options = Options(
        loss=loss, positive=positive, weights=weights, offset=offset, unpenalized=unpenalized,
        intercept=intercept, standardize=standardize, relax=relax, solver=solver, init=init,
        tol=tol, max_steps=max_steps, progress=progress, missing=missing,
        missing_response=missing_response, preprocess=preprocess,
    )  # fmt: skip
    dataset, settings = checked_call(X, y, penalty, options)
    if penalty is not None:
        refuse_axes(penalty, "fit")
    if has_grid(dataset, settings):
        raise InputError("fit needs numbers in the loss, not a Grid. Use path or cross_validate.")
    return fit_path(set_up(dataset, settings))[()]


def path(X: Features, y: ResponseLike, penalty: Penalty | None, **same: Unpack[Options]) -> Path:
    """Fit a model at every point of a grid of strengths.

    Each fit starts from its neighbour, so this is much faster than a loop of `fit`.

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        y (array, Surv or str): The response, a column's name or a formula, as for `fit`.
        penalty: A penalty, or a sum of them. Each strength that is a `Grid`, or is left out, is an
            axis of the grid.
        **same: The keywords of `fit`, and `max_features`. With `max_features=k`, the grid ends once
            a fit has passed k penalized features.

    Returns:
        The fits. `path[i]` is the model at one point.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> path = fl.path(table, "diagnosis", fl.L1(fl.Grid([0.3, 0.1, 0.01])))
        >>> path.n_selected
        array([2, 4, 9])
        >>> path[0].selected
        ['worst_perimeter', 'worst_concave_points']
    """
    dataset, settings = checked_call(X, y, penalty, same)
    return fit_path(set_up(dataset, settings, cells=np.zeros(len(dataset.weights), int)))
