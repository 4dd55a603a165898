"""`select`: choose a model by an information criterion."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from .._data.types import Features, ResponseLike
from .._engine.batch import Batch
from .._engine.job import Job
from .._errors import InputError
from .._families import family_of
from .._inference.criteria import search_cost, small_sample_factor
from .._inference.leverage import degrees_of_freedom, unweighted_degrees_of_freedom
from .._losses import Surv
from .._penalties import Penalty
from .._results.grid import losses_by_point
from .._results.path_builder import PathBuilder
from .._results.selection import Selection
from .._solvers import Status
from .request import Options, checked_call
from .running import TrainingSets, run
from .setting_up import set_up

_CRITERIA = ("aic", "bic", "robust_aic", "robust_bic")


def select(
    X: Features,
    y: ResponseLike,
    penalty: Penalty | None,
    *,
    criterion: str = "bic",
    trim: float = 0.5,
    **same: Unpack[Options],
) -> Selection:
    """Choose the penalty's strength by AIC or BIC, without folds.

    Each point of the grid gets this score, and the lowest wins:

        −2·log-likelihood/n + cost·df/n

    The cost is 2 for AIC and log n for BIC. n is the total weight, but at least the effective
    number of rows, (Σw)²/Σw². df is the trace of the hat matrix of the selected features, less the
    intercepts; for the lasso it is their number. A fit with no finite optimum cannot be chosen,
    unless all are so.

    On wide data the plain criteria favour fits that nearly interpolate, so they are corrected. For
    the Cox model, read events for rows here.

    - With under two rows a feature, the linear model's cost is multiplied by n/(n − df − 2), as in
      the corrected AIC.
    - With as few rows, relaxed fits, `MCP` and `SCAD` also pay the extended BIC's 2·log C(p, df)
      for their search among p features. The robust criteria leave this out.
    - With no more rows than coefficients, a fit whose df is above half the rows scores infinity.

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        y (array, Surv or str): The response, a column's name or a formula, as for `fit`.
        penalty: A penalty, or a sum of them. Each strength that is a `Grid`, or is left out, is an
            axis of the grid.
        criterion: "aic", "bic", "robust_aic" or "robust_bic". The robust ones refit the selected
            features, and put a trimmed mean of the rows' deviances in the place of their mean.
            Their df is that of least squares, whatever the loss.
        trim: For the robust criteria, the share of the deviances dropped from each end. 0.5 leaves
            the median.
        **same: The keywords of `fit`, and `max_features` as for `path`.

    Returns:
        The path with its scores. `best()` gives the chosen model.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> lasso = fl.L1(fl.Grid([0.1, 0.03, 0.01, 0.001]))
        >>> fl.select(table, "diagnosis", lasso).best().penalty
        L1(strength=0.001)
    """
    if criterion not in _CRITERIA:
        raise InputError(f"criterion must be one of {', '.join(_CRITERIA)}, not {criterion!r}.")
    if not isinstance(trim, int | float | np.number) or not 0 <= trim <= 0.5:
        raise InputError(f"trim must lie between 0 and 0.5, not {trim!r}.")
    robust = criterion.startswith("robust")
    if robust:
        same["relax"] = True
    job = set_up(*checked_call(X, y, penalty, same))
    weights, loss = job.dataset.weights, job.dataset.loss
    intercepts = job.intercept * (job.layout.classes - loss._shift_invariant)

    builder = PathBuilder(job.dataset, job.settings)
    misfit, df = np.zeros((2, job.size))
    measure = unweighted_degrees_of_freedom if robust else degrees_of_freedom

    def add(batch: Batch) -> None:
        builder.add(batch)
        assert batch.measured is not None
        df[batch.point] = np.maximum(batch.measured - intercepts, 0)
        if robust:
            misfit[batch.point] = _robust_misfit(job, batch, trim)

    trouble = run(job, (TrainingSets.all_rows(job.dataset), add), measure=measure)
    path = builder.build()

    n = _sample_size(weights)
    misfit = misfit if robust else -2 * np.ravel(path.log_likelihood) / weights.sum()
    cost = (np.log(n) if criterion.endswith("bic") else 2) * df
    per_output = df / (job.layout.classes - loss._shift_invariant)
    if not robust and 2 * _offered(job) > _observations(job):
        cost = _cost_on_wide_data(job, cost, per_output, n)
    scores = misfit + cost / n

    unusable = np.isin(np.ravel(path.status), (Status.SEPARATED, Status.NOT_FINITE))
    # The weak end of a relaxed path nearly always separates, which is harmless here.
    trouble.warn(of_separation=unusable.all() or not job.settings.relax)
    for is_ruled_out in (unusable, _is_saturated(job, per_output)):
        if np.isfinite(scores[~is_ruled_out]).any():
            scores = np.where(is_ruled_out, np.inf, scores)
    scores, df = scores.reshape(path.shape), df.reshape(path.shape)
    return Selection(path=path, scores=scores, df=df, criterion=criterion)


def _sample_size(weights: np.ndarray) -> float:
    """The total weight, but at least `(Σw)²/Σw²`, which no scaling of the weights changes.

    Weights that sum to less cannot be counts of rows, and at a sum of 1 BIC would charge nothing.
    Kish (1965), "Survey sampling".
    """
    return max(weights.sum(), 1 / np.sum((weights / weights.sum()) ** 2))


def _offered(job: Job) -> int:
    """The number of features that a fit may use."""
    return int(np.sum(~job.excluded))


def _observations(job: Job) -> int:
    """The number of rows with weight or, for survival times, of their events."""
    y, used = job.dataset.y, job.dataset.weights > 0
    return int(np.sum(used & (y.event > 0) if isinstance(y, Surv) else used))


def _cost_on_wide_data(job: Job, cost: np.ndarray, df: np.ndarray, n: float) -> np.ndarray:
    """`df` is for each output.

    Degrees of freedom allow for the lasso's search among the features, because its shrinkage
    offsets what the search gains. Fits that undo the shrinkage must pay for the search.
    """
    if job.settings.relax or not job.terms.is_convex:
        free, block = job.dataset.unpenalized.sum(), job.terms.block_size
        offered = max(_offered(job) - free, 0) / block
        cost = cost + [search_cost((size - free) / block, offered) for size in df]
    if family_of(job.dataset.loss).has_scale:
        cost = cost * [small_sample_factor(size, n) for size in df]
    return cost


def _is_saturated(job: Job, df: np.ndarray) -> np.ndarray:
    """Where the features can fit any response exactly, the fits that are over half way there.

    Their likelihood rises whether or not the features matter, and can outweigh any cost.
    """
    can_fit_exactly = _offered(job) + 1 >= _observations(job)
    return can_fit_exactly & (df > _observations(job) / 2)


def _robust_misfit(job: Job, batch: Batch, trim: float) -> np.ndarray:
    y, weights, losses = job.dataset.y, job.dataset.weights, losses_by_point(job.dataset.loss)
    used, eta = weights > 0, batch.eta
    deviances = np.empty(eta.shape[:2])
    for variant in np.unique(batch.point % len(losses)):
        loss, own = losses[variant], batch.point % len(losses) == variant
        found = family_of(loss).estimates(eta[own], y, weights)
        deviances[own] = family_of(loss).of_fits(
            lambda loss, eta: family_of(loss).row_deviance(eta, y, weights), eta[own], found
        )
    deviances = deviances[:, used]
    order = np.argsort(deviances, axis=1)
    shares = weights[used][order] / weights.sum()
    upto = np.cumsum(shares, axis=1)
    # A window of no width would hold no row; a very narrow one gives the median.
    low, high = min(trim, 0.5 - 1e-9), max(1 - trim, 0.5 + 1e-9)
    inside = np.maximum(np.minimum(upto, high) - np.maximum(upto - shares, low), 0)
    ordered = np.where(inside > 0, np.take_along_axis(deviances, order, axis=1), 0)
    typical = np.sum(inside * ordered, axis=1) / inside.sum(axis=1)
    return family_of(job.dataset.loss).criterion_scale(typical, job.layout.classes)
