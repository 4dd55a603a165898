"""Collects the fits of the folds, which arrive in any order, into a CrossValidation."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data import Dataset, Folds
from fusedlogit._engine.axes import grid_shape
from fusedlogit._engine.batch import Batch
from fusedlogit._losses import Loss
from fusedlogit._losses.base import Estimates
from fusedlogit._penalties import Penalty
from fusedlogit._results.baseline import BaselineScore
from fusedlogit._results.cross_validation import CrossValidation
from fusedlogit._results.held_out import HeldOut, picked
from fusedlogit._results.path import Path
from fusedlogit._results.sparse import ranges
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.metric import MetricLike, resolve_metric
from fusedlogit._solvers import Status

PREDICTION_BYTES = 10**9

# Linear predictors that cannot be kept wait until this many entries have gathered.
_BUFFER = 2**23
# A fold's baseline hazard needs its η on the training rows too. That is gathered if it fits in the
# first size. Beyond the second, the result keeps it only at the points that a rule chooses.
_GATHERED_BYTES, _KEPT_BYTES = 2**28, 2**22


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
        loss: Loss,
        keep_predictions: bool = True,
        training: Callable[[int], np.ndarray] | None = None,
    ) -> None:
        """`training` gives the weights of a fold's fits, if they are not those of `dataset`."""
        self._training = training or (lambda k: dataset.weights * folds.train(k))
        self._loss = loss
        self._estimates: Estimates = {}
        self._metric = resolve_metric(metric, loss, dataset.schema.n_classes)
        self._held_out = HeldOut(dataset.y, dataset.weights, folds, loss, self._metric)
        self._dataset, self._folds = dataset, folds
        self._shape = grid_shape(penalty, loss)
        self._size, self._variants = math.prod(self._shape), math.prod(grid_shape(None, loss))
        size = self._size + self._variants
        self._status = np.full((len(folds), size), -1, np.int8)
        self._scores = np.full((len(folds), size), np.nan)
        per_row = np.shape(dataset.y)[1:] if isinstance(dataset.y, np.ndarray) else ()
        shape = (len(self._held_out.rows), *per_row)
        fits = 8 * self._size * math.prod(shape) < PREDICTION_BYTES
        self._keeps = keep_predictions and folds.labels is not None and fits
        self._eta = np.empty((size, *shape)) if self._keeps or self._held_out.pooled else None
        self._streams = self._eta is None or self._metric.needs_training_rows(loss)
        self._centers = (
            None if loss._has_intercept or loss._is_profiled else np.zeros((len(folds), size))
        )
        shape = (len(folds), size, folds.n_rows)
        gathers = self._keeps and loss._response == "survival"
        gathers &= 4 * math.prod(shape) <= _GATHERED_BYTES
        self._fitted = np.zeros(shape, np.float32) if gathers else None
        self._due = len(folds) * self._size
        self._waiting: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._waiting_entries = 0

    def add(self, batch: Batch) -> None:
        self._status[batch.fold, batch.point] = batch.status
        self._due -= np.count_nonzero(batch.point < self._size)
        if self._loss._is_profiled:
            self._add_estimates(batch)
        if self._centers is not None:
            weights = self._dataset.weights
            mean = batch.eta[:, weights > 0] @ weights[weights > 0] / weights.sum()
            self._centers[batch.fold, batch.point] = mean
            if self._fitted is not None:
                with np.errstate(over="ignore", invalid="ignore"):
                    self._fitted[batch.fold, batch.point] = batch.eta - mean[:, None]
        if self._eta is not None:
            held_out = self._held_out
            sizes = held_out.sizes[batch.fold]
            lanes = np.repeat(np.arange(len(sizes)), sizes)
            slots = held_out.slots[ranges(held_out.starts[batch.fold], sizes)]
            self._eta[batch.point[lanes], slots] = batch.eta[lanes, held_out.rows[slots]]
        if self._streams and len(batch.fold):
            self._waiting.append((batch.fold, batch.point, batch.eta))
            self._waiting_entries += batch.eta.size
            if self._waiting_entries > _BUFFER or not self._due:
                self._score_waiting()

    def _add_estimates(self, batch: Batch) -> None:
        """A fit that was trained on other rows brings its own, as the records `measured`."""
        for k in np.unique(batch.fold).tolist():
            fits = batch.take(batch.fold == k)
            if fits.measured is None:
                found = self._loss._estimates(fits.eta, self._dataset.y, self._training(k))
            else:
                found = {name: fits.measured[name] for name in fits.measured.dtype.names or ()}
            for name, values in found.items():
                if name not in self._estimates:
                    self._estimates[name] = np.full(self._status.shape + values.shape[1:], np.nan)
                self._estimates[name][k, fits.point] = values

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
        if self._eta is not None:
            self._eta[batch.point] = left_out
        if self._streams:
            eta = batch.eta.copy()
            for row in range(eta.shape[1]):
                eta[:, row] = left_out[:, row]
                self._scores[row, batch.point] = self._held_out.score_fits(
                    row, batch.point, eta, {}
                )
                eta[:, row] = batch.eta[:, row]

    def build(self, path: Path, chosen: Int[np.ndarray, " m"] | None = None) -> CrossValidation:
        """`chosen` lists flat points that will be asked for survival, beside the rules' own."""
        size, folds = self._size, self._folds
        if (self._status[:, :size] < 0).any():
            raise RuntimeError("Each fold must be added at every grid point.")
        self._score_waiting()
        has_baseline = np.isin(self._status[:, size:], (Status.CONVERGED, Status.SEPARATED)).all()
        scores, scored = self._scores, slice(None if has_baseline else size)
        eta, centers = self._eta if self._keeps else None, self._centers
        if self._eta is not None and not self._streams:
            levels = None if centers is None else centers[:, scored]
            scores[:, scored] = self._held_out.score_all(
                self._eta[scored], levels, picked(self._estimates, np.s_[:, scored])
            )
        predictions = baseline = None
        if eta is not None:
            predictions = eta[:size].reshape(
                self._shape + folds.testing_fold().shape + eta.shape[2:]
            )
        if has_baseline:
            own = (
                None if eta is None else eta[size:],
                None if centers is None else centers[:, size:],
                picked(self._estimates, np.s_[:, size:]),
            )
            baseline = BaselineScore.of(path, self._held_out, scores[:, size:], *own)

        def by_fold(values: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(values[:, :size]).reshape(
                len(folds), *self._shape, *values.shape[2:]
            )

        cv = CrossValidation(
            path=path,
            metric=self._metric.name,
            higher_is_better=self._metric.higher_is_better,
            _summed=self._metric.summed,
            pooled=self._held_out.pooled,
            fold_scores=by_fold(scores),
            fold_weights=self._held_out.fold_weights,
            fold_status=by_fold(self._status),
            predictions=predictions,
            _centers=None if centers is None else by_fold(centers),
            _estimates={name: by_fold(v) for name, v in self._estimates.items()} or None,
            _splits=folds,
            _response=self._dataset.y[np.arange(folds.n_rows)],  # a copy
            weights=self._dataset.weights.copy(),
            baseline=baseline,
        )
        if self._fitted is None:
            return cv
        every = np.arange(self._fitted.shape[1])
        if self._fitted.nbytes <= _KEPT_BYTES:
            return replace(cv, _fitted=self._fitted[:, scored], _fitted_points=every[scored])
        points = np.union1d(cv._choices(), [] if chosen is None else chosen).astype(int)
        return replace(cv, _fitted=self._fitted[:, points], _fitted_points=points)

    def finished(self) -> Bool[np.ndarray, " points"]:
        """The points at which every fold has been added."""
        return self._status[:, : self._size].min(axis=0) >= 0

    def costs(self, points: Int[np.ndarray, " m"]) -> Float[np.ndarray, "folds m"]:
        """The fold scores at some finished points, with the sign that makes lower better."""
        self._score_waiting()
        scores = self._scores[:, points]
        if self._eta is not None and not self._streams:
            centers = None if self._centers is None else self._centers[:, points]
            estimates = picked(self._estimates, np.s_[:, points])
            scores = self._held_out.score_all(self._eta[points], centers, estimates)
        return -scores if self._metric.higher_is_better else scores

    def mean_and_se(self, scores: Float[np.ndarray, "folds m"]) -> tuple[np.ndarray, np.ndarray]:
        weights, repeats = self._held_out.fold_weights, self._folds.repeats
        return mean_and_se(scores, weights, self._metric.summed, repeats)

    def scores_at(self, points: np.ndarray) -> np.ndarray:
        """After `build`, the fold scores if fold k were to use the flat point `points[k]`."""
        if self._eta is None or not self._held_out.pooled:
            return self._scores[np.arange(len(points)), points]
        slots = np.arange(self._eta.shape[1])
        chosen = self._eta[points[self._held_out.fold_of_slot], slots]
        centers = self._centers
        if centers is not None:
            centers = np.take_along_axis(centers, points[:, None], axis=1)
        estimates = picked(self._estimates, (np.arange(len(points))[:, None], points[:, None]))
        return self._held_out.score_all(chosen[None], centers, estimates)[:, 0]

    def _score_waiting(self) -> None:
        if not self._waiting:
            return
        fold, point, eta = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        self._waiting, self._waiting_entries = [], 0
        order = np.argsort(fold, kind="stable")
        for lanes in np.split(order, np.flatnonzero(np.diff(fold[order])) + 1):
            k = int(fold[lanes[0]])
            points = point[lanes]
            own = picked(self._estimates, (k, points))
            self._scores[k, points] = self._held_out.score_fits(k, points, eta[lanes], own)
