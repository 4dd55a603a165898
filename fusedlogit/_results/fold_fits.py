"""What a cross-validation keeps of its folds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data import Folds
from fusedlogit._data.labels import decode_classes
from fusedlogit._data.survival import with_codes
from fusedlogit._data.types import Encoded
from fusedlogit._errors import InputError
from fusedlogit._families import Estimates
from fusedlogit._losses import Surv
from fusedlogit._results.base import Result
from fusedlogit._results.baseline import BaselineScore
from fusedlogit._results.held_out import Predictions
from fusedlogit._results.path import Path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FoldFits(Result):
    """The fields of a `CrossValidation`, which describes them."""

    path: Path
    metric: str
    higher_is_better: bool
    _summed: bool
    pooled: bool
    fold_scores: Float[np.ndarray, "folds *grid"]
    fold_weights: Float[np.ndarray, " folds"]
    fold_status: Int[np.ndarray, "folds *grid"]
    predictions: Float[np.ndarray, "..."] | None
    _centers: Float[np.ndarray, "folds *grid"] | None
    _splits: Folds
    _response: Any
    weights: Float[np.ndarray, " n"]
    baseline: BaselineScore | None = None
    fold_n_selected: Int[np.ndarray, "folds *grid"] | None = None
    # Each Cox fit's centred η on all rows, at some flat grid points.
    _fitted: Float[np.ndarray, "folds kept n"] | None = None
    _fitted_points: Int[np.ndarray, " kept"] | None = None
    # The fields of the loss that each fold fitted, by fold and then by the grid's axes.
    _estimates: Estimates | None = None
    # The baseline's score less each point's, in the loss's default metric; None without a baseline.
    _gains: Float[np.ndarray, "folds *grid"] | None = None
    _ranks: Float[np.ndarray, "points slots"] | None = None
    # The factor by which weights="balanced" multiplied `weights`, in the fits and in the scores.
    _balancing: Float[np.ndarray, " n"] | None = None
    _dropped: Bool[np.ndarray, " n"] | None = None
    _whole_size: int | None = None  # of a grid that ended early

    @property
    def repeats(self) -> int:
        """How many times the rows were dealt into folds."""
        return self._splits.repeats

    @property
    def folds(self) -> Any:
        """Each row's fold, or `(train, test)` pairs. Passed as `folds=`, it gives these folds."""
        return self._splits.as_given()

    @property
    def y(self) -> Any:
        """The response, with class labels as they were given; NaN in a row that was dropped."""
        y = self._labels()
        if isinstance(y, Surv):
            y = with_codes(y)
            start = None if y.start is None else self._blanked(y.start)
            return Surv(
                self._blanked(y.time), self._blanked(y.event), start, y.strata, cause=y.cause
            )
        return self._blanked(y)

    @property
    def _fit_weights(self) -> Float[np.ndarray, " n"]:
        return self.weights if self._balancing is None else self.weights * self._balancing

    def _labels(self) -> Encoded:
        """The response, in which a dropped row has the value of some other row."""
        classes = self.path.classes
        return self._response if classes is None else classes[decode_classes(self._response)]

    def _blanked(self, by_row: np.ndarray) -> np.ndarray:
        """With NaN in the rows that were dropped."""
        if self._dropped is None:
            return by_row
        blanked = by_row.astype(float if by_row.dtype.kind in "iuf" else object)
        blanked[self._dropped] = np.nan
        return blanked

    def _kept(self, cure: str) -> Predictions:
        """The held-out predictions, by flat grid point."""
        if self.predictions is None:
            partition = self._splits.labels is not None
            why = "they would take over 1 GB" if partition else "the folds are not a partition"
            raise InputError(f"The held-out predictions were not kept, because {why}. {cure}")
        folds, points = len(self._splits), self.path.status.size
        return Predictions(
            self.predictions.reshape(points, -1, *self._response.shape[1:]),
            None if self._centers is None else self._centers.reshape(folds, points),
            self._ranks,
            {
                name: values.reshape(folds, points, *values.shape[self.fold_scores.ndim :])
                for name, values in (self._estimates or {}).items()
            },
        )
