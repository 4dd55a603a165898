"""Automatic grids: where each kind of term starts and ends, measured on all the rows."""

import math
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Array

from .._errors import InputError
from .._grid import FIRST_SIZE, FURTHER_SIZE, Grid
from .._inference.threshold import INFINITE, Ray, threshold
from .._losses import Loss
from .._parts import Numbers, cast_floats, namespace
from .._penalties import Penalty
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.posed import Fold
from .._problem.scaling import Scaling
from .._runtime.compiling import light_program
from .._runtime.threads import usable_threads
from .._solvers import Status
from .._xla.devices import fetch
from .axes import Axis, find_axes, substitute
from .batch import Start
from .folds import central_folds, folds_of, null_of
from .lifting import Lifting
from .ridge_range import ridge_range
from .schedule import Points
from .strategy import FIT_TOL, SINGLE_TOL
from .sweep import prepare
from .task import Task
from .walker import Walker

# Exactly at full fusion, a fit that is merely within its tolerance could keep a tiny jump.
_PAST_FUSION = 1.001


def from_threshold(
    top: float | Array, start: str, ratio: float | None, is_wide: Numbers
) -> tuple[Numbers | float, Numbers | float]:
    """The ends of an axis whose term has done all that it can at `top`."""
    if start == "fused":
        return top * _PAST_FUSION, top * _PAST_FUSION * (ratio or 0.001)
    return top, top * (ratio or namespace(is_wide).where(is_wide, 0.01, 0.001))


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
        self.layout, self.lifting = task.layout, Lifting.of(task)
        self._of_grid = task = task if self.lifting is None else self.lifting.task
        self.task, self.weights = task.changed(tol=tol, solver=None, max_steps=None), weights[None]
        self.fold = folds_of(self.task, self.weights, 1)
        self.top: Start = None

    def ends(self, penalty: Penalty, loss: Loss, axis: Axis) -> tuple[float, float]:
        """The first and last strength of an axis; the penalty's other axes are numbers or open."""
        assert axis.term is not None
        term = penalty._terms[axis.term]
        ray = Ray.of(penalty, axis.term).of_proximal(self.task.terms)
        ratio = (axis.grid and axis.grid.min_ratio) or term._min_ratio
        top = self._threshold(ray, loss) if ray.slope.any() else math.inf
        if top == 0:
            raise InputError(
                f"No strength of {type(term).__name__} changes the fit, so there is no grid to "
                "choose: the penalized columns are constant, absent, held by their bounds, or "
                "without enough neighbours."
            )
        if top == math.inf:
            top, bottom = ridge_range(self.task, self.fold, penalty, axis.term)
            return top, bottom if ratio is None else top * ratio
        is_wide = np.asarray(self.layout.features > np.count_nonzero(self.weights))
        first, last = from_threshold(top, term._grid_start, ratio or loss._min_ratio, is_wide)
        return float(first), float(last)

    def _threshold(self, ray: Ray, loss: Loss) -> float:
        task, fold = self.task, self.fold
        if not _same_fields(loss, task.loss):
            task = task.changed(loss=loss)
            fold = folds_of(task, self.weights, 1)
        found = self._threshold_of(task, fold, ray)
        if self._pilot is None:
            return found
        # Every lane starts from the pilot, so the pilot too must be empty at the top.
        return max(found, self._threshold_of(*self._pilot, ray))

    @cached_property
    def _pilot(self) -> tuple[Task, Fold] | None:
        if (loss := self.task.loss._pilot()) is None:
            return None
        pilot = self.task.changed(loss=loss)
        return pilot, central_folds(pilot, self.fold, 1)

    def _threshold_of(self, task: Task, fold: Fold, ray: Ray) -> float:
        theta, residual = self._limit(task, fold, ray)
        product = fetch(task.design.product(residual, usable_threads()))
        scaling, ray = jax.tree.map(lambda x: x[0], fold.scaling), cast_floats(ray, task.dtype)
        return float(fetch(_largest_strength(task.on_device[-1], scaling, ray, theta, product)))

    def _limit(self, task: Task, fold: Fold, ray: Ray) -> tuple[np.ndarray, np.ndarray]:
        """`theta` and the residual of the fit at infinite strength."""
        theta = np.asarray(fold.null_theta()[0])
        residual = fetch(null_of(task, fold.weights[0]).residual)
        emptied = task.confined(ray.slope[None], selecting_only=True).all()
        drift = np.abs(residual.sum(axis=-1)).max() * task.intercept
        settled = drift <= 1e3 * np.finfo(task.dtype).eps * np.abs(residual).sum()
        if emptied and settled and task.terms.is_conic():
            return theta, residual

        prepare(self._of_grid)  # or the one copy of X would be in this fit's precision
        alone = task.changed(folds=1, points=1)
        walker = Walker(alone, fold, 1, 1, follows_pilot=False)
        fits, first = walker.finish(Points.single(np.asarray(ray.at(INFINITE)))), np.zeros(1, int)
        if not emptied and fits.with_separation().figures.status[0, 0] == Status.SEPARATED:
            return theta, residual  # no such fit exists; the fits along the grid will say so
        selects = [term.selects for term in task.terms.weighted]
        if self.top is None and task is self.task and ray.slope[np.array(selects)].any():
            batch = fits.to_batch(first, first[None], None)
            batch = batch if self.lifting is None else self.lifting.restore(batch)
            coef = np.zeros(self.layout.coef_shape)
            coef[batch.columns] = batch.coef[0]
            self.top = (coef, batch.intercept[0])
        index = slice(None) if fits.posed.sets is None else fits.posed.sets.members[0]
        theta[:] = 0
        theta[:, index] = fits.theta[0, 0]
        return theta, fetch(fits.solved.residual)[0, 0]


@light_program
def _largest_strength(
    terms: Terms, scaling: Scaling, ray: Ray, theta: Theta, product: Theta
) -> Array:
    """λmax, given the fit at infinite strength and `XᵀR` there."""
    return threshold(terms.rescale(scaling.scale), ray, theta, scaling.from_stored(product))


def _same_fields(loss: Loss, other: Loss) -> bool:
    pairs = zip(jax.tree.leaves(loss), jax.tree.leaves(other), strict=True)
    return all(np.array_equal(first, second) for first, second in pairs)
