"""Automatic grids: where each kind of term starts and ends, measured on all the rows."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from .._errors import InputError
from .._grid import FIRST_SIZE, FURTHER_SIZE, Grid
from .._losses import Loss
from .._parts import cast_floats
from .._penalties import Penalty
from .._solvers import Status
from .._solvers.solve import SINGLE_TOL
from .._solvers.threshold import INFINITE, Ray
from . import programs
from .axes import Axis, find_axes, substitute
from .designs import fetch
from .fold_group import FoldGroup
from .freedom import freedom_range
from .schedule import Points
from .task import FIT_TOL, Task
from .walker import Start, Walker, pilot_group

# Exactly at full fusion, a fit that is merely within its tolerance could keep a tiny jump.
_PAST_FUSION = 1.001


def axis_sizes(penalty: Penalty | None, loss: Loss) -> list[int]:
    axes = find_axes(penalty, loss)
    first_open = next((axis for axis in axes if axis.grid is None), None)

    def size(position: int, axis: Axis) -> int:
        if axis.grid is None:
            return FIRST_SIZE if axis is first_open else FURTHER_SIZE
        is_table = axis.grid.values is not None and isinstance(axis.grid.values[0], tuple)
        return np.shape(axis.grid.values or ())[position] if is_table else axis.grid.size

    return [size(position, axis) for position, axis in enumerate(axes)]


def explicit_grids(
    task: Task, penalty: Penalty | None, loss: Loss, weights: np.ndarray
) -> tuple[Penalty | None, Start]:
    """The penalty with values in every Grid, and the fit at the top of the grid if it was needed.

    Each combination of the values given for other axes gets a range of its own.
    """
    axes, shape = find_axes(penalty, loss), axis_sizes(penalty, loss)
    given = {a.key: a.grid.values for a in axes if a.grid and a.grid.values is not None}
    if penalty is None or len(given) == len(axes):
        return penalty, None
    survey = _Survey(task, weights)
    outer = tuple(size if axis.key in given else 1 for axis, size in zip(axes, shape, strict=True))
    tables: dict[str, Grid] = {}
    for position, axis in enumerate(axes):
        if axis.key in given:
            continue
        ends = np.zeros((2, *outer))
        for index in np.ndindex(outer):
            values = {
                a.key: given[a.key][i] for a, i in zip(axes, index, strict=True) if a.key in given
            }
            fixed, fixed_loss = substitute(penalty, loss, lambda a, v=values: v.get(a.key))
            assert fixed is not None
            ends[(slice(None), *index)] = survey.ends(fixed, fixed_loss, axis)
        along = [-1 if i == position else 1 for i in range(len(axes))]
        table = ends[0] * (ends[1] / ends[0]) ** np.linspace(0, 1, shape[position]).reshape(along)
        line = np.moveaxis(table, position, 0).reshape(shape[position], -1)
        same = np.allclose(line, line[:, :1], rtol=1e-9, atol=0)
        table = line.max(axis=1) if same else np.broadcast_to(table, shape)
        tables[axis.key] = Grid._table(table, shape[position])
    return substitute(penalty, loss, lambda axis: tables.get(axis.key, axis.grid))[0], survey.top


class _Survey:
    def __init__(self, task: Task, weights: np.ndarray):
        tol = SINGLE_TOL if task.dtype == np.float32 else FIT_TOL
        self.task = replace(task, tol=tol, solver=None, max_steps=None)
        self.group = FoldGroup.of(self.task, weights[None], 1)
        self.top: Start = None

    @cached_property
    def pilot(self) -> FoldGroup | None:
        return pilot_group(self.group)

    def ends(self, penalty: Penalty, loss: Loss, axis: Axis) -> tuple[float, float]:
        """The first and last strength of an axis; the penalty's other axes are numbers or open."""
        assert axis.term is not None
        term, design = penalty._terms[axis.term], self.task.design
        ray = Ray.of(penalty, axis.term, self.task.terms)
        ratio = axis.grid.min_ratio if axis.grid else None
        top = self._threshold(ray, loss) if ray.slope.any() else math.inf
        if top == 0:
            raise InputError(
                f"No strength of {type(term).__name__} changes the fit, so there is no grid to "
                "choose: the penalized columns are constant, absent or held by their bounds."
            )
        if top == math.inf:
            top, bottom = freedom_range(self.group, penalty, axis.term)
            return top, bottom if ratio is None else top * ratio
        if term._grid_start == "fused":
            top *= _PAST_FUSION
        wide = design.p > np.count_nonzero(self.group.weights[0]) and term._grid_start != "fused"
        return top, top * (ratio or loss._min_ratio or (0.01 if wide else 0.001))

    def _threshold(self, ray: Ray, loss: Loss) -> float:
        group = self.group
        if not _same_fields(loss, self.task.loss):
            task = replace(self.task, loss=loss)
            group = FoldGroup.of(task, group.weights[:1, : task.design.n], 1)
        found = self._group_threshold(group, ray)
        # Every lane starts from the pilot, so the pilot too must be empty at the top.
        return found if self.pilot is None else max(found, self._group_threshold(self.pilot, ray))

    def _group_threshold(self, group: FoldGroup, ray: Ray) -> float:
        task = group.task
        theta, residual = self._limit(group, ray)
        product = task.design.product(residual, task.dtype)
        terms, ray = task.on_device[3], cast_floats(ray, task.dtype)
        return float(fetch(programs.thresholds(fetch(product)[0], theta, terms, group.arrays, ray)))

    def _limit(self, group: FoldGroup, ray: Ray) -> tuple[Any, Any]:
        """`theta` and the residual of the fit at infinite strength."""
        task = group.task
        null, residual = group.start(None), group.null_residual
        emptied = task.confined(ray.slope[None], selecting_only=True)[: task.design.p].all()
        drift = np.abs(residual.sum(axis=-1)).max() * task.intercept
        settled = drift <= 1e3 * np.finfo(task.dtype).eps * np.abs(residual).sum()
        if emptied and settled and all(term.is_conic() for term in task.terms.terms):
            return null[0], residual

        walker, first = Walker(group, 1, with_pilot=False), np.zeros(1, int)
        fits = walker.finish(Points.single(ray.at(INFINITE)))
        if not emptied and fits.with_separation().status[0, 0] == Status.SEPARATED:
            return null[0], residual  # no such fit exists; the fits along the grid will say so
        if self.top is None and group is self.group and ray.slope[self._selecting].any():
            batch = fits.to_batch(np.ones((1, 1), bool), first, first[None])
            coef = np.zeros(task.layout.coef_shape)
            coef[batch.columns] = batch.coef[0]
            self.top = (coef, batch.intercept[0])
        theta = np.zeros_like(null[0])
        theta[:, fits.index[0]] = fits.theta[0, 0]
        return theta, fetch(fits.solved.residual)[0]

    @property
    def _selecting(self) -> list[bool]:
        return [term.selects for term in self.task.terms.terms]


def _same_fields(loss: Loss, other: Loss) -> bool:
    pairs = zip(jax.tree.leaves(loss), jax.tree.leaves(other), strict=True)
    return all(np.array_equal(first, second) for first, second in pairs)
