"""Collects the fits on all rows, which arrive in any order, into a Path."""

import math
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from fusedlogit._data import Dataset
from fusedlogit._engine.axes import cut, grid_shape
from fusedlogit._engine.batch import Batch
from fusedlogit._engine.job import Settings
from fusedlogit._families import baseline_of, family_of
from fusedlogit._losses import Surv
from fusedlogit._results.grid import losses_by_point
from fusedlogit._results.hazard import Hazard
from fusedlogit._results.path import Path
from fusedlogit._results.sparse import SparseRows, is_selected, ranges

# Linear predictors wait until this many entries have gathered, and are then summarised together.
# So few stay in the processor's cache. Cox's risk sets take long to set up, and so get more.
_BUFFER = 2**17


class PathBuilder:
    """Keeps each fit's non-zero coefficients and statistics, and lets its η go."""

    def __init__(self, dataset: Dataset, settings: Settings) -> None:
        self._dataset, self._settings, self._loss = dataset, settings, dataset.loss
        self._size = math.prod(grid_shape(settings.penalty, dataset.loss))
        self._kept = np.arange(self._size)
        self._losses = losses_by_point(dataset.loss)
        self._fits: list[tuple[np.ndarray, ...]] = []
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []
        self._buffer = _BUFFER if dataset.loss._by_rows else 16 * _BUFFER
        self._log_likelihood = np.full(self._size, np.nan)
        self._estimates: dict[str, np.ndarray] = {}
        self._hazard: Hazard | None = None

    def add(self, batch: Batch) -> None:
        if len(batch.point) == 0:
            return
        selected = is_selected(batch.coef, per_class=batch.coef.ndim == 3)
        features = batch.columns[selected.nonzero()[1]]
        lanes = batch.point, batch.intercept, batch.objective, batch.optimality, batch.status
        self._fits.append((*lanes, selected.sum(1), features, batch.coef[selected]))
        for point, eta in zip(batch.point, batch.eta, strict=True):
            self._waiting.append((point, eta))
            if len(self._waiting) * eta.size > self._buffer:
                self._summarise()

    def cut(self, kept: Bool[np.ndarray, " points"]) -> None:
        """Keep only these points of a grid with one axis."""
        assert self._settings.penalty is not None
        penalty = cut(self._settings.penalty, self._loss, 0, kept)
        self._settings, self._kept = replace(self._settings, penalty=penalty), np.flatnonzero(kept)

    def build(self) -> Path:
        self._summarise()
        point, intercept, objective, optimality, status, sizes, features, values = (
            np.concatenate(parts) for parts in zip(*self._fits, strict=True)
        )
        order = np.argsort(point)
        order = order[np.isin(point[order], self._kept)]
        if not np.array_equal(point[order], self._kept):
            raise RuntimeError("Each grid point must be added exactly once.")
        stored = ranges((np.cumsum(sizes) - sizes)[order], sizes[order])
        starts = np.concatenate([[0], np.cumsum(sizes[order])])

        shape = grid_shape(self._settings.penalty, self._loss)

        def on_grid(array: np.ndarray, places: np.ndarray = self._kept) -> np.ndarray:
            return array[places].reshape((*shape, *array.shape[1:]))

        hazard = self._hazard
        if hazard is not None:
            cumulative, center = on_grid(hazard.cumulative), on_grid(hazard.center)
            hazard = Hazard(hazard.time, hazard.stratum, cumulative, center)
        moments = self._dataset.moments(selected := np.unique(features[stored]))
        return Path(
            _stored=SparseRows(starts, features[stored].astype(np.int32), values[stored]),
            intercept=on_grid(intercept, order),
            objective=on_grid(objective, order),
            log_likelihood=on_grid(self._log_likelihood),
            optimality=on_grid(optimality, order),
            status=on_grid(status.astype(np.int8), order),
            _estimates={name: on_grid(value) for name, value in self._estimates.items()},
            loss=self._loss,
            penalty=self._settings.penalty,
            _schema=self._dataset.schema.of_fits(selected, moments.reach, self._dataset.X),
            unpenalized=np.flatnonzero(self._dataset.unpenalized),
            n_rows=int(np.count_nonzero(self._dataset.weights)),
            relaxed=self._settings.relax,
            _hazard=hazard,
            standardized=self._settings.standardize,
            _spread=moments.spread,
            _feature_means=moments.mean,
            _filtered=self._settings.filtered,
            max_features=self._settings.max_features,
        )

    def _summarise(self) -> None:
        if not self._waiting:
            return
        points, eta = (np.stack(parts) for parts in zip(*self._waiting, strict=True))
        self._waiting = []
        y, weights = self._dataset.y, self._dataset.weights
        if not weights.all():  # rows without weight may hold values that overflow
            rows = np.flatnonzero(weights)
            eta, y, weights = eta[:, rows], y[rows], weights[rows]
        eta = eta.astype(np.float64, copy=False)
        with np.errstate(all="ignore"):  # a failed fit is reported by its status
            for variant, loss in enumerate(self._losses):
                own = points % len(self._losses) == variant
                if not own.any():
                    continue
                found = family_of(loss).estimates(eta[own], y, weights)
                self._log_likelihood[points[own]] = family_of(loss).of_fits(
                    lambda loss, eta: family_of(loss).log_likelihood(eta, y, weights),
                    eta[own],
                    found,
                )
                for name, values in found.items():
                    blank = np.empty((self._size, *values.shape[1:]))
                    self._estimates.setdefault(name, blank)[points[own]] = values
            if self._loss._response == "survival":
                center = eta @ weights / weights.sum()
                self._add_hazard(points, center, eta - center[:, None], y, weights)

    def _add_hazard(
        self, points: np.ndarray, center: np.ndarray, eta: np.ndarray, y: Surv, weights: np.ndarray
    ) -> None:
        baseline = baseline_of(self._loss, eta, y, weights)
        if baseline is None:
            return
        if self._hazard is None:
            cumulative = np.empty((self._size, len(baseline.time)))
            self._hazard = Hazard(baseline.time, baseline.stratum, cumulative, np.empty(self._size))
        self._hazard.cumulative[points] = baseline.cumulative_hazard
        self._hazard.center[points] = center
