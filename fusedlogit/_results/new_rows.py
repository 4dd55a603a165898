"""Noticing new rows about which a model can say nothing."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.messages import in_row, listing
from fusedlogit._errors import InputError, warn
from fusedlogit._results.base import Fitted

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# Distances are from the training mean, in the training rows' standard deviations.
_FAR_FOR_MANY_ROWS, _FAR_FOR_ONE_ROW = 20, 35
_SHARE_OF_MANY = 0.25
# With fewer selected features than this, it is ordinary for a row to lack them all.
_FEWEST_FEATURES = 4


class NewRows:
    """Counts the missing and the distant values of the selected features, block by block."""

    def __init__(self, fit: Fitted, features: Int[np.ndarray, " m"]) -> None:
        self._fit, self._features = fit, features
        self._is_empty: list[Bool[np.ndarray, " r"]] = []
        self._means, self._largest, self._n_far = np.zeros((3, len(features)))
        self._spread, reach = np.full(len(features), np.inf), np.zeros(len(features))
        if not (fit._spread is None or fit._feature_means is None or fit._schema.reach is None):
            self._means, reach = fit._feature_means[features], fit._schema.reach[features]
            self._spread = np.where(reach > 0, fit._spread[features], np.inf)
        # A rare indicator or a skewed count has distant training rows too, and a new row may well
        # go further. So the limits grow with the distance of the farthest training row.
        self._limit_for_many = np.maximum(_FAR_FOR_MANY_ROWS, 3 * reach)
        self._limit_for_one = np.maximum(_FAR_FOR_ONE_ROW, 2 * reach**2)

    def add(self, block: Float[np.ndarray, "r m"]) -> None:
        """`block` has NaN for a missing value."""
        self._is_empty.append(np.all(np.isnan(block), axis=1))
        with np.errstate(over="ignore", invalid="ignore"):
            distance = np.abs(block - self._means) / self._spread
        self._largest = np.fmax(self._largest, np.fmax.reduce(distance, axis=0, initial=0))
        self._n_far += np.count_nonzero(distance > self._limit_for_many, axis=0)

    def add_sparse(self, block: "csc_array") -> None:
        n_rows, stored = block.shape[0], np.diff(block.indptr)  # pyright: ignore
        self._is_empty.append(np.zeros(n_rows, bool))
        # Each column's zeros follow the stored values as one entry, with their number as its count.
        columns = np.r_[np.repeat(np.arange(len(stored)), stored), np.arange(len(stored))]
        values = np.r_[block.data, np.zeros(len(stored))]
        counts = np.r_[np.ones(len(block.data)), n_rows - stored]
        distance = (counts > 0) * np.abs(values - self._means[columns]) / self._spread[columns]
        np.maximum.at(self._largest, columns, distance)
        np.add.at(self._n_far, columns, counts * (distance > self._limit_for_many[columns]))

    def check(self) -> None:
        is_empty = np.concatenate([np.zeros(0, bool), *self._is_empty])
        if not (len(is_empty) and len(self._features)):
            return
        if is_empty.all():
            raise InputError(
                f"Every selected feature is missing in every row of X: {self._named(slice(None))}. "
                "A prediction would come from the fill values alone. Give these columns' values."
            )
        if is_empty.any() and len(self._features) >= _FEWEST_FEATURES:
            warn(
                f"Every selected feature is missing in {is_empty.sum():,} of {len(is_empty):,} "
                f"rows, first {in_row(is_empty.argmax())}. Their predictions come from the fill "
                "values alone."
            )
        is_shifted = self._n_far >= _SHARE_OF_MANY * len(is_empty)
        if len(far := np.flatnonzero(is_shifted | (self._largest > self._limit_for_one))):
            far = far[np.argsort(-self._largest[far])]
            warn(
                f"New rows lie up to {self._largest[far[0]]:,.0f} standard deviations from the "
                f"training rows in {self._named(far)}, so their predictions are not to be "
                "trusted. Check that these columns have the units and the scale used in training."
            )

    def _named(self, places: Int[np.ndarray, " k"] | slice) -> str:
        return listing([self._fit.feature_names[j] for j in self._features[places].tolist()], 20)
