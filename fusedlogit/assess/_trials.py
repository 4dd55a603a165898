"""Choose a grid point within each training set, and score that choice outside it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Dataset, Folds, make_folds
from fusedlogit._data.types import FoldsLike, Seed
from fusedlogit._errors import InputError, warn
from fusedlogit._results import CrossValidation, FoldScorer
from fusedlogit._results.cross_validation import check_rule
from fusedlogit._results.sparse import is_selected
from fusedlogit._scoring.metric import MetricLike, resolve_metric
from fusedlogit._solvers import Status
from fusedlogit._workflows.job import Job, Request
from fusedlogit._workflows.trouble import Trouble

Weights = Float[np.ndarray, " n"]


class Trial(NamedTuple):
    """One training set for each outer fold. `plain` scores every grid point on those folds."""

    plain: CrossValidation
    points: Int[np.ndarray, " folds"]
    scores: Float[np.ndarray, " folds"]
    n_selected: Int[np.ndarray, " folds"]


def outer_folds(
    request: Request, folds: FoldsLike, metric: MetricLike, rule: str, seed: Seed
) -> Folds:
    """Check the arguments that cost nothing to check, and make the folds."""
    resolve_metric(metric, request.dataset.loss, request.dataset.schema.n_classes)
    check_rule(rule)
    if isinstance(folds, str) and folds == "approx_loo":
        raise InputError('This needs real folds, not "approx_loo". Use a count, or "loo".')
    return make_folds(folds, request.dataset, seed)


def run_trials(
    request: Request,
    outer: Folds,
    trials: int,
    training: Callable[[int, int], Weights],
    inner_folds: int,
    metric: MetricLike,
    rule: str,
    seed: Seed,
) -> list[Trial]:
    """Fit `training(trial, fold)` and its inner folds, for every trial and fold, in one sweep."""
    if not (isinstance(inner_folds, Integral) and inner_folds >= 2):
        raise InputError(f"inner_folds={inner_folds!r} must be a whole number, at least 2.")
    dataset, count = request.dataset, trials * len(outer)
    per_set = 1 + (int(inner_folds) if request.shape else 0)
    job = Job.of(request, 1 + count * per_set)
    subsets = [replace(dataset, weights=training(*divmod(s, len(outer)))) for s in range(count)]
    inner = _inner_folds(subsets, inner_folds, seed) if request.shape else []
    choosers = [
        FoldScorer(subsets[s], splits, metric, job.penalty, job.loss, keep_predictions=False)
        for s, splits in enumerate(inner)
    ]
    judges = [FoldScorer(dataset, outer, metric, job.penalty, job.loss) for _ in range(trials)]

    # A training set that lacks a class has had its own warning.
    lacking = np.tile(outer.rare, trials)[:, None].repeat(per_set, axis=1)
    for s, splits in enumerate(inner):
        lacking[s, 1:] |= splits.rare
    n_selected = np.zeros((count, job.size), int)
    builder, trouble = job.builder(), Trouble(job)
    for batch in job.sweep(_Lanes(dataset, subsets, inner, per_set)):
        for lane in np.unique(batch.fold).tolist():
            fits = batch.take(batch.fold == lane)
            s, part = divmod(lane - 1, per_set)
            if lane and lacking[s, part]:
                fits = fits._replace(status=np.full_like(fits.status, Status.SEPARATED))
            else:
                trouble.add(fits)
            if lane == 0:
                builder.add(fits)
            elif part:
                choosers[s].add(fits._replace(fold=np.full_like(fits.fold, part - 1)))
            else:
                trial, fold = divmod(s, len(outer))
                judges[trial].add(fits._replace(fold=np.full_like(fits.fold, fold)))
                n_selected[s, fits.point] = is_selected(fits.coef, fits.coef.ndim == 3).sum(axis=1)
    trouble.warn()

    path, points = builder.build(), np.zeros(count, int)
    for s, chooser in enumerate(choosers):
        points[s] = np.ravel_multi_index(chooser.build(path)._index(rule), path.shape)
    sizes = n_selected[np.arange(count), points].reshape(trials, -1)
    results = []
    for judge, chosen, size in zip(judges, points.reshape(trials, -1), sizes, strict=True):
        plain = judge.build(path)
        results.append(Trial(plain, chosen, judge.scores_at(plain, chosen), size))
    return results


def _inner_folds(subsets: list[Dataset], count: int, seed: Seed) -> list[Folds]:
    smallest = min(int(np.count_nonzero(subset.weights)) for subset in subsets)
    if smallest < count:
        raise InputError(
            f"inner_folds is {count}, but the smallest training set has {smallest} rows. Use "
            "fewer inner folds, or larger training sets."
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        splits = [make_folds(count, subset, seed) for subset in subsets]
    if caught:
        warn(f"In the inner folds of {len(caught)} training sets: {caught[0].message}")
    return splits


class _Lanes(Sequence[Weights]):
    """All the rows, then each training set followed by its inner ones; made when needed."""

    def __init__(self, whole: Dataset, subsets: list[Dataset], inner: list[Folds], per_set: int):
        self._whole, self._subsets, self._inner, self._per_set = whole, subsets, inner, per_set

    def __len__(self) -> int:
        return 1 + len(self._subsets) * self._per_set

    def __getitem__(self, position: Any) -> Any:
        s, part = divmod(range(len(self))[position] - 1, self._per_set)
        if s < 0:
            return self._whole.weights
        weights = self._subsets[s].weights
        return weights * self._inner[s].train(part - 1) if part else weights
