"""Folds on the host. A fold is only a vector of row weights, and the column scales that follow."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np

from .._errors import InputError
from .._matrices.design import evenly_spaced
from .._parts import Numbers, cast_floats
from .._problem.posed import Fold
from .._problem.response import NullModel, Response, Units, null_model
from .._problem.robust_start import ROWS_FOR_CENTRE, pilot_weights
from .._problem.scaling import Scaling
from .._problem.transforms import inward
from .._runtime.compiling import light_program
from .._runtime.indexing import block_max
from .._xla.devices import fetch
from .job import Job
from .placing import is_centred
from .strategy import AWKWARD_VARIANCES

_null_model = light_program(null_model)


def on_folds(job: Job, weights: np.ndarray, size: int) -> Job:
    """`weights` has a row for each fold. The first is repeated to fill a group of this size."""
    scaling, own, kept = fold_scaling(job, weights), (), None
    if job.steps is not None:
        kept, own = job.steps.learn(weights)
        kept = np.pad(kept, ((0, 0), (0, job.design.slots - kept.shape[1])), constant_values=True)
        scaling = scaling._replace(variance=scaling.variance * kept)
    source = np.arange(size) * (np.arange(size) < len(weights))
    scaling, own, kept = jax.tree.map(lambda x: x[source], (scaling, own, kept))
    return _assemble(replace(job, kept=kept), job.padded(weights)[source], scaling, own)


def fold_scaling(job: Job, weights: np.ndarray) -> Scaling:
    """For weights on the data's own rows."""
    return job.recalled.get("scaling", partial(scaling_of, job), job.padded(weights))


def on_blank_folds(job: Job, size: int) -> Job:
    """With stand-ins that have only the shapes and types of folds."""

    def ones(*shape: int) -> np.ndarray:
        return np.ones((size, *shape), job.dtype)

    units, (classes, rows) = Units(ones(), ones(), ones()), job.offset.shape
    scaling = Scaling(*[ones(job.design.slots)] * 3)
    pairs = zip(job.terms.terms, job.steps.is_reweighted if job.steps else (), strict=False)
    own = tuple(ones(*vars(term)["weights"].shape) if is_own else None for term, is_own in pairs)
    return replace(job, group=Fold(ones(rows), scaling, units, ones(classes), own))


def pilot_job(job: Job, count: int) -> Job | None:
    """The convex loss whose fits are the starts, on the central rows of the first `count` folds."""
    if (loss := job.loss._pilot()) is None:
        return None
    pilot, central = (
        job.changed(loss=loss, solver=None, max_steps=None),
        np.array(job.folds.weights),
    )
    central[:count] = job.recalled.get("central", partial(_central, job), central[:count], job.y)
    return _assemble(pilot, central, job.folds.scaling, job.folds.penalty_weights)


def _assemble(
    job: Job, weights: np.ndarray, scaling: Scaling, own: tuple[Numbers | None, ...]
) -> Job:
    weights = weights.astype(job.dtype)
    # Fold by fold, so that groups of every size share one program.
    nulls = [null_of(job, row) for row in weights]
    units, intercept = jax.tree.map(
        lambda *parts: np.stack([*map(fetch, parts)]), *((n.units, n.intercept) for n in nulls)
    )
    scaling, own = cast_floats((scaling, own), job.dtype)
    return replace(job, group=Fold(weights, scaling, units, intercept, own))


def null_of(job: Job, weights: Numbers) -> NullModel:
    """The model without features, for one fold's padded weights."""
    loss, y, offset, _ = job.on_device
    return _null_model(Response(loss, y, weights, offset), np.asarray(job.intercept))  # pyright: ignore


def start_theta(job: Job, init: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """`(coef, intercept)` as each fold's unknown."""
    design, scaling = job.design, job.folds.scaling
    coef, level, _ = inward(job.transforms, *(np.asarray(part, float) for part in init))
    coef = np.pad(coef, ((0, 0), (0, design.slots - 1 - design.p)))
    theta = scaling.to_theta(coef, np.asarray(level), design.shift)
    return np.asarray(theta * (scaling.variance > 0)[:, None], job.dtype)


def is_awkward(job: Job) -> bool:
    """Whether float32 lacks the range for the data, or a block's columns differ too much."""
    scaling, squares = job.folds.scaling, np.asarray(job.folds.units.objective, float)[:, None]
    size = np.hstack([np.asarray(scaling.scale, float) ** 2 * scaling.variance, squares])
    if size.max() > 1e20 or size.min(where=size > 0, initial=1) < 1e-20:
        return True
    if (leaders := job.terms.blocks) is None:
        return False
    variance = np.asarray(scaling.variance).max(axis=0)
    is_hidden = block_max(variance, leaders) > AWKWARD_VARIANCES * variance
    return bool(np.any((variance > 0) & is_hidden))


def _central(job: Job, weights: np.ndarray) -> np.ndarray:
    n, central = job.design.n, np.zeros_like(weights)
    samples = [evenly_spaced(np.flatnonzero(row), ROWS_FOR_CENTRE) for row in weights]
    with np.errstate(over="ignore", invalid="ignore"):
        central[:, :n] = pilot_weights(
            lambda function: sum(map(function, job.design.blocks())),  # pyright: ignore
            samples,
            job.y[:n],
            weights[:, :n].astype(float),
        )
    return central


def scaling_of(job: Job, weights: np.ndarray) -> Scaling:
    mean, mean_square = job.design.moments(weights / weights.sum(axis=1, keepdims=True))
    if not (is_finite := (mean_square < np.finfo(job.dtype).max ** 0.9).all(axis=0)).all():
        raise InputError(
            f"Feature {is_finite.argmin()} has values too large to square. Rescale it."
        )
    return Scaling.of(
        mean.astype(float),
        mean_square.astype(float),
        job.design.shift,
        standardize=bool(job.settings.standardize),
        centred=is_centred(job.dataset),
        intercept=job.intercept,
    )
