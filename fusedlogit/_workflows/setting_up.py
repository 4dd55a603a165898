"""From a call's checked arguments to its `Job`: the precision, the dispersion and the grid."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from .._data import Dataset
from .._engine.auto_grid import with_explicit_grids
from .._engine.axes import axis_sizes, cut, find_axes, grid_axes
from .._engine.batch import Batch
from .._engine.condensing import Condensed
from .._engine.dispersion import pilot_dispersion
from .._engine.job import Job, Settings, running
from .._engine.strategy import default_tol, refuse_too_many_fits
from .._engine.sweep import prepare, sweep, warm_up
from .._errors import InputError
from .._losses import Loss
from .._losses.negative_binomial import NegativeBinomial
from .._penalties.base import BuiltIn
from .._runtime.blas import quiet_blas
from .._runtime.memory import refuse_if_too_large
from .learning import with_filtered, with_steps
from .precision import precision_for


def set_up(
    dataset: Dataset,
    settings: Settings,
    n_folds: int = 1,
    like_a_grid: bool = False,
    shared: Job | None = None,
    cells: Int[np.ndarray, "*repeats n"] | None = None,
) -> Job:
    """`n_folds` says how many sets of weights will be swept, so that sizes can be judged.

    If `shared` has the same rows and features, its work on them is kept. `cells` labels rows that
    every training set will keep or hold out together, if the caller knows of any.
    """
    refuse_large_grid(dataset, settings, n_folds)
    if dataset.varies_by_rows:  # each training set is then solved alone
        dataset, n_folds = dataset.imputed(), 1
    if shared and not _has_same_rows(shared.dataset, dataset):
        shared = None
    dtype = shared.dtype if shared else precision_for(dataset)
    if settings.tol is None:
        (n, p), is_grid = dataset.X.shape, like_a_grid or has_grid(dataset, settings)
        settings = replace(settings, tol=default_tol(n, p, is_grid, dtype))
    with running(dataset, dtype), quiet_blas():
        condensed = None if cells is None else Condensed.of(dataset, cells, dtype)
        job = Job.of(dataset, settings, dtype, n_folds, shared, condensed)
        if settings.relax and settings.solver is not None:
            settings.solver._check(job.loss, job.terms.pinned_to(None))
        if not all(np.isfinite(part).all() for part in job.init or ()):
            raise InputError("init holds NaN or infinity; start from a finite fit.")
        if settings.penalty is not None and _estimates_dispersion(dataset.loss):
            job = job.with_loss(dataset.loss._replace(dispersion=np.float64(pilot_dispersion(job))))
        job = with_steps(job)
        # A step may need a fit, after which the one copy of `X` would be in that fit's precision.
        if job.steps is None:
            warm_up(job)
        else:
            prepare(job.lifted())
        job = with_explicit_grids(with_filtered(job))
    return job if settings.max_features is None else _shortened(job)


def on_other_data(job: Job, dataset: Dataset) -> Job:
    """With the same grid, loss and tolerance."""
    settings, terms = replace(job.settings, max_features=None), job.penalty and job.penalty._terms
    is_by_column = any(isinstance(t, BuiltIn) and t._depends_on_order for t in terms or ())
    if is_by_column and dataset.schema.feature_names != job.dataset.schema.feature_names:
        raise InputError(
            "preprocess makes other columns of a training set than of all the rows, but the "
            "penalty has weights, groups or chains for particular columns. Put selectors last."
        )
    return set_up(replace(dataset, loss=job.dataset.loss), settings)


def has_grid(dataset: Dataset, settings: Settings) -> bool:
    return bool(find_axes(settings.penalty, dataset.loss))


def refuse_large_grid(dataset: Dataset, settings: Settings, training_sets: int) -> None:
    shape = tuple(axis_sizes(settings.penalty, dataset.loss))
    refuse_too_many_fits(shape, training_sets)
    (rows, features), points = dataset.X.shape, math.prod(shape)
    outputs = math.prod(dataset.y.shape[1:])
    refuse_if_too_large(
        8.0 * outputs * (points * min(rows, features) + 6 * features + 10 * rows),
        f"Fitting and keeping {points:,} models of {features:,} features and {outputs:,} outputs",
        "Use a smaller Grid, or fewer folds.",
    )


def _shortened(job: Job) -> Job:
    """Without the strengths beyond the first at which every fit has too many features."""
    penalty, loss = job.penalty, job.dataset.loss
    axes, terms = find_axes(penalty, loss), penalty._terms if penalty else ()
    selects = [
        axis.field == "strength" and terms[axis.term or 0]._grid_start == "selected"
        for axis in axes
    ]
    if penalty is None or not any(selects):
        return job
    position, is_over = selects.index(True), np.zeros(job.size, bool)
    levels = grid_axes(penalty, loss)[axes[position].key]
    others = tuple(i for i in range(len(axes)) if i != position)
    fits = list[Batch]()
    with closing(sweep(job, 1, lambda _: job.dataset.weights)) as batches:
        for batch in batches:
            fits.append(batch)
            is_over[batch.point] = ~job.within_limit(batch)
            if not others and is_over.any():
                break
    has_passed, line = is_over.reshape(levels.shape).all(axis=others), levels.max(axis=others)
    kept = line >= line.max(where=has_passed, initial=0)
    is_kept = np.broadcast_to(np.expand_dims(kept, others), levels.shape).ravel()
    place, inside = np.cumsum(is_kept) - 1, (batch.take(is_kept[batch.point]) for batch in fits)
    fits = [batch._replace(point=place[batch.point]) for batch in inside]
    # Of equal strengths, the sweep may have ended before the last.
    is_whole = sum(len(batch.point) for batch in fits) == is_kept.sum()
    job = job.changed(penalty=cut(penalty, loss, position, kept))
    return replace(job, solved=fits if is_whole else None)


def _estimates_dispersion(loss: Loss) -> bool:
    return isinstance(loss, NegativeBinomial) and loss._is_profiled and loss._has_formulas


def _has_same_rows(one: Dataset, other: Dataset) -> bool:
    return one.X is other.X and np.array_equal(one.weights, other.weights)
