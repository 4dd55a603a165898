"""Collects the fits of the folds, which arrive in any order, into a CrossValidation."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data import Dataset, Folds
from fusedlogit._engine.axes import grid_shape
from fusedlogit._engine.batch import Batch
from fusedlogit._families import family_of
from fusedlogit._penalties import Penalty
from fusedlogit._results.baseline import BaselineScore
from fusedlogit._results.cross_validation import CrossValidation
from fusedlogit._results.fold_predictions import FoldPredictions
from fusedlogit._results.gain import fold_gains
from fusedlogit._results.held_out import HeldOut, Predictions, picked
from fusedlogit._results.path import Path
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.metric import MetricLike, resolve_metric
from fusedlogit._solvers import Status

# Linear predictors that cannot be kept wait until this many entries have gathered.
_BUFFER = 2**23
# Beyond this size, a result keeps the folds' η on all rows only at the points that a rule chooses.
_KEPT_BYTES = 2**22


class _Scores:
    """One metric, by fold and point."""

    def __init__(self, dataset: Dataset, folds: Folds, metric: MetricLike, size: int):
        loss = dataset.loss
        self.metric = resolve_metric(metric, loss, dataset.schema.n_classes)
        self.held_out = HeldOut(dataset.y, dataset.weights, folds, loss, self.metric)
        self.values = np.full((len(folds), size), np.nan)
        self.needs_training_rows = self.metric.needs_training_rows(loss)


class FoldScorer:
    """Keeps the held-out η and scores it at the end, or else scores fits as they arrive.

    The fits without penalized features follow the grid as further points, and so share its calls.
    """

    def __init__(
        self,
        dataset: Dataset,
        folds: Folds,
        metric: MetricLike,
        penalty: Penalty | None,
        only_chooses: bool = False,
        training: Callable[[int], np.ndarray] | None = None,
        judged: Dataset | None = None,
    ) -> None:
        """A scorer that `only_chooses` a point keeps no predictions, and has no gain.

        `training` gives the weights of a fold's fits, if they are not those of `dataset`. `judged`
        has the weights with which `metric` counts the held-out rows, if they are others.
        """
        self._dataset, self._folds, self._judged = dataset, folds, judged or dataset
        self._shape = grid_shape(penalty, loss := dataset.loss)
        self._size, self._variants = math.prod(self._shape), math.prod(grid_shape(None, loss))
        size = self._size + self._variants
        self._status = np.full((len(folds), size), -1, np.int8)
        self._n_selected = np.zeros((len(folds), size), np.int32)
        self._scores = self._default = _Scores(self._judged, folds, metric, size)
        # The gain is in the default metric, and with the weights for which the fits were made.
        default = family_of(loss).default_metric
        is_default = metric is None or (isinstance(metric, str) and metric == default)
        is_default &= np.array_equal(self._judged.weights, dataset.weights)
        if not (is_default or only_chooses):
            self._default = _Scores(dataset, folds, None, size)
        self._metric, self._whole_size, self.n_folds = metric, None, len(folds)
        self._training = training or (lambda k: dataset.weights * folds.train(k))
        self._predictions = FoldPredictions(
            self._judged, self._scores.held_out, size, self._training, keep=not only_chooses
        )
        # These are scored as the fits arrive, and the others at the end.
        self._streamed = [
            scores
            for scores in dict.fromkeys([self._scores, self._default])
            if self._predictions.eta is None or scores.needs_training_rows
        ]
        self._due = len(folds) * self._size
        self._waiting: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._waiting_entries = 0

    def add(self, batch: Batch) -> None:
        self._status[batch.fold, batch.point] = batch.status
        self._n_selected[batch.fold, batch.point] = batch.n_selected()
        self._due -= np.count_nonzero(batch.point < self._size)
        self._predictions.add(batch)
        if self._streamed and len(batch.fold):
            self._waiting.append((batch.fold, batch.point, eta := batch.eta))
            self._waiting_entries += eta.size
            if self._waiting_entries > _BUFFER or not self._due:
                self._score_waiting()

    def as_baseline(self, batch: Batch) -> Batch:
        """Of these fits without penalized features, those still needed, numbered for `add`."""
        point = self._size + batch.point % self._variants
        first = np.unique(batch.fold * self._variants + point, return_index=True)[1]
        new = first[self._status[batch.fold[first], point[first]] < 0]
        return batch._replace(point=point).take(new)

    def without_baseline(self) -> Int[np.ndarray, " lacking"]:
        """The folds that still need such a fit."""
        return np.flatnonzero((self._status[:, self._size :] < 0).any(axis=1))

    def add_left_out(self, batch: Batch, left_out: Float[np.ndarray, "fits n"]) -> None:
        """Approximate leave-one-out: fits on all rows, and each row's η had it been left out."""
        self._status[:, batch.point] = batch.status
        self._n_selected[:, batch.point] = batch.n_selected()
        self._predictions.add_left_out(batch, left_out)
        for scores in self._streamed:
            eta = batch.eta.copy()
            for row in range(eta.shape[1]):
                eta[:, row] = left_out[:, row]
                own = scores.held_out.score_fits(row, batch.point, eta, {})
                scores.values[row, batch.point] = own
                eta[:, row] = batch.eta[:, row]

    def build(self, path: Path, chosen: Int[np.ndarray, " m"] | None = None) -> CrossValidation:
        """`chosen` lists flat points that will be asked for survival, beside the rules' own."""
        size, folds, held_out = self._size, self._folds, self._scores.held_out
        if (self._status[:, :size] < 0).any():
            raise RuntimeError("Each fold must be added at every grid point.")
        has_baseline = np.isin(self._status[:, size:], (Status.CONVERGED, Status.SEPARATED)).all()
        scored = slice(None if has_baseline else size)
        for scores in {self._scores, self._default}:
            scores.values[:, scored] = self._scores_of(scores, scored)
        kept, baseline, gains = self._kept(), None, None
        if has_baseline:
            own = kept and kept.at(np.s_[size:])
            baseline = BaselineScore.of(path, held_out, self._scores.values[:, size:], own)
            gains = self._gains(path)

        def by_fold(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(values[:, :size]).reshape(
                len(folds), *self._shape, *values.shape[2:]
            )

        rows, metric, balancing = self._judged, self._scores.metric, self._judged.balancing
        cv = CrossValidation(
            path=path,
            metric=metric.name,
            higher_is_better=metric.higher_is_better,
            _summed=metric.summed,
            pooled=held_out.pooled,
            fold_scores=by_fold(self._scores.values),
            fold_weights=held_out.fold_weights,
            fold_status=by_fold(self._status),
            fold_n_selected=by_fold(self._n_selected),
            predictions=None,
            _centers=None,
            _estimates={k: by_fold(v) for k, v in self._predictions.estimates.items()} or None,
            _splits=folds,
            _response=rows.y[np.arange(folds.n_rows)],  # a copy
            weights=rows.weights / (1 if balancing is None else balancing),
            _balancing=balancing,
            _dropped=self._dataset.dropped,
            baseline=baseline,
            _whole_size=self._whole_size,
            _gains=None if gains is None else by_fold(gains),
        )
        if kept is None:
            return cv
        cv = replace(
            cv,
            predictions=kept.eta[:size].reshape(
                self._shape + folds.testing_fold().shape + kept.eta.shape[2:]
            ),
            _centers=None if kept.centers is None else by_fold(kept.centers),
            _ranks=None if kept.ranks is None else kept.ranks[:size],
        )
        return self._with_fitted(cv, np.arange(self._status.shape[1])[scored], chosen)

    def cut(self, kept: Bool[np.ndarray, " points"]) -> None:
        """Keep only these points of a grid with one axis, and the baseline."""
        self._score_waiting()
        points = np.flatnonzero(np.append(kept, True))
        self._status, self._whole_size = self._status[:, points], self._size
        self._n_selected, self._size = self._n_selected[:, points], len(points) - 1
        self._shape = (self._size,)
        self._predictions.cut(points)
        for scores in {self._scores, self._default}:
            scores.values = scores.values[:, points]

    def for_some_folds(self, penalty: Penalty | None, share: float) -> tuple[Self, np.ndarray]:
        """A scorer for another grid, and this share of one repeat's folds; at least two.

        A pooled metric needs every fold, so the default takes its place.
        """
        held_out, folds = self._scores.held_out, self._folds
        count = max(math.ceil(share * len(folds) / folds.repeats), 2)
        metric = None if held_out.pooled else self._metric
        scorer = type(self)(self._judged, folds, metric, penalty, True, self._training)
        # In a time series the first folds have too few training rows to stand for the others.
        sizes = np.array([len(train) for train, _ in folds.pairs or ()] or held_out.fold_weights)
        order = np.argsort(-sizes, kind="stable")
        return scorer, order[held_out.fold_weights[order] > 0][:count]

    def costs(self, points: Int[np.ndarray, " m"]) -> Float[np.ndarray, "folds m"]:
        """The fold scores at some finished points, with the sign that makes lower better."""
        scores = self._scores_of(self._scores, points)
        return -scores if self._scores.metric.higher_is_better else scores

    def mean_and_se(self, scores: Float[np.ndarray, "folds m"]) -> tuple[np.ndarray, np.ndarray]:
        weights, metric = self._scores.held_out.fold_weights, self._scores.metric
        return mean_and_se(scores, weights, metric.summed, self._folds.repeats)

    def scores_at(self, points: np.ndarray) -> np.ndarray:
        """After `build`, the fold scores if fold k were to use the flat point `points[k]`."""
        held_out = self._scores.held_out
        if not held_out.pooled:
            return self._scores.values[np.arange(len(points)), points]
        chosen = self._predictions.all().chosen(points, held_out.fold_of_slot)
        return held_out.score_all(chosen)[:, 0]

    def _kept(self) -> Predictions | None:
        if not self._predictions.is_kept:
            return None
        kept, dropped = self._predictions.all(), self._dataset.dropped
        if dropped is not None:
            kept.eta[:, dropped[self._scores.held_out.rows]] = np.nan
        return kept

    def _gains(self, path: Path) -> Float[np.ndarray, "folds points"]:
        costs, size = self._default.values, self._size
        baseline = BaselineScore.of(path, self._default.held_out, costs[:, size:], None)
        return fold_gains(costs[:, :size], baseline.fold_scores)

    def _with_fitted(
        self, cv: CrossValidation, points: np.ndarray, chosen: np.ndarray | None
    ) -> CrossValidation:
        """With the folds' η on all rows, from which held-out survival is predicted."""
        if (fitted := self._predictions.fitted) is None:
            return cv
        if fitted.nbytes > _KEPT_BYTES:
            wanted = [*cv._choices(), *([] if chosen is None else chosen), self._size]
            points = np.intersect1d(points, wanted)
        return replace(cv, _fitted=fitted[:, points], _fitted_points=points)

    def _scores_of(self, scores: _Scores, points: slice | np.ndarray) -> np.ndarray:
        if scores in self._streamed:
            self._score_waiting()
            return scores.values[:, points]
        return scores.held_out.score_all(self._predictions.all().at(points))

    def _score_waiting(self) -> None:
        if not self._waiting:
            return
        fold, point, eta = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        self._waiting, self._waiting_entries = [], 0
        order = np.argsort(fold, kind="stable")
        for lanes in np.split(order, np.flatnonzero(np.diff(fold[order])) + 1):
            k, points = int(fold[lanes[0]]), point[lanes]
            own = picked(self._predictions.estimates, (k, points))
            for scores in self._streamed:
                scores.values[k, points] = scores.held_out.score_fits(k, points, eta[lanes], own)
