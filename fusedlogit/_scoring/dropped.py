"""Rows that `missing="drop"` left out of a cross-validation: their y is NaN and their weight 0."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from fusedlogit._data.columns import as_column
from fusedlogit._losses import Surv

Arguments = ParamSpec("Arguments")
Score = TypeVar("Score")


def skipping_dropped_rows(score: Callable[Arguments, Score]) -> Callable[Arguments, Score]:
    """For a function of `y`, a second argument with a value for each row, and `weights`."""
    signature = inspect.signature(score)
    by_row = [*list(signature.parameters)[:2], "weights"]

    @functools.wraps(score)
    def skipping(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Score:
        given = signature.bind(*args, **kwargs).arguments
        if (dropped := _dropped(given["y"], given.get("weights"))) is None:
            return score(*args, **kwargs)
        for name in by_row:
            values = given.get(name)
            if isinstance(values, Surv):
                given[name] = values[~dropped]
            elif values is not None:
                given[name] = as_column(values, name).with_rows(len(dropped)).take(~dropped)
        return score(**given)  # pyright: ignore[reportCallIssue]

    return skipping


def _dropped(y: object, weights: object) -> np.ndarray | None:
    values = y.time if isinstance(y, Surv) else y
    if not (isinstance(weights, np.ndarray) and isinstance(values, np.ndarray)):
        return None
    if weights.shape != values.shape[:1] or weights.all():
        return None
    dropped = as_column(values, "y").incomplete() & (weights == 0)
    return dropped if dropped.any() else None
