"""Automatic grids for the everyday calls. `grid_ends.py` has the rule for each axis."""

from dataclasses import replace
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Array

from .._errors import InputError
from .._grid import Grid
from .._inference.threshold import INFINITE, Ray, threshold
from .._losses import Loss
from .._parts import Numbers, cast_floats
from .._penalties import Penalty
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.posed import Fold
from .._problem.scaling import Scaling
from .._runtime.compiling import light_program
from .._runtime.threads import usable_threads
from .._solvers import Status
from .._xla.devices import fetch
from .axes import Axis, axis_sizes, find_axes, substitute
from .batch import Start
from .folds import null_of, on_folds, pilot_job
from .grid_ends import OpenAxis
from .job import Job
from .schedule import Points
from .strategy import FIT_TOL, SINGLE_TOL
from .sweep import prepare
from .walker import Walker


def with_explicit_grids(job: Job) -> Job:
    """With values in every Grid, and with the fit at the top of the grid if that was needed.

    Each combination of the values given for other axes gets a range of its own.
    """
    penalty, loss = job.penalty, job.dataset.loss
    axes, shape = find_axes(penalty, loss), axis_sizes(penalty, loss)
    given = {a.key: a.grid.values for a in axes if a.grid and a.grid.values is not None}
    if penalty is None or len(given) == len(axes):
        return job
    survey = _HostSurvey(job)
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
    explicit = substitute(penalty, loss, lambda axis: tables.get(axis.key, axis.grid))[0]
    return replace(job.changed(penalty=explicit), top=survey.top)


class _HostSurvey:
    """A `Survey` whose fits are the engine's."""

    def __init__(self, job: Job):
        self._given, self._of_grid = job, job.lifted()
        tol = SINGLE_TOL if job.dtype == np.float32 else FIT_TOL
        exact = self._of_grid.changed(tol=tol, solver=None, max_steps=None)
        self._first = self._job = on_folds(exact, job.dataset.weights[None], 1)
        self.terms = job.terms.reweighted(self.fold.penalty_weights)
        self.top: Start = None

    def ends(self, penalty: Penalty, loss: Loss, axis: Axis) -> tuple[Numbers, Numbers]:
        """The first and last strength of an axis; the penalty's other axes are numbers or open."""
        self._job, position = self._first, axis.term or 0
        # The grid of one block starts from the fit in which the other blocks are empty too.
        others = 0.0 if penalty._terms[position]._on is None else INFINITE
        self._at_limit = Ray.of(penalty, position, others=others).base
        if not _same_fields(loss, self._job.loss):
            self._job = on_folds(self._job.changed(loss=loss), self._job.dataset.weights[None], 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = OpenAxis.of(penalty, loss, axis, self.terms, self._given.layout).ends(self)
        if not ends[0] > 0:
            raise InputError(
                f"No strength of {type(penalty._terms[axis.term or 0]).__name__} changes the fit, "
                "so there is no grid to choose: its columns are constant, unpenalized, held by "
                "their bounds, or without enough neighbours."
            )
        return ends

    @property
    def fold(self) -> Fold:
        fold = jax.tree.map(lambda x: x[0], self._first.folds)
        # Random residuals go with the real rows, so that stand-ins do not change the grid.
        return fold._replace(weights=self._job.dataset.weights) if self._job.condensed else fold

    def correlate(self, residuals: Numbers) -> np.ndarray:
        if (condensed := self._job.condensed) is not None:
            return condensed.real_product(np.asarray(residuals), self._job.design.shift)
        return fetch(self._job.design.product(residuals, usable_threads()))

    def largest_strength(self, ray: Ray) -> np.ndarray:
        jobs, ray = filter(None, (self._job, self._pilot)), ray.of_proximal(self.terms)
        return np.max([self._threshold(job, ray) for job in jobs]).astype(float)

    @cached_property
    def _pilot(self) -> Job | None:
        return pilot_job(self._first, 1)

    def _threshold(self, job: Job, ray: Ray) -> np.ndarray:
        theta, residual = self._limit(job, ray._replace(base=self._at_limit))
        scaling, ray = self.fold.scaling, cast_floats(ray, job.dtype)
        product = fetch(job.design.product(residual, usable_threads()))
        terms = job.on_device[-1].reweighted(self.fold.penalty_weights)
        return fetch(_threshold(terms, scaling, ray, theta, product))

    def _limit(self, job: Job, ray: Ray) -> tuple[np.ndarray, np.ndarray]:
        """`theta` and the residual of the fit at infinite strength."""
        theta = np.asarray(job.folds.null_theta()[0])
        residual = fetch(null_of(job, job.folds.weights[0]).residual)
        emptied = job.confined(ray.at(INFINITE)[None] > INFINITE**0.5, selecting_only=True).all()
        drift = np.abs(residual.sum(axis=-1)).max() * job.intercept
        settled = drift <= 1e3 * np.finfo(job.dtype).eps * np.abs(residual).sum()
        if emptied and settled and job.terms.is_conic():
            return theta, residual
        prepare(self._of_grid)  # or the one copy of X would be in this fit's precision
        walker = Walker(job.changed(n_folds=1, points=1), 1, 1, None, has_pilot=False)
        fits, first = walker.finish(Points.single(np.asarray(ray.at(INFINITE)))), np.zeros(1, int)
        if not emptied and fits.with_separation().figures.status[0, 0] == Status.SEPARATED:
            return theta, residual  # no such fit exists; the fits along the grid will say so
        selects = [term.selects for term in job.terms.weighted]
        if self.top is None and job is self._first and ray.slope[np.array(selects)].any():
            batch = fits.to_batch(first, first[None], None)
            coef = np.zeros(self._given.layout.coef_shape)
            coef[batch.columns] = batch.coef[0]
            self.top = (coef, batch.intercept[0])
        index = slice(None) if fits.posed.sets is None else fits.posed.sets.members[0]
        theta[:] = 0
        theta[:, index] = fits.theta[0, 0]
        return theta, fetch(fits.solved.residual)[0, 0]


@light_program
def _threshold(terms: Terms, scaling: Scaling, ray: Ray, theta: Theta, product: Theta) -> Array:
    """λmax, given the fit at infinite strength and `XᵀR` there."""
    return threshold(terms.rescale(scaling.scale), ray, theta, scaling.from_stored(product))


def _same_fields(loss: Loss, other: Loss) -> bool:
    pairs = zip(jax.tree.leaves(loss), jax.tree.leaves(other), strict=True)
    return all(np.array_equal(first, second) for first, second in pairs)
