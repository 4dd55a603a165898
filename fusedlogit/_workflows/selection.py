"""`select`: choose a model by an information criterion."""

from typing import Unpack

import numpy as np

from .._data.types import Features, Response
from .._engine.batch import Batch
from .._errors import InputError, warn
from .._inference.leverage import degrees_of_freedom, unweighted_degrees_of_freedom
from .._losses import Gaussian
from .._penalties import Penalty
from .._results import Selection
from .._results.grid import losses_by_point
from .._solvers import Status
from .job import Job
from .request import Options, Request

_CRITERIA = ("aic", "bic", "robust_aic", "robust_bic")


def select(
    X: Features,
    y: Response,
    penalty: Penalty | None,
    *,
    criterion: str = "bic",
    trim: float = 0.5,
    **same: Unpack[Options],
) -> Selection:
    """Score every point of a grid by `−2·log-likelihood/n + cost·df/n`, where lower is better.

    The cost is 2 for "aic" and `log n` for "bic", with `n` the total weight. `df` is the trace of
    the hat matrix on the active pattern, less the intercepts; for the lasso, the number of
    selected features. A fit with no finite optimum cannot be chosen, unless all are so.

    Args:
        criterion: "aic", "bic", "robust_aic" or "robust_bic". The robust ones relax each fit, and
            put a trimmed mean of the rows' deviances in the place of their mean. Their `df` is
            that of least squares, whatever the loss.
        trim: The share of the deviances dropped from each end; 0.5 leaves the median.
        **same: The keywords of `fit`.
    """
    if criterion not in _CRITERIA:
        raise InputError(f"criterion must be one of {', '.join(_CRITERIA)}, not {criterion!r}.")
    if not isinstance(trim, int | float | np.number) or not 0 <= trim <= 0.5:
        raise InputError(f"trim must lie between 0 and 0.5, not {trim!r}.")
    robust = criterion.startswith("robust")
    if robust:
        same["relax"] = True
    request = Request.of(X, y, penalty, same)
    _warn_of_small_weights(request.dataset.weights)
    job = Job.of(request)
    weights, loss = job.dataset.weights, job.loss
    intercepts = job.task.intercept * (job.task.layout.classes - loss._shift_invariant)

    builder, trouble = job.builder(), job.trouble()
    misfit, df = np.zeros((2, job.size))
    measure = unweighted_degrees_of_freedom if robust else degrees_of_freedom
    for batch in job.sweep([weights], measure=measure):
        builder.add(batch)
        assert batch.measured is not None
        df[batch.point] = np.maximum(batch.measured - intercepts, 0)
        if robust:
            misfit[batch.point] = _robust_misfit(job, batch, trim)
        trouble.add(batch)
    path = builder.build()

    total = weights.sum()
    misfit = misfit if robust else -2 * np.ravel(path.log_likelihood) / total
    scores = misfit + (np.log(total) if criterion.endswith("bic") else 2) * df / total
    unusable = np.isin(np.ravel(path.status), (Status.SEPARATED, Status.NOT_FINITE))
    # The weak end of a relaxed path nearly always separates, which is harmless here.
    trouble.warn(of_separation=unusable.all() or not job.relax)
    scores = (scores if unusable.all() else np.where(unusable, np.inf, scores)).reshape(path.shape)
    selection = Selection(path=path, scores=scores, df=df.reshape(path.shape), criterion=criterion)
    if isinstance(loss, Gaussian) and job.size > 1 and np.isfinite(scores).any():
        _warn_of_saturation(
            float(selection.df[selection.best_index]),
            int((weights > 0).sum()),
            job.task.layout.classes,
        )
    return selection


def _warn_of_saturation(df: float, rows: int, outputs: int) -> None:
    """The variance is estimated from each fit, so the likelihood has no bound as df nears n."""
    if df > outputs * rows / 2:
        warn(
            f"The best score is that of a model with {df:.0f} degrees of freedom for {rows:,} "
            "rows. The linear model's criteria favour any fit that nearly interpolates. Use "
            "cross_validate, or a grid that stops earlier, such as Grid(50, min_ratio=0.2)."
        )


def _warn_of_small_weights(weights: np.ndarray) -> None:
    """No fit depends on the scale of the weights, but at a sum of 1 BIC charges nothing."""
    total, rows = weights.sum(), np.count_nonzero(weights)
    if total < rows / 4:
        warn(
            f"The weights of {rows:,} rows sum to {total:.3g}, which the criterion takes as the "
            "number of observations. Unless that is meant, scale them to a mean of 1."
        )


def _robust_misfit(job: Job, batch: Batch, trim: float) -> np.ndarray:
    y, weights, losses = job.dataset.y, job.dataset.weights, losses_by_point(job.loss)
    used, deviances = weights > 0, np.empty(batch.eta.shape[:2])
    for variant in np.unique(batch.point % len(losses)):
        loss, own = losses[variant], batch.point % len(losses) == variant
        found = loss._estimates(batch.eta[own], y, weights)
        deviances[own] = loss._of_fits(
            lambda loss, eta: loss._row_deviance(eta, y, weights), batch.eta[own], found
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
    return job.loss._criterion_scale(typical, job.task.layout.classes)
