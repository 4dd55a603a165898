"""Choose a grid point within each training set, and score that choice outside it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Dataset, Folds, make_folds
from fusedlogit._data.types import FoldsLike
from fusedlogit._engine.batch import Batch
from fusedlogit._engine.job import Settings
from fusedlogit._errors import InputError
from fusedlogit._results import CrossValidation, FoldScorer
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._results.sparse import is_selected
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.metric import MetricLike
from fusedlogit._workflows.baseline import finish_baseline, with_baseline
from fusedlogit._workflows.running import TrainingSets, Weights, fit_path, run
from fusedlogit._workflows.tuning import tuned
from fusedlogit.assess._nesting import Nesting, Search, split_each


class Trial(NamedTuple):
    """One training set for each outer fold. `plain` scores every grid point on those folds."""

    plain: CrossValidation
    points: Int[np.ndarray, " folds"]
    scores: Float[np.ndarray, " folds"]
    n_selected: Int[np.ndarray, " folds"]
    inner_folds: int

    def as_result(self, search: Search) -> NestedCrossValidation:
        cv = self.plain
        mean, se = mean_and_se(self.scores, cv.fold_weights, cv._summed, cv.repeats)
        return NestedCrossValidation(
            mean=float(mean),
            se=float(se),
            fold_scores=self.scores,
            chosen={key: np.append(v, np.inf)[self.points] for key, v in cv.path.grid.items()},
            n_selected=self.n_selected,
            cv=cv,
            rule=search.rule,
            inner_folds=int(self.inner_folds),
        )


def outer_folds(dataset: Dataset, folds: FoldsLike, search: Search, repeats: int = 1) -> Folds:
    """Check the arguments that cost nothing to check, and make the folds."""
    search.check(dataset)
    if isinstance(folds, str) and folds == "approx_loo":
        raise InputError('This needs real folds, not "approx_loo". Use a count, or "loo".')
    return make_folds(folds, dataset, search.seed, repeats)


def run_trials(
    dataset: Dataset,
    settings: Settings,
    outer: Folds,
    trials: int,
    training: Callable[[int, int], Weights],
    search: Search,
) -> list[Trial]:
    """Fit `training(trial, fold)` and its inner folds, for every trial and fold, in one sweep."""
    sets = [training(trial, fold) for trial in range(trials) for fold in range(len(outer))]
    nesting = Nesting(dataset, settings, sets, search, outer.together())
    job = nesting.job
    judges = [
        FoldScorer(job.dataset, outer, search.metric, job.penalty, training=partial(training, k))
        for k in range(trials)
    ]

    def keep(fits: Batch) -> None:
        trial, fold = np.divmod(fits.fold, len(outer))
        for each in np.unique(trial).tolist():
            judges[each].add(fits._replace(fold=fold).take(trial == each))

    path, points, sizes, _ = nesting.run(keep, np.tile(outer.rare, trials), judges)
    _require_choices(settings, points)
    results = []
    for judge, chosen, size in zip(
        judges, np.split(points, trials), np.split(sizes, trials), strict=True
    ):
        plain = judge.build(path, chosen)
        results.append(Trial(plain, chosen, judge.scores_at(chosen), size, nesting.inner_folds))
    return results


def run_nested(
    dataset: Dataset,
    settings: Settings,
    outer: Folds,
    search: Search,
    metric: MetricLike,
    judged: Dataset,
) -> NestedCrossValidation:
    """Held-out rows are scored by `metric` with the weights of `judged`, whatever training used."""
    sets = [dataset.weights * outer.train(k) for k in range(len(outer))]
    nesting = Nesting(dataset, settings, sets, search, outer.together())
    job = nesting.job
    judged = replace(job.dataset, weights=judged.weights, balancing=judged.balancing)
    judge = FoldScorer(job.dataset, outer, metric, job.penalty, judged=judged)
    path, points, sizes, kept = nesting.run(with_baseline(judge, job.dataset), outer.rare, [judge])
    finish_baseline(judge, job, outer, job.dataset)
    # A training set can pass `max_features` already at the top of the grid. It then takes the
    # model without penalized features, which is the point after the grid's last.
    chosen = np.where(points < 0, len(kept), points)
    plain = judge.build(path, chosen)
    if not (path.shape and path._eligible.any() and plain.baseline):
        _require_choices(settings, points)
    sizes = np.where(points < 0, len(path.unpenalized), sizes)
    trial = Trial(plain, chosen, judge.scores_at(chosen), sizes, nesting.inner_folds)
    return trial.as_result(search)


def run_tuned(
    dataset: Dataset,
    settings: Settings,
    outer: Folds,
    search: Search,
    metric: MetricLike,
    judged: Dataset,
) -> NestedCrossValidation:
    """As `run_nested`, but each training set runs `tune`, and there is no grid."""
    sets = [dataset.weights, *(dataset.weights * outer.train(k) for k in range(len(outer)))]
    subsets = [replace(dataset, weights=weights, groups=outer.together()) for weights in sets]
    inner = split_each(subsets, search)
    job = tuned(subsets[0], settings, inner[0]).job
    judged = replace(job.dataset, weights=judged.weights, balancing=judged.balancing)
    judge = FoldScorer(job.dataset, outer, metric, job.penalty, judged=judged)
    points, sizes = np.zeros((2, len(outer)), int)

    def add(fold: int, fits: Batch) -> None:
        judge.add(fits._replace(fold=fits.fold + fold))
        sizes[fold] = is_selected(fits.coef, fits.coef.ndim == 3).sum()

    for k, (subset, splits) in enumerate(zip(subsets[1:], inner[1:], strict=True)):
        own = tuned(subset, settings, splits).job
        run(own, (TrainingSets.all_rows(own.dataset), partial(add, k))).warn()
    finish_baseline(judge, job, outer, job.dataset)
    plain = judge.build(fit_path(job))
    folds = len(inner[0]) // search.repeats
    return Trial(plain, points, judge.scores_at(points), sizes, folds).as_result(search)


def _require_choices(settings: Settings, points: np.ndarray) -> None:
    if (points < 0).any():
        raise InputError(
            f"In {np.sum(points < 0)} of {len(points)} training sets every fit has more than "
            f"max_features={settings.max_features} penalized features. Raise it, or "
            "add stronger penalties to the grid."
        )
