"""`tune`: minimise the cross-validated loss along its gradient."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from .._data import Dataset, Folds, make_folds
from .._data.types import Features, FoldsLike, Groups, ResponseLike
from .._engine.axes import Axis, at_point, substitute
from .._engine.held_out_loss import HeldOutLoss, LogFactors
from .._engine.job import Job, Settings, running
from .._engine.knobs import Knobs
from .._engine.strategy import FIT_TOL
from .._errors import InputError, checked_count
from .._families import family_of
from .._grid import Grid
from .._losses import Loss
from .._penalties import Penalty
from .._results.tuning import Tuning
from .._runtime.blas import quiet_blas
from .cross_validation import score_folds
from .descent import descend
from .request import Options, checked_call
from .running import TrainingSets, fit_path
from .setting_up import has_grid, set_up
from .trouble import Trouble

if TYPE_CHECKING:
    from optax import GradientTransformation

_COARSE_SIZES = (20, 5)


def tune(
    X: Features,
    y: ResponseLike,
    penalty: Penalty,
    *,
    folds: FoldsLike = 5,
    groups: Groups = None,
    optimizer: "GradientTransformation | None" = None,
    steps: int | None = None,
    seed: int = 0,
    **same: Unpack[Options],
) -> Tuning:
    """Move the strengths down the cross-validated loss, by its gradient.

    This suits several strengths, where a grid would be large, and penalty weights, where a grid is
    impossible. Everything moves on the log scale, so zeros stay zero. The best point visited is
    kept. Its score is optimistic, the more so the more values were tuned.

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        y (array, Surv or str): The response, a column's name or a formula, as for `fit`.
        penalty: Where to start. A strength that is left out, or is a `Grid`, starts from the best
            point of a coarse grid, since the loss can have several dips. Any `weights` that you
            give are tuned too.
        folds (int, str, array or splitter): As for `cross_validate`, but not "approx_loo".
        groups (array or str): A label for each row, such as its patient, or the name of a column
            that holds them. Rows with one label are kept together.
        optimizer: Any Optax optimizer. The default is Rprop, which needs no learning rate.
        steps: How many steps to take. By default it takes at most 50, and ends when the loss
            settles.
        seed (int): Decides which rows go in which fold.
        **same: The keywords of `fit`, except `relax`.

    Returns:
        The tuned `penalty`, the search's `history`, and the model, as `best()`.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> tuned = fl.tune(table, "diagnosis", fl.L1(0.05) + fl.L2(0.05), steps=5)
        >>> print(tuned.history["loss"][[0, -1]].round(2))
        [0.42 0.24]
    """
    _check_arguments(folds, optimizer, steps)
    dataset, settings = checked_call(X, y, penalty, same, groups)
    splits = make_folds(folds, dataset, seed)
    job, knobs, visited, values, best = tuned(dataset, settings, splits, optimizer, steps)
    model = fit_path(job)[()]
    metric = family_of(job.dataset.loss).default_metric
    history = {"loss": _as_metric(job, splits, np.array(values))} | knobs.strengths(visited)
    assert model.penalty is not None
    moved = _moved_weights(knobs, visited[best])
    return Tuning(model=model, penalty=model.penalty, history=history, metric=metric, _moved=moved)


class Descent(NamedTuple):
    job: Job  # at the best point, and at the tolerance of a single fit
    knobs: Knobs
    visited: list[LogFactors]
    values: list[float]
    best: int


def tuned(
    dataset: Dataset,
    settings: Settings,
    splits: Folds,
    optimizer: "GradientTransformation | None" = None,
    steps: int | None = None,
) -> Descent:
    if settings.penalty is None:
        raise InputError("tune needs a penalty with a strength to tune.")
    if settings.relax:
        raise InputError("A relaxed fit has no gradient in its strength. Use cross_validate.")
    if settings.max_features is not None:
        raise InputError("tune has no grid for max_features to limit. Use cross_validate.")
    coarse = replace(settings, penalty=_coarse(settings.penalty, dataset.loss), stop_early=False)
    job = set_up(dataset, coarse, len(splits), like_a_grid=True)
    if has_grid(dataset, settings):
        job = job.at(*_best_on_grid(job, splits))
    assert job.penalty is not None
    knobs = Knobs.of(job.penalty)

    trouble = Trouble(job)
    with running(job.dataset, job.dtype), quiet_blas():
        sets, test = TrainingSets.of_folds(job.dataset, splits), partial(_test_weights, job, splits)
        own = sets.own_data(job)
        own_job = own and (lambda k, own=own: own(k).job)
        objective = HeldOutLoss(job, knobs, sets.count, sets.weights, test, own_job)
        visited, values = descend(
            objective.value_and_gradient, knobs.start(), optimizer, steps, settings.progress
        )
        best = int(np.argmin(np.nan_to_num(values, nan=np.inf)))
        for batch in objective.batches(visited[best]):
            trouble.add(batch, ~splits.rare[batch.fold])
    trouble.warn()

    tol = settings.tol or (FIT_TOL if job.dtype == np.float64 else job.tol)
    job = job.at(knobs.penalty_at(visited[best])).changed(tol=tol)
    return Descent(job, knobs, visited, values, best)


def _moved_weights(knobs: Knobs, point: LogFactors) -> dict[str, np.ndarray]:
    """The factor by which each penalty weight changed, of those that did."""
    factors = {
        name: np.exp(point[name][(point[name] != 0) & (start > 0) & np.isfinite(start)])
        for name, start in knobs._values().items()
        if not name.endswith(".strength")
    }
    return {name: moved for name, moved in factors.items() if moved.size}


def _check_arguments(folds: FoldsLike, optimizer: object, steps: Any) -> None:
    if isinstance(folds, str) and folds == "approx_loo":
        raise InputError('tune needs real folds, not "approx_loo". Use a count, or "loo".')
    checked_count(0 if steps is None else steps, "steps", 0)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be like optax.adam(0.1), not {optimizer!r}.")


def _coarse(penalty: Penalty | None, loss: Loss) -> Penalty | None:
    sizes = iter(_COARSE_SIZES)

    def grid(axis: Axis) -> Grid:
        return axis.grid or Grid(next(sizes, _COARSE_SIZES[-1]))

    return substitute(penalty, loss, grid)[0]


def _test_weights(job: Job, splits: Folds, k: int) -> np.ndarray:
    return job.dataset.weights * np.bincount(splits.test(k), minlength=splits.n_rows)


def _best_on_grid(job: Job, splits: Folds) -> tuple[Penalty | None, Loss]:
    coarse, _ = score_folds(job, splits, None, only_chooses=True)
    return at_point(job.penalty, job.dataset.loss, tuple(np.atleast_1d(coarse.best_index).tolist()))


def _as_metric(job: Job, splits: Folds, values: np.ndarray) -> np.ndarray:
    """From the mean held-out loss to the default metric: the deviance is twice that, less a
    constant that any predictor reveals."""
    loss, y = job.dataset.loss, job.dataset.y
    if family_of(loss).default_metric != "deviance":
        return values
    eta = np.zeros((len(y), *job.layout.coef_shape[1:]))
    constant = total = 0.0
    for k in range(len(splits)):
        train, test = job.dataset.weights * splits.train(k), _test_weights(job, splits, k)
        if test.any():
            fitted = family_of(loss).fitted_to(eta, y, train)
            deviance, mean = (
                family_of(fitted).held_out(k, eta, y, train, test) for k in ("deviance", "loss")
            )
            constant, total = constant + (deviance - 2 * mean) * test.sum(), total + test.sum()
    return 2 * values + constant / total
