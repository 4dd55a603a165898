"""What the folds' fits predict, gathered as the fits arrive."""

import math
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Dataset
from fusedlogit._engine.batch import Batch
from fusedlogit._families import Estimates, family_of
from fusedlogit._results.held_out import HeldOut, Predictions
from fusedlogit._results.sparse import ranges
from fusedlogit._scoring import pooling
from fusedlogit._scoring.metric import ranking_metric

PREDICTION_BYTES = 10**9
# A fold's baseline hazard needs its η on the training rows too, which is kept up to this size.
_GATHERED_BYTES = 2**28
_STEP = 1e-3


class FoldPredictions:
    """Arrays with room for every fold at each of `size` points. What is not needed is None."""

    def __init__(
        self,
        dataset: Dataset,
        held_out: HeldOut,
        size: int,
        training: Callable[[int], np.ndarray],
        keep: bool,
    ) -> None:
        """Without `keep`, or if they are too large, η is held only for a metric that pools it."""
        self._dataset, self._held_out, self._training = dataset, held_out, training
        loss, folds = dataset.loss, held_out.folds
        shape = (size, len(held_out.rows), *dataset.y.shape[1:])
        fits = 8 * math.prod(shape) < PREDICTION_BYTES
        self.is_kept = keep and folds.labels is not None and fits
        self.eta = np.empty(shape) if self.is_kept or held_out.pooled else None
        self.estimates: Estimates = {}
        self._by_fold = (len(folds), size)

        ranking = None if self.eta is None else ranking_metric(loss, dataset.schema.n_classes)
        self.centers = None if ranking is None else np.zeros(self._by_fold)
        self.ranks = np.empty(shape[:2], np.float32) if held_out.would_pool(ranking) else None
        whole = (*self._by_fold, folds.n_rows)
        is_needed = self.is_kept and loss._response == "survival"
        is_small = 4 * math.prod(whole) <= _GATHERED_BYTES
        self.fitted = np.zeros(whole, np.float32) if is_needed and is_small else None

    def cut(self, points: Int[np.ndarray, " m"]) -> None:
        self.eta, self.ranks = (None if x is None else x[points] for x in (self.eta, self.ranks))
        by_fold = (self.centers, self.fitted, self.estimates)
        self.centers, self.fitted, self.estimates = jax.tree.map(lambda x: x[:, points], by_fold)
        self._by_fold = (self._by_fold[0], len(points))

    def all(self) -> Predictions:
        assert self.eta is not None
        return Predictions(self.eta, self.centers, self.ranks, self.estimates)

    def add(self, batch: Batch) -> None:
        if self._dataset.loss._is_profiled:
            self._add_estimates(batch)
        if self.eta is None:
            return
        held_out, weights = self._held_out, self._dataset.weights
        sizes = held_out.sizes[batch.fold]
        lanes = np.repeat(np.arange(len(sizes)), sizes)
        slots = held_out.slots[ranges(held_out.starts[batch.fold], sizes)]
        rows, points = held_out.rows[slots], batch.point[lanes]
        self.eta[points, slots] = batch.eta_at(lanes, rows)
        if self.centers is None:
            return
        dimensions = batch.intercept.ndim
        center = pooling.risk_of(batch.mean_eta(weights), dimensions)
        self.centers[batch.fold, batch.point] = center
        if self.ranks is None and self.fitted is None:
            return
        risks = pooling.risk_of(batch.eta, dimensions)
        if self.ranks is not None:
            own = risks[lanes, rows]
            self.ranks[points, slots] = pooling.rank_among(risks, weights > 0, lanes, own)
        if self.fitted is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                self.fitted[batch.fold, batch.point] = risks - center[:, None]

    def add_left_out(self, batch: Batch, left_out: Float[np.ndarray, "fits n"]) -> None:
        """Approximate leave-one-out: fits on all rows, and each row's η had it been left out."""
        if self.eta is not None:
            self.eta[batch.point] = left_out
        if self.centers is None:
            return
        weights = self._dataset.weights
        shift = self._shift_of_all_rows(batch.eta, left_out)
        self.centers[:, batch.point] = batch.mean_eta(weights) + shift.T
        if self.ranks is not None:
            ranks = pooling.rank_after_moving(batch.eta, weights > 0, left_out - shift)
            self.ranks[batch.point] = ranks

    def _shift_of_all_rows(self, eta: np.ndarray, left_out: np.ndarray) -> np.ndarray:
        """How far the mean η moves when each row is left out.

        The intercept's equation stays satisfied, so with slopes g and curvatures c it moves by
        `(gᵢ + cᵢ·δᵢ) / Σc` when row i itself moves by δᵢ.
        """
        y, weights = self._dataset.y, self._dataset.weights
        if not self._dataset.intercept:
            return np.zeros_like(eta)
        # Finite differences serve any loss, a user's too.
        before, at, after = (
            weights * family_of(self._dataset.loss).row_deviance(eta + step, y, weights)
            for step in (-_STEP, 0, _STEP)
        )
        slope = (after - before) / (2 * _STEP)
        curvature = np.maximum(after - 2 * at + before, 0) / _STEP**2
        with np.errstate(divide="ignore", invalid="ignore"):
            pull = slope + curvature * (left_out - eta)
            return np.nan_to_num(pull / curvature.sum(axis=1, keepdims=True))

    def _add_estimates(self, batch: Batch) -> None:
        for k in np.unique(batch.fold).tolist():
            fits, family = batch.take(batch.fold == k), family_of(self._dataset.loss)
            found = fits.estimates or family.estimates(fits.eta, self._dataset.y, self._training(k))
            for name, values in found.items():
                if name not in self.estimates:
                    self.estimates[name] = np.full(self._by_fold + values.shape[1:], np.nan)
                self.estimates[name][k, fits.point] = values
