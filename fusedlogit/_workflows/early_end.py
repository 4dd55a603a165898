"""Ending a cross-validation's grid once the score has clearly turned.

The weak end of a grid takes most of the time, and is seldom chosen. The grid ends at the first
point at which two things hold:

- Each of the last five points is worse than the best by two standard errors of the folds' paired
  differences.
- From there on the *scouts* only get worse, or give back at most a quarter of what they have lost.
  They are a fifth of the folds, which go on alone in long steps and at a loose tolerance. A curve
  can rise and then fall far lower, as where near copies have opposite effects, and nothing before
  the fall gives that away.
"""

from collections.abc import Sequence
from contextlib import closing

import numpy as np
from jaxtyping import Bool, Float

from .._engine.axes import cut
from .._engine.batch import Batch
from .._engine.job import Job
from .._engine.schedule import Points
from .._results.fold_scorer import FoldScorer
from .._results.path import Path
from .._results.path_builder import PathBuilder
from .running import Batches, Collected, TrainingSets, collect, fit_all, run
from .trouble import Trouble

_POINTS_PAST, _ERRORS = 5, 2.0
# The scouts' share of the folds, the grid points in one of their steps, and their factor on `tol`.
_SCOUTS, _STEP, _LOOSER = 0.2, 3, 30
_RECOVERY = 0.25
# The folds solve between so many points before they wait for each other again.
_SHORTEST_WAIT, _LONGEST_WAIT = 3, 10


def fit_until_turned(
    job: Job, parts: Sequence[Collected], watched: Sequence[FoldScorer]
) -> tuple[Path, Trouble, Bool[np.ndarray, " points"]]:
    """Fit all the rows beside `parts`, as far as the settings and the watched scores require.

    The result flags the grid points that are kept, and the watched scorers have only those. The
    last of these must score the last of the parts, from which the scouts are taken.
    """
    builder = PathBuilder(job.dataset, job.settings)
    parts = [(TrainingSets.all_rows(job.dataset), builder.add), *parts]
    sets = [each for each, _ in parts]
    if (last := _last_end(job, sets)) <= 2 * _POINTS_PAST:
        trouble = run(job, *parts)
        return builder.build(), trouble, np.ones(job.size, bool)
    turn = _Turn(job, sets, watched, last)
    trouble = collect(job, turn.until_found(fit_all(job, sets, pace=turn.next_stop)), parts)
    if not turn.kept.all():
        for collector in (builder, trouble, *watched):
            collector.cut(turn.kept)
    return builder.build(), trouble, turn.kept


def _last_end(job: Job, parts: Sequence[TrainingSets]) -> int:
    """The greatest number of points after which the grid may end."""
    if job.settings.stop_early is not None:
        return job.size * job.settings.stop_early
    # Sets with their own data are solved in turn, each to its end. Stand-in rows are cheap.
    if job.condensed or any(sets.own_data(job) for sets in parts):
        return 0
    return job.size - job.strategy.points_worth_sparing(job.design.entries)


class _Turn:
    def __init__(
        self, job: Job, parts: Sequence[TrainingSets], watched: Sequence[FoldScorer], last: int
    ):
        self._job, self._parts, self._watched, self._last = job, parts, watched, last
        self._order = np.asarray(Points.of(job.penalty, job.dataset.loss).flat)
        self._costs = [np.empty((scorer.n_folds, 0)) for scorer in watched]
        self._scouted: Float[np.ndarray, " points"] | None = None
        self.kept = np.ones(job.size, bool)

    def until_found(self, fits: Batches) -> Batches:
        """The fits, until every point up to the end is complete."""
        due = np.full(self._job.size, sum(sets.count for sets in self._parts))
        with closing(fits):
            for part, batch in fits:
                yield part, batch
                np.subtract.at(due, batch.point, 1)
                complete = int(np.append(due[self._order] == 0, False).argmin())
                if end := self._first_end(min(complete, self._last)):
                    self.kept[self._order[end:]] = False
                    return

    def next_stop(self, done: int) -> int:
        """Each fit past the end is wasted, and they grow dearer. So the folds wait for each other
        at the first place where the grid could end, or soon after it."""
        stop = done + _LONGEST_WAIT
        if self._scouted is not None:
            ends = (end for end in range(done + 1, self._last) if self._scouts_allow(end))
            stop = max(next(ends, self._job.size), done + _SHORTEST_WAIT)
        elif done == 0:
            stop = 2 * _POINTS_PAST + 1
        elif min(past := [*map(_points_past, self._watched, self._costs)]) >= 0:
            stop = done + max(_POINTS_PAST - min(past) + (min(past) == 0), _SHORTEST_WAIT)
        return stop if stop <= self._last else self._job.size

    def _first_end(self, complete: int) -> int | None:
        """Each length is tried in turn, so the end does not depend on how the threads ran."""
        if complete <= (tried := self._costs[0].shape[1]):
            return None
        new = [scorer.costs(self._order[tried:complete]) for scorer in self._watched]
        self._costs = [np.hstack(pair) for pair in zip(self._costs, new, strict=True)]
        for end in range(tried + 1, min(complete + 1, self._job.size)):
            if end <= 2 * _POINTS_PAST:  # the first features to enter may be noise
                continue
            curves = (costs[:, :end] for costs in self._costs)
            if min(map(_points_past, self._watched, curves)) == _POINTS_PAST:
                if self._scouted is None:
                    self._scouted = self._scout(end - 1)
                if self._scouts_allow(end):
                    return end
        return None

    def _scouts_allow(self, end: int) -> bool:
        assert self._scouted is not None
        lost = self._scouted[end:] - self._scouted[end - 1]
        return bool((lost > (1 - _RECOVERY) * np.maximum.accumulate(lost)).all())

    def _scout(self, first: int) -> Float[np.ndarray, " points"]:
        """The scouts' mean cost in solving order, interpolated between their steps."""
        job, scorer, folds = self._job, self._watched[-1], self._parts[-1]
        assert job.penalty is not None
        # Longer steps lead up to the first place, so that it has a warm start.
        before, after = np.arange(0, first, 3 * _STEP), np.arange(first, job.size - 1, _STEP)
        places = np.r_[before, after, job.size - 1]
        is_visited = np.isin(np.arange(job.size), self._order[places])
        penalty = cut(job.penalty, job.dataset.loss, 0, is_visited)
        own, chosen = scorer.for_some_folds(penalty, _SCOUTS)

        def add(batch: Batch) -> None:
            own.add(batch._replace(fold=chosen[batch.fold]))

        scouts = job.changed(penalty=penalty, tol=job.tol * _LOOSER, progress=False)
        run(scouts, (folds.some(chosen), add))
        costs = own.costs(np.cumsum(is_visited)[self._order[places]] - 1)[chosen]
        # A fit that overflowed is as bad as any can be.
        mean = np.nan_to_num(costs.mean(axis=0), nan=1e300, posinf=1e300)
        return np.interp(np.arange(job.size), places, mean)


def _points_past(scorer: FoldScorer, costs: Float[np.ndarray, "folds points"]) -> int:
    """How many of the last few points in a row are worse than the best, by paired differences.
    It is −1 while the last point is the best."""
    best = np.argsort(scorer.mean_and_se(costs)[0], kind="stable")[0]
    with np.errstate(invalid="ignore"):
        lost, se = scorer.mean_and_se(costs[:, -_POINTS_PAST:] - costs[:, best, None])
    is_worse = np.append(False, lost > _ERRORS * se)
    return -1 if best == costs.shape[1] - 1 else int(is_worse[::-1].argmin())
