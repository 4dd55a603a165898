"""Ending a cross-validation's grid once the score has clearly turned."""

from contextlib import closing

import numpy as np
from jaxtyping import Float

from .._data import Folds
from .._engine.axes import cut, find_axes
from .._engine.batch import Batch
from .._engine.job import Job
from .._engine.schedule import Points
from .._errors import InputError
from .._losses import Loss
from .._penalties import Penalty
from .._results import FoldScorer
from .._scoring.metric import MetricLike
from .running import Batches

_POINTS_PAST, _ERRORS = 5, 2.0


def check_grid(penalty: Penalty | None, loss: Loss) -> None:
    if [axis.field for axis in find_axes(penalty, loss)] != ["strength"]:
        raise InputError(
            "stop_early=True needs a grid of one strength, and nothing else that varies. Give the "
            "others one value each, or leave it out."
        )


def until_turned(job: Job, splits: Folds, metric: MetricLike, fits: Batches) -> tuple[Job, Batches]:
    """The job and its fits, without the strengths beyond the turn.

    The first part of `fits` is on all the rows, and the second on the folds.
    """
    assert job.penalty is not None
    scorer = FoldScorer(job.dataset, splits, metric, job.penalty, only_chooses=True)
    order, has_whole = (
        np.asarray(Points.of(job.penalty, job.dataset.loss).flat),
        np.zeros(job.size, bool),
    )
    seen, costs, end = list[tuple[int, Batch]](), np.empty((len(splits), 0)), None
    with closing(fits):
        for part, batch in fits:
            seen.append((part, batch))
            if part:
                scorer.add(batch)
            else:
                has_whole[batch.point] = True
            done = costs.shape[1]
            ready = int(np.append((scorer.finished() & has_whole)[order], False).argmin())
            if ready > done:
                costs = np.hstack([costs, scorer.costs(order[done:ready])])
            # Each length is tried in turn, so the end does not depend on how the threads ran.
            lengths = range(done + 1, ready + 1)
            if end := next((k for k in lengths if _has_turned(scorer, costs[:, :k])), None):
                break
    kept = np.isin(np.arange(job.size), order[:end])
    place, inside = np.cumsum(kept) - 1, ((part, b.take(kept[b.point])) for part, b in seen)
    return (
        job.changed(penalty=cut(job.penalty, job.dataset.loss, 0, kept)),
        ((part, batch._replace(point=place[batch.point])) for part, batch in inside),
    )


def _has_turned(scorer: FoldScorer, costs: Float[np.ndarray, "folds points"]) -> bool:
    """Whether each of the last few points is worse than the best, by paired differences."""
    if costs.shape[1] <= 2 * _POINTS_PAST:  # the first features to enter may be noise
        return False
    best = np.argsort(scorer.mean_and_se(costs)[0], kind="stable")[0]
    with np.errstate(invalid="ignore"):
        lost, se = scorer.mean_and_se(costs[:, -_POINTS_PAST:] - costs[:, best, None])
    return bool((lost > _ERRORS * se).all())
