"""Folds on the host. A fold is only a vector of row weights, and the column scales that follow."""

import jax
import numpy as np

from .._errors import InputError
from .._matrices.design import evenly_spaced
from .._parts import Numbers, cast_floats
from .._problem.posed import Fold
from .._problem.response import NullModel, Response, Units, null_model
from .._problem.robust_start import ROWS_FOR_CENTRE, pilot_weights
from .._problem.scaling import Scaling
from .._runtime.compiling import light_program
from .._runtime.indexing import block_max
from .._xla.devices import fetch
from .strategy import AWKWARD_VARIANCES
from .task import Task

_null_model = light_program(null_model)


def folds_of(task: Task, weights: np.ndarray, size: int) -> Fold:
    """`weights` has a row for each fold. The first is repeated to fill a group of this size."""
    scaling = task.recall(scaling_of, task.padded(weights))
    source = np.arange(size) * (np.arange(size) < len(weights))
    return _assemble(task, task.padded(weights)[source], jax.tree.map(lambda x: x[source], scaling))


def blank_folds(task: Task, size: int) -> Fold:
    """Stand-ins that have only the shapes and types of folds."""

    def ones(*shape: int) -> np.ndarray:
        return np.ones((size, *shape), task.dtype)

    units, (classes, rows) = Units(ones(), ones(), ones()), task.offset.shape
    scaling = Scaling(*[ones(task.design.slots)] * 3)
    return Fold(ones(rows), scaling, units, ones(classes))


def central_folds(pilot: Task, folds: Fold, count: int) -> Fold:
    """The same folds and scales, with weight only on each fold's central rows."""
    central = np.array(folds.weights)
    central[:count] = pilot.recall(_central, central[:count].copy(), pilot.y)
    return _assemble(pilot, central, folds.scaling)


def _assemble(task: Task, weights: np.ndarray, scaling: Scaling) -> Fold:
    weights = weights.astype(task.dtype)
    # Fold by fold, so that groups of every size share one program.
    nulls = [null_of(task, row) for row in weights]
    units, intercept = jax.tree.map(
        lambda *parts: np.stack([*map(fetch, parts)]), *((n.units, n.intercept) for n in nulls)
    )
    return Fold(weights, cast_floats(scaling, task.dtype), units, intercept)


def null_of(task: Task, weights: Numbers) -> NullModel:
    """The model without features, for one fold's padded weights."""
    loss, y, offset, _ = task.on_device
    return _null_model(Response(loss, y, weights, offset), np.asarray(task.intercept))  # pyright: ignore


def start_theta(task: Task, folds: Fold, init: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """`(coef, intercept)` as each fold's unknown."""
    design, classes = task.design, task.layout.classes
    coef = np.zeros((classes, design.slots - 1))
    coef[:, : design.p] = np.reshape(init[0], (design.p, classes)).T
    theta = folds.scaling.to_theta(coef, np.asarray(init[1]), design.shift)
    return np.asarray(theta * (folds.scaling.variance > 0)[:, None], task.dtype)


def is_awkward(task: Task, folds: Fold) -> bool:
    """Whether float32 lacks the range for the data, or a block's columns differ too much."""
    scaling, squares = folds.scaling, np.asarray(folds.units.objective, float)[:, None]
    size = np.hstack([np.asarray(scaling.scale, float) ** 2 * scaling.variance, squares])
    if size.max() > 1e20 or size.min(where=size > 0, initial=1) < 1e-20:
        return True
    if (leaders := task.terms.blocks) is None:
        return False
    variance = np.asarray(scaling.variance).max(axis=0)
    is_hidden = block_max(variance, leaders) > AWKWARD_VARIANCES * variance
    return bool(np.any((variance > 0) & is_hidden))


def _central(task: Task, weights: np.ndarray) -> np.ndarray:
    n, central = task.design.n, np.zeros_like(weights)
    samples = [evenly_spaced(np.flatnonzero(row), ROWS_FOR_CENTRE) for row in weights]
    with np.errstate(over="ignore", invalid="ignore"):
        central[:, :n] = pilot_weights(
            lambda function: sum(map(function, task.design.blocks())),  # pyright: ignore
            samples,
            task.y[:n],
            weights[:, :n].astype(float),
        )
    return central


def scaling_of(task: Task, weights: np.ndarray) -> Scaling:
    mean, mean_square = task.design.moments(weights / weights.sum(axis=1, keepdims=True))
    if not (is_finite := (mean_square < np.finfo(task.dtype).max ** 0.9).all(axis=0)).all():
        raise InputError(
            f"Feature {is_finite.argmin()} has values too large to square. Rescale it."
        )
    return Scaling.of(
        mean.astype(float),
        mean_square.astype(float),
        task.design.shift,
        standardize=task.standardize,
        centred=task.intercept or not task.loss._has_intercept,
        intercept=task.intercept,
    )
