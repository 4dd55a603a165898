"""One metric on the held-out rows of each fold."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Folds
from fusedlogit._data.types import Encoded
from fusedlogit._losses import Loss
from fusedlogit._losses.base import Estimates
from fusedlogit._results.grid import losses_by_point
from fusedlogit._scoring.metric import Metric, PairMetric, require_defined

# Grid points are scored this many entries of η at a time, which bounds the temporaries.
_CHUNK = 2**20


def picked(estimates: Estimates, index: Any) -> Estimates:
    return {name: values[index] for name, values in estimates.items()}


class HeldOut:
    """Lays the folds' held-out rows out in slots, and scores predictions for those slots.

    When the folds partition the rows, slot i is row i, and repeats follow one another. Otherwise
    the folds lie end to end.
    """

    def __init__(self, y: Encoded, weights: np.ndarray, folds: Folds, loss: Loss, metric: Metric):
        self._y, self._weights, self._folds, self.metric = y, weights, folds, metric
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
        tested = (self.rows[self._weighted_slots(k)] for k in range(len(folds)))
        self.pooled = isinstance(metric, PairMetric) and not all(
            metric.is_defined(y[rows], weights[rows]) for rows in tested if len(rows)
        )

    def score_all(
        self,
        eta: Float[np.ndarray, "points slots ..."],
        centers: Float[np.ndarray, "folds points"] | None,
        estimates: Estimates,
    ) -> np.ndarray:
        """Scores by fold and point, from the held-out η of every point.

        The `estimates` of the loss's own fields are by fold and point too.
        """
        if self.pooled and centers is not None:
            eta = eta - centers.T[:, self.fold_of_slot]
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
        loss = loss._fitted_to(eta[0], y, weights) if loss._is_profiled else loss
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
        train = self._folds.train(k) * self._weights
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
                    scores[fits] = loss._of_fits(score, block, picked(estimates, fits))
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
        """A fold scores the first, plus its rows' sum of the second over its weight."""
        if not isinstance(self.metric, PairMetric):
            return 0.0, weights * self.metric.each_row(loss, eta, y)
        # Jackknife pseudo-values, so that the folds' mean and error are the pooled score's.
        pairs = self.metric.compared(loss, eta, y, weights)
        return pairs.share(), pairs.influence() * weights.sum()
