"""One metric on the held-out rows of each fold."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Folds
from fusedlogit._data.types import Encoded
from fusedlogit._families import Estimates, family_of
from fusedlogit._losses import Loss
from fusedlogit._results.grid import losses_by_point
from fusedlogit._scoring.metric import Metric, PairMetric, require_defined
from fusedlogit._scoring.pooling import risk_of

# So many entries of η are scored at a time, which keeps the temporaries in the cache.
_CHUNK = 2**17


def picked(estimates: Estimates, index: Any) -> Estimates:
    return {name: values[index] for name, values in estimates.items()}


class Predictions(NamedTuple):
    """What the folds' fits at some points predict for the slots of a `HeldOut`."""

    eta: Float[np.ndarray, "points slots ..."]
    # Each fit's mean risk and, where folds are too small to be ranked alone, each held-out row's
    # rank among all the rows under its fit. `pooling` says why.
    centers: Float[np.ndarray, "folds points"] | None
    ranks: Float[np.ndarray, "points slots"] | None
    estimates: Estimates  # of the loss's own fields, by fold and point

    def at(self, points: slice | Int[np.ndarray, " m"]) -> Self:
        return type(self)(
            self.eta[points],
            None if self.centers is None else self.centers[:, points],
            None if self.ranks is None else self.ranks[points],
            picked(self.estimates, np.s_[:, points]),
        )

    def chosen(self, points: Int[np.ndarray, " folds"], fold_of_slot: np.ndarray) -> Self:
        """As one point, at which fold k has the fit of `points[k]`."""
        by_slot = points[fold_of_slot][None], np.arange(len(fold_of_slot))
        by_fold = np.arange(len(points))[:, None], points[:, None]
        return type(self)(
            self.eta[by_slot],
            None if self.centers is None else self.centers[by_fold],
            None if self.ranks is None else self.ranks[by_slot],
            picked(self.estimates, by_fold),
        )

    def followed_by(self, other: Self) -> Self:
        def joined(
            ours: np.ndarray | None, theirs: np.ndarray | None, axis: int
        ) -> np.ndarray | None:
            return None if ours is None or theirs is None else np.concatenate([ours, theirs], axis)

        return type(self)(
            np.concatenate([self.eta, other.eta]),
            joined(self.centers, other.centers, 1),
            joined(self.ranks, other.ranks, 0),
            {k: np.concatenate([v, other.estimates[k]], 1) for k, v in self.estimates.items()},
        )

    def comparable(self, fold_of_slot: np.ndarray) -> Float[np.ndarray, "points slots"]:
        """A risk for each slot, which may be compared with those of other folds."""
        if self.ranks is not None:
            return self.ranks.astype(float)
        risks = risk_of(self.eta, self.eta.ndim - 1)
        return risks if self.centers is None else risks - self.centers.T[:, fold_of_slot]


class HeldOut:
    """Lays the folds' held-out rows out in slots, and scores predictions for those slots.

    When the folds partition the rows, slot i is row i, and repeats follow one another. Otherwise
    the folds lie end to end.
    """

    def __init__(self, y: Encoded, weights: np.ndarray, folds: Folds, loss: Loss, metric: Metric):
        self._y, self._weights, self.folds, self.metric = y, weights, folds, metric
        self.repeats = folds.repeats
        self._losses = losses_by_point(loss)
        if folds.labels is None:
            tests = [folds.test(k) for k in range(len(folds))]
            self.rows = np.concatenate(tests)
            self.fold_of_slot = np.repeat(np.arange(len(tests)), [len(test) for test in tests])
        else:
            self.rows = np.tile(np.arange(len(weights)), folds.repeats)
            self.fold_of_slot = folds.testing_fold().ravel()
        # Fold k has the slots `slots[starts[k]:][:sizes[k]]`.
        self.slots = np.argsort(self.fold_of_slot, kind="stable")
        self.sizes = np.bincount(self.fold_of_slot, minlength=len(folds))
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.fold_weights = np.bincount(self.fold_of_slot, weights[self.rows], len(folds))
        require_defined(metric, y[self.rows], weights[self.rows], "the held-out rows")
        self.pooled = self.would_pool(metric)

    def would_pool(self, metric: Metric | None) -> bool:
        """Whether some fold lacks the kinds of rows that this metric compares."""
        tested = (self.rows[self._weighted_slots(k)] for k in range(len(self.folds)))
        return isinstance(metric, PairMetric) and not all(
            metric.is_defined(self._y[rows], self._weights[rows]) for rows in tested if len(rows)
        )

    def score_all(self, predictions: Predictions) -> Float[np.ndarray, "folds points"]:
        eta, estimates = predictions.eta, predictions.estimates
        if self.pooled and isinstance(self.metric, PairMetric) and self.metric.is_ranking:
            eta = predictions.comparable(self.fold_of_slot)
        if self.pooled or (len(self._losses) == 1 and self.metric.adds_up_by_rows(self._losses[0])):
            return self._all_folds_at_once(eta, estimates)
        scores = np.full((len(self.sizes), len(eta)), np.nan)
        for k in np.flatnonzero(self.fold_weights).tolist():
            slots = self._weighted_slots(k)
            rows = self.rows[slots]
            own, test = picked(estimates, k), self._weights[rows]
            scores[k] = self._score(np.arange(len(eta)), eta, own, slots, rows, None, test)
        return scores

    def score_of_a_constant(self) -> float:
        """Of the same predictor for every row, with all the rows pooled."""
        rows = np.flatnonzero(self._weights)
        y = self._y[rows]
        eta = np.zeros((1, *y.shape))
        loss, weights = self._losses[0], self._weights[rows]
        loss = family_of(loss).fitted_to(eta[0], y, weights) if loss._is_profiled else loss
        return float(self.metric(loss, eta, y, None, weights)[0])

    def score_fits(
        self,
        k: int,
        points: Int[np.ndarray, " fits"],
        eta: Float[np.ndarray, "fits n ..."],
        estimates: Estimates,
    ) -> np.ndarray:
        """Scores of some of fold k's fits, from their η on all rows."""
        if not self.fold_weights[k]:
            return np.full(len(points), np.nan)
        rows = self.rows[self._weighted_slots(k)]
        if not self.metric.needs_training_rows(self._losses[0]):
            return self._score(points, eta, estimates, rows, rows, None, self._weights[rows])
        train = self.folds.train(k) * self._weights
        test = np.bincount(rows, minlength=len(train)) * self._weights
        rows = np.flatnonzero(train + test)
        return self._score(points, eta, estimates, rows, rows, train[rows], test[rows])

    def _weighted_slots(self, k: int) -> np.ndarray:
        slots = self.slots[self.starts[k] : self.starts[k] + self.sizes[k]]
        return slots[self._weights[self.rows[slots]] > 0]

    def _score(
        self,
        points: np.ndarray,
        eta: np.ndarray,
        estimates: Estimates,
        columns: np.ndarray,
        rows: np.ndarray,
        train: np.ndarray | None,
        test: np.ndarray,
    ) -> np.ndarray:
        scores, y = np.empty(len(points)), self._y[rows]
        step = max(1, _CHUNK // (len(columns) * math.prod(eta.shape[2:])))

        def score(loss: Loss, block: np.ndarray) -> np.ndarray:
            return self.metric(loss, block, y, train, test)

        with np.errstate(all="ignore"):  # a failed fit is reported by its status
            for variant, loss in enumerate(self._losses):
                own = np.flatnonzero(points % len(self._losses) == variant)
                for start in range(0, len(own), step):
                    fits = own[start : start + step]
                    block = eta[fits[:, None], columns].astype(np.float64, copy=False)
                    scores[fits] = family_of(loss).of_fits(score, block, picked(estimates, fits))
        return scores

    def _all_folds_at_once(self, eta: np.ndarray, estimates: Estimates) -> np.ndarray:
        scores = np.full((len(self.sizes), len(eta)), np.nan)
        step = max(1, _CHUNK // eta[0].size)
        for slots in np.split(self.slots, self.repeats):  # each repeat is pooled on its own
            slots = slots[self._weights[self.rows[slots]] > 0]
            y, weights = self._y[self.rows[slots]], self._weights[self.rows[slots]]
            folds, firsts = np.unique(self.fold_of_slot[slots], return_index=True)
            for start in range(0, len(eta), step):
                points = slice(start, start + step)
                by_slot = picked(estimates, (self.fold_of_slot[slots], points))
                loss = self._losses[0]._replace(**{k: v.swapaxes(0, 1) for k, v in by_slot.items()})
                with np.errstate(all="ignore"):
                    level, parts = self._row_parts(loss, eta[points, slots], y, weights)
                totals = np.add.reduceat(parts, firsts, axis=1)
                totals /= 1 if self.metric.summed else self.fold_weights[folds]
                scores[folds, points] = level + totals.T
        return scores

    def _row_parts(
        self, loss: Loss, eta: np.ndarray, y: Any, weights: np.ndarray
    ) -> tuple[Any, np.ndarray]:
        """A level that all folds share, and each row's weighted part of the score.

        A fold's score is the level, plus the sum of its rows' parts divided by its weight.
        """
        if not isinstance(self.metric, PairMetric):
            return 0.0, weights * self.metric.each_row(loss, eta, y)
        # Jackknife pseudo-values, so that the folds' mean and error are the pooled score's.
        if self.metric.is_ranking:  # `eta` holds one risk for each row
            pairs = self.metric.pairs(eta, y[:, 1] if len(y.shape) == 2 else y, weights)
        else:
            pairs = self.metric.compared(loss, eta, y, weights)
        return pairs.share(), pairs.influence() * weights.sum()
