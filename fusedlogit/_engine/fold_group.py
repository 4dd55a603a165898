"""Folds that advance together. A fold is only a vector of row weights and of column scales."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from .._errors import InputError
from .._parts import cast_floats
from .._penalties.terms import Terms
from .._solvers.choice import SINGLE_PRECISION_TOL
from .._solvers.columns import Spread, evenly_spaced
from .._solvers.robust_start import ROWS_FOR_CENTRE, central_weights, squared_distances
from .designs import fetch
from .lanes import FoldArrays
from .programs import null_fit
from .task import Task


class Scaling(NamedTuple):
    """Each `(folds, slots)`. A slot's column is `(block − center) / scale`, or empty if it has
    no `variance`, which is that of the scaled column."""

    center: np.ndarray
    scale: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class FoldGroup:
    task: Task
    count: int  # of real folds; any further rows repeat the first
    weights: np.ndarray
    scaling: Scaling
    arrays: FoldArrays  # on the device
    null_intercept: np.ndarray  # (folds, K)
    null_residual: np.ndarray  # (folds, K, rows)

    @classmethod
    def of(cls, task: Task, weights: np.ndarray, size: int) -> Self:
        """`weights` has a row per fold, and is padded to `size` folds."""
        count = len(weights)
        weights = task.padded(np.concatenate([weights, np.repeat(weights[:1], size - count, 0)]))
        return cls._assemble(task, count, weights, task.recall(_scaling, weights))

    @classmethod
    def _assemble(cls, task: Task, count: int, weights: np.ndarray, scaling: Scaling) -> Self:
        loss, y, offset, _ = task.on_device
        rows, center, scale, variance = cast_floats((weights, *scaling), task.dtype)
        # Fold by fold, so that groups of every size share one program.
        nulls = [null_fit(loss, y, offset, row, task.intercept) for row in rows]
        intercept, units, residual = jax.tree.map(lambda *x: np.stack([*map(fetch, x)]), *nulls)
        arrays = jax.device_put(FoldArrays(rows, center, scale, variance, units))
        return cls(task, count, weights, scaling, arrays, intercept, residual)

    def for_pilot(self, pilot: Task) -> Self:
        """The same folds and scales, with weight only on each fold's central rows."""
        central = self.weights.copy()
        central[: self.count] = self.task.recall(_central, self.weights[: self.count])
        return self._assemble(pilot, self.count, central, self.scaling)

    def with_terms(self, terms: Terms) -> Self:
        return replace(self, task=replace(self.task, terms=terms))

    @cached_property
    def allows_single_precision(self) -> bool:
        """Whether float32 has the digits for the tolerance, and the range for the columns."""
        if self.task.tol < SINGLE_PRECISION_TOL:
            return False
        size = self.scaling.variance * self.scaling.scale**2
        return bool(size.max() < 1e20 and size.min(where=size > 0, initial=1) > 1e-20)

    @property
    def screening_dtype(self) -> Any:
        return np.float32 if self.allows_single_precision else self.task.dtype

    def start(self, init: tuple[Any, Any] | None) -> np.ndarray:
        """Each fold's first `theta`: its model without features, or `(coef, intercept)`."""
        task, (center, scale, variance) = self.task, self.scaling
        theta = np.zeros((len(center), task.layout.classes, task.design.slots), task.dtype)
        theta[..., -1] = self.null_intercept
        if init is not None:
            coef = np.asarray(init[0]).reshape(task.design.p, -1).T
            theta[..., : task.design.p] = coef * (scale * (variance > 0))[:, None, : task.design.p]
            means = (center + task.design.shift)[:, : task.design.p]
            theta[..., -1] = (np.asarray(init[1]) + means @ coef.T) * task.intercept
        return theta


def _central(task: Task, weights: np.ndarray) -> np.ndarray:
    samples = [evenly_spaced(np.flatnonzero(row), ROWS_FOR_CENTRE) for row in weights]
    distances = np.zeros(weights.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        for block in task.design.blocks():
            for fold, sample in enumerate(samples):
                distances[fold] += squared_distances(block, sample, weights[fold])
    pairs = zip(distances, weights, strict=True)
    return np.stack([central_weights(own, task.y, row) for own, row in pairs])


def _scaling(task: Task, weights: np.ndarray) -> Scaling:
    design = task.design
    mean, mean_square = design.moments(weights / weights.sum(axis=1, keepdims=True))
    if not np.all(mean_square < np.finfo(task.dtype).max ** 0.9):
        column = np.argmin((mean_square < np.finfo(task.dtype).max ** 0.9).all(axis=0))
        raise InputError(f"Feature {column} has values too large to square. Rescale it.")
    center, variance = (np.array(v, np.float64) for v in Spread.of(mean, mean_square, task.dtype))
    scale = np.sqrt(np.where(task.standardize & (variance > 0), variance, 1))
    if not task.intercept and task.loss._has_intercept:
        variance += (center + design.shift) ** 2
        center[:] = -design.shift
    variance /= scale**2
    center[:, -1], scale[:, -1], variance[:, -1] = 0, 1, task.intercept
    terms = task.terms.rescale(scale[0]).proximal
    for term in terms if task.standardize else ():
        try:
            term.check_beside([other for other in terms if other is not term])
        except InputError as error:
            raise InputError(f"{error} Standardizing rescales the bounds; turn it off.") from None
    return Scaling(center, scale, variance)
