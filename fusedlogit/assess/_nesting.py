"""Fit some training sets, and let each choose its grid point by inner folds of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from fusedlogit._data import Dataset, Folds, make_folds
from fusedlogit._data.types import Seed
from fusedlogit._engine.batch import Batch
from fusedlogit._engine.job import Settings
from fusedlogit._errors import InputError, checked_count, holding_warnings, warn
from fusedlogit._results import FoldScorer, Path
from fusedlogit._results.cross_validation import Rule, check_rule
from fusedlogit._results.grid import preferring_finite
from fusedlogit._results.sparse import is_selected
from fusedlogit._scoring.metric import MetricLike, resolve_metric
from fusedlogit._workflows.early_end import fit_until_turned
from fusedlogit._workflows.running import Collected, Collector, TrainingSets, Weights
from fusedlogit._workflows.setting_up import has_grid, refuse_large_grid, set_up


@dataclass(frozen=True)
class Search:
    """How a training set chooses from the grid."""

    folds: int
    metric: MetricLike
    rule: Rule
    seed: Seed
    repeats: int = 1

    def check(self, dataset: Dataset) -> None:
        resolve_metric(self.metric, dataset.loss, dataset.schema.n_classes)
        check_rule(self.rule)
        checked_count(self.folds, "inner_folds", 2)


class Choices(NamedTuple):
    path: Path  # on all the rows
    points: Int[np.ndarray, " sets"]  # flat; −1 where every fit exceeds `max_features`
    n_selected: Int[np.ndarray, " sets"]
    kept: Int[np.ndarray, " points"]  # the path's points on the job's grid, which may be longer


class Nesting:
    """All the rows, the training sets and their inner folds, as one sweep of `job`."""

    def __init__(
        self,
        dataset: Dataset,
        settings: Settings,
        training: list[Weights],
        search: Search,
        together: Int[np.ndarray, " n"] | None,
    ):
        """Rows with one number in `together` share an inner fold."""
        search.check(dataset)
        refuse_large_grid(dataset, settings, len(training) * (1 + search.folds * search.repeats))
        self._subsets = [replace(dataset, weights=w, groups=together) for w in training]
        self._inner = split_each(self._subsets, search) if has_grid(dataset, settings) else []
        self._search, per_set = search, 1 + (len(self._inner[0]) if self._inner else 0)
        self.job = set_up(dataset, settings, 1 + len(training) * per_set)
        self.inner_folds = len(self._inner[0]) // search.repeats if self._inner else search.folds

    def run(
        self,
        keep: Collector,
        lacks_class: Bool[np.ndarray, " sets"],
        judges: Sequence[FoldScorer] = (),
    ) -> Choices:
        """`keep` gets the training sets' own fits, and passes them to any `judges`. The grid ends
        early only if their scores have turned, and those of every set's inner folds."""
        job, subsets, count = self.job, self._subsets, len(self._subsets)
        sizes, status = np.zeros((2, count, job.size), int)
        eligible = np.zeros((count, job.size), bool)

        def add(fits: Batch) -> None:
            keep(fits)
            sizes[fits.fold, fits.point] = is_selected(fits.coef, fits.coef.ndim == 3).sum(axis=1)
            eligible[fits.fold, fits.point] = job.within_limit(fits)
            status[fits.fold, fits.point] = fits.status

        parts: list[Collected] = [
            (TrainingSets(count, lambda s: subsets[s].weights, lacks_class), add)
        ]
        choosers = []
        for subset, splits, lacks in zip(subsets, self._inner, lacks_class, strict=False):
            subset = replace(subset, loss=job.dataset.loss)
            scorer = FoldScorer(subset, splits, self._search.metric, job.penalty, True)
            sets = replace(TrainingSets.of_folds(subset, splits), lacks_class=splits.rare | lacks)
            choosers.append(scorer)
            parts.append((sets, scorer.add))
        path, trouble, kept = fit_until_turned(job, parts, [*judges, *choosers])
        trouble.warn()
        sizes, status, eligible = sizes[:, kept], status[:, kept], eligible[:, kept]
        points = np.where(eligible.any(axis=1), 0, -1)
        for s, chooser in enumerate(choosers):
            if points[s] == 0:
                cv, allowed = chooser.build(path), preferring_finite(eligible[s], status[s])
                index = cv._index(self._search.rule, eligible=allowed.reshape(path.shape))
                points[s] = cv._flat(index)
        return Choices(path, points, sizes[np.arange(count), points], np.flatnonzero(kept))


def split_each(subsets: list[Dataset], search: Search) -> list[Folds]:
    groups = subsets[0].groups
    units = np.arange(len(subsets[0].weights)) if groups is None else groups
    smallest = min(len(np.unique(units[subset.weights > 0])) for subset in subsets)
    if groups is not None and smallest < 2:
        raise InputError(
            "Inner folds keep the rows of a group or a fold label together, but a training set has "
            "only one. Name smaller units, such as patients, with groups=. If all the rows are "
            "independent, give each a label of its own there, such as its number."
        )
    if groups is None and smallest < search.folds:
        raise InputError(
            f"inner_folds is {search.folds}, but the smallest training set has {smallest} rows. "
            "Use fewer inner folds, or larger training sets."
        )
    count = min(search.folds, smallest)
    with holding_warnings() as caught:
        splits = [make_folds(count, subset, search.seed, search.repeats) for subset in subsets]
    if caught:
        warn(f"In the inner folds of {len(caught)} training sets: {caught[0]}")
    return splits
