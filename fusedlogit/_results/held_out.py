"""One metric on the held-out rows of each fold."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Folds
from fusedlogit._losses import Loss
from fusedlogit._results.grid import losses_by_point
from fusedlogit._scoring.metric import Metric, PairMetric, require_defined

# Grid points are scored this many entries of η at a time, which bounds the temporaries.
_CHUNK = 2**20


class HeldOut:
    """Lays the folds' held-out rows out in slots, and scores predictions for those slots.

    When the folds partition the rows, slot i is row i. Otherwise the folds lie end to end.
    """

    def __init__(self, y: Any, weights: np.ndarray, folds: Folds, loss: Loss, metric: Metric):
        self._y, self._weights, self._folds, self._metric = y, weights, folds, metric
        self._losses = losses_by_point(loss)
        tests = [np.asarray(folds.test(k)) for k in range(len(folds))]
        self.sizes = np.array([len(test) for test in tests])
        self.starts = np.cumsum(self.sizes) - self.sizes
        joined = np.concatenate(tests)
        in_order = np.arange(len(joined))
        self.slots, self.rows = (in_order, joined) if folds.labels is None else (joined, in_order)
        self.fold_of_slot = np.empty(len(joined), int)
        self.fold_of_slot[self.slots] = np.repeat(np.arange(len(tests)), self.sizes)
        self.fold_weights = np.bincount(self.fold_of_slot, weights[self.rows], len(tests))
        require_defined(metric, y[self.rows], weights[self.rows], "the held-out rows")
        self.pooled = isinstance(metric, PairMetric) and not all(
            metric.is_defined(y[test], weights[test]) for test in tests if weights[test].any()
        )

    def score_all(self, eta: Float[np.ndarray, "points slots ..."]) -> np.ndarray:
        """Scores by fold and point, from the held-out η of every point."""
        if self.pooled:
            return self._pooled_scores(eta)
        scores = np.full((len(self.sizes), len(eta)), np.nan)
        for k in np.flatnonzero(self.fold_weights).tolist():
            slots = self._weighted_slots(k)
            rows = self.rows[slots]
            scores[k] = self._score(
                np.arange(len(eta)), eta, slots, rows, None, self._weights[rows]
            )
        return scores

    def score_fits(
        self, k: int, points: Int[np.ndarray, " fits"], eta: Float[np.ndarray, "fits n ..."]
    ) -> np.ndarray:
        """Scores of some of fold k's fits, from their η on all rows."""
        if not self.fold_weights[k]:
            return np.full(len(points), np.nan)
        rows = self.rows[self._weighted_slots(k)]
        if not self._metric.needs_training_rows(self._losses[0]):
            return self._score(points, eta, rows, rows, None, self._weights[rows])
        train = self._folds.train(k) * self._weights
        test = np.bincount(rows, minlength=len(train)) * self._weights
        rows = np.flatnonzero(train + test)
        return self._score(points, eta, rows, rows, train[rows], test[rows])

    def _weighted_slots(self, k: int) -> np.ndarray:
        slots = self.slots[self.starts[k] : self.starts[k] + self.sizes[k]]
        return slots[self._weights[self.rows[slots]] > 0]

    def _score(
        self,
        points: np.ndarray,
        eta: np.ndarray,
        columns: np.ndarray,
        rows: np.ndarray,
        train: np.ndarray | None,
        test: np.ndarray,
    ) -> np.ndarray:
        scores, y = np.empty(len(points)), self._y[rows]
        step = max(1, _CHUNK // eta[0, columns].size)
        with np.errstate(all="ignore"):  # a failed fit is reported by its status
            for variant, loss in enumerate(self._losses):
                own = np.flatnonzero(points % len(self._losses) == variant)
                for start in range(0, len(own), step):
                    fits = own[start : start + step]
                    block = eta[fits[:, None], columns].astype(np.float64, copy=False)
                    scores[fits] = self._metric(loss, block, y, train, test)
        return scores

    def _pooled_scores(self, eta: np.ndarray) -> np.ndarray:
        """Jackknife pseudo-values, so that the folds' mean and error are the pooled score's."""
        assert isinstance(self._metric, PairMetric)
        slots = self.slots[self._weights[self.rows[self.slots]] > 0]
        y, weights = self._y[self.rows[slots]], self._weights[self.rows[slots]]
        folds, firsts = np.unique(self.fold_of_slot[slots], return_index=True)
        shares = self.fold_weights[folds] / self.fold_weights.sum()
        scores = np.full((len(self.sizes), len(eta)), np.nan)
        step = max(1, _CHUNK // len(slots))
        for start in range(0, len(eta), step):
            pairs = self._metric.pairs(eta[start : start + step, slots], y, weights)
            influence = np.add.reduceat(pairs.influence(), firsts, axis=1)
            scores[folds, start : start + step] = pairs.share() + (influence / shares).T
        return scores
