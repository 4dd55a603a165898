"""The measures by which `TopFeatures` ranks features on a training set.

The score test of adding the column `x` to the model with the unpenalized columns `Z` is

    (x̃ᵀr)² / x̃ᵀHx̃,    x̃ = x − Z(ZᵀHZ)⁻¹ZᵀHx

where `r` is the gradient of the loss in η, and `H` the diagonal of its Hessian. That is the test of
Rao (1948) for a loss that is a sum over rows; for the Cox loss the diagonal is an approximation.
Several classes or responses are combined by the inverse of the covariance of their residuals.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Array, Float

from .._inference.threshold import INFINITE
from .._penalties import L1
from .._problem.response import Response
from .._runtime.compiling import light_program
from .._runtime.threads import usable_threads
from .._xla.devices import fetch
from .folds import fold_scaling, null_of, on_folds
from .job import Job
from .schedule import Points
from .steps import FoldWeights
from .walker import Walker

PerFeature = Float[np.ndarray, "G p"]


def variances(job: Job, weights: FoldWeights) -> PerFeature:
    scaling = fold_scaling(job, weights)
    spread = scaling.variance * scaling.scale**2
    # Without an intercept the scaling holds mean squares.
    if not job.design.centred:
        shares = job.padded(weights) / weights.sum(axis=1, keepdims=True)
        spread = spread - job.design.moments(shares)[0] ** 2
    return np.asarray(spread)[:, : job.design.p]


def score_tests(job: Job, weights: FoldWeights) -> PerFeature:
    """Up to a factor that is the same for all the features of a fold."""
    design, (loss, y, offset, _), padded = job.design, job.on_device, job.padded(weights)
    columns = design.read(np.flatnonzero(job.dataset.unpenalized)).astype(float)
    columns = np.c_[columns, np.ones(design.n)] if design.centred else columns
    columns = np.pad(columns, ((0, design.rows - design.n), (0, 0)))
    shares, multipliers = np.zeros_like(padded), []
    for g, row in enumerate(padded.astype(job.dtype)):
        eta = _empty_fit(job, weights[g], row).astype(job.dtype)
        gradient, curvature = map(fetch, _expansion(Response(loss, y, row, offset), eta))  # pyright: ignore
        curvature = curvature.astype(float).mean(axis=0) * (row > 0)
        shares[g] = curvature / (curvature.sum() or 1)
        basis = _whitened(columns.T, shares[g])
        residual = gradient - (gradient @ basis.T) @ (basis * shares[g])
        residual = _whitened(residual, np.divide(1, row, np.zeros(len(row)), where=row > 0))
        multipliers.append((residual, basis * shares[g]))
    parts = [part for pair in multipliers for part in pair]
    products = fetch(design.product(np.concatenate(parts).astype(job.dtype), usable_threads()))
    ends = np.cumsum([len(part) for part in parts])
    sums = np.array([np.sum(p**2, axis=0, dtype=float) for p in np.split(products, ends[:-1])])
    scores, explained, squares = sums[::2], sums[1::2], design.moments(shares)[1]
    is_new = squares - explained > 1e3 * np.finfo(job.dtype).eps * squares
    return np.divide(scores, squares - explained, np.zeros_like(scores), where=is_new)[
        :, : design.p
    ]


def _empty_fit(job: Job, weights: np.ndarray, padded: np.ndarray) -> Float[np.ndarray, "K rows"]:
    """η of the model without penalized features."""
    if not job.dataset.unpenalized.any():
        return job.offset + fetch(null_of(job, padded).intercept)[:, None]
    alone = replace(job, steps=None).at(L1(1.0)).changed(n_folds=1, points=1, solver=None)
    walker = Walker(on_folds(alone, weights[None], 1), 1, 1, None, has_pilot=False)
    return fetch(walker.finish(Points.single(np.array([INFINITE]))).solved.eta)[0, 0]


def _whitened(rows: Float[np.ndarray, "k n"], metric: Float[np.ndarray, " n"]) -> np.ndarray:
    """Combinations of the rows that span them, and are orthonormal under this diagonal metric."""
    sizes = np.sqrt(rows**2 @ metric)
    rows = rows[sizes > 0] / sizes[sizes > 0, None]
    values, vectors = np.linalg.eigh((rows * metric) @ rows.T)
    is_real = values > 1e-10 * values.max(initial=0)
    return (vectors[:, is_real] / np.sqrt(values[is_real])).T @ rows


@light_program
def _expansion(response: Response, eta: Array) -> tuple[Array, Array]:
    expansion = response.expand(eta)
    return expansion.gradient, expansion.curvature
