"""What a cross-validation keeps of its folds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Folds
from fusedlogit._data.labels import decode_classes
from fusedlogit._errors import InputError
from fusedlogit._losses.base import Estimates
from fusedlogit._results.base import Result
from fusedlogit._results.baseline import BaselineScore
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
    # Each Cox fit's centred η on all rows, at some flat grid points.
    _fitted: Float[np.ndarray, "folds kept n"] | None = None
    _fitted_points: Int[np.ndarray, " kept"] | None = None
    # The fields of the loss that each fold fitted, by fold and then by the grid's axes.
    _estimates: Estimates | None = None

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
        """The response, with class labels as they were given."""
        classes = self.path.classes
        return self._response if classes is None else classes[decode_classes(self._response)]

    def _flat_estimates(self) -> Estimates:
        return {
            name: values.reshape(len(values), -1, *values.shape[self.fold_scores.ndim :])
            for name, values in (self._estimates or {}).items()
        }

    def _predictions(self, cure: str) -> np.ndarray:
        if self.predictions is None:
            partition = self._splits.labels is not None
            why = "they would take over 1 GB" if partition else "the folds are not a partition"
            raise InputError(f"The held-out predictions were not kept, because {why}. {cure}")
        return self.predictions
