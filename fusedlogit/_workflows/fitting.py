"""`fit` and `path`."""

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
    """Fit one model: the minimiser of the weighted mean loss plus the penalty.

    Args:
        X: An array, a SciPy sparse matrix, a memory map, a `Matrix`, or a table of pandas,
            Polars or Arrow.
        y: Labels, numbers or a `Surv`; with a table, also a column name or a formula.
        penalty: A penalty or a sum of them, with a number for each strength.
        loss: A `Loss` or its name. By default two labels give "logistic", more give
            "multinomial", and a `Surv` gives "cox".
        positive: The label that counts as positive; by default the last in sorted order.
        weights: A weight per row, the name of a column, or "balanced" for equal classes.
        offset: A fixed part of the linear predictor, or the name of a column.
        unpenalized: Names or indices of columns that no term touches.
        intercept: Whether to fit an intercept, which is never penalized.
        standardize: Penalize the coefficients of columns scaled to unit variance. The default is
            True, except with `Smooth` or `Fused`. Results are always on the data's scale.
        relax: Refit on the selected features, without the terms that select; or, given a
            number between 0 and 1, with those terms at that share of their strength.
        solver: By default the fastest for the problem's shape.
        init: An earlier result, or `(coef, intercept)`, to start from. If the fit fails at a point
            far worse than the model without features, it starts again from that model.
        tol: The largest optimality residual that counts as converged.
        max_steps: The limit on the solver's steps.
        progress: Show a bar during long calls, in a terminal or a notebook.
        missing: "refuse" missing cells, "drop" their rows, or "impute" features: numbers get the
            training rows' median, and a factor gets a level of its own.
        missing_response: "drop" leaves out the rows that lack a response, a weight, an offset or a
            group, whatever `missing` does with the features.
        preprocess: A scikit-learn transformer, a pipeline of them, or `TopFeatures`. It sees the
            penalized numeric columns, and is cloned and fitted on each training set.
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
    """Fit a model at every point of a grid. The other keywords are those of `fit`.

    Each strength that is a `Grid`, or is left out, is an axis. With `max_features=k` the path ends
    once it has passed `k` penalized features.
    """
    dataset, settings = checked_call(X, y, penalty, same)
    return fit_path(set_up(dataset, settings, cells=np.zeros(len(dataset.weights), int)))
