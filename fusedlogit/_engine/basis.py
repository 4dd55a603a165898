"""An orthonormal basis for nearly collinear columns that no term touches.

The fit depends only on their span, but a residual cannot see along their flat directions, and
float32 would lose those altogether.
"""

from typing import NamedTuple, Self

import numpy as np

from .._matrices.design import Design
from .batch import Batch, Start

# Of their correlation matrix. Below this a new basis would gain nothing.
_WORST_CONDITION = 1e3
_MOST_COLUMNS = 1000


class Basis(NamedTuple):
    """The new columns are `(X[:, features] − mean) @ forward`."""

    features: np.ndarray
    mean: np.ndarray
    forward: np.ndarray
    backward: np.ndarray

    @classmethod
    def install(
        cls, design: Design, untouched: np.ndarray, weights: np.ndarray, centred: bool
    ) -> Self | None:
        """Change the design, if its untouched columns need that."""
        features, used = np.flatnonzero(untouched), weights > 0
        if not 2 <= len(features) <= min(_MOST_COLUMNS, used.sum() - 1):
            return None
        shares = weights[used] / weights.sum()
        eps = np.finfo(np.float32 if design.X.dtype == np.float32 else design.dtype).eps
        columns = design.read(features).astype(float)
        mean = shares @ columns[used] * centred
        columns -= mean
        with np.errstate(over="ignore"):
            spread = np.sqrt(shares @ columns[used] ** 2)
        mean += design.shift[features]
        varies = (spread > 4 * eps * np.abs(mean)) & (spread < np.inf)
        features, mean, spread = features[varies], mean[varies], spread[varies]
        columns = columns[:, varies] / spread
        weighted = columns[used] * np.sqrt(shares)[:, None]
        spectrum = np.linalg.eigvalsh(weighted.T @ weighted)
        if len(features) < 2 or spectrum[-1] < _WORST_CONDITION * spectrum[0]:
            return None

        _, sizes, axes = np.linalg.svd(np.linalg.qr(weighted, mode="r"))
        # A direction that is only the data's rounding gets no coefficient.
        is_real = sizes > 8 * eps * np.linalg.norm(1 + np.abs(mean) / spread)
        rotation = axes.T * np.where(is_real, 1 / np.where(is_real, sizes, 1), 0)
        design.replace(features, (columns @ rotation).astype(design.dtype))
        return cls(features, mean, rotation / spread[:, None], sizes[:, None] * axes * spread)

    def start(self, init: Start) -> Start:
        if init is None:
            return None
        coef, own = np.array(init[0], float), np.asarray(init[0])[self.features]
        coef[self.features] = self.backward @ own
        return coef, init[1] + self.mean @ own

    def restore(self, batch: Batch, has_intercept: bool) -> Batch:
        columns = np.union1d(batch.columns, self.features)
        coef = np.zeros((len(batch.coef), len(columns), *batch.coef.shape[2:]), batch.coef.dtype)
        coef[:, np.searchsorted(columns, batch.columns)] = batch.coef
        here = np.searchsorted(columns, self.features)
        own = np.einsum("ij,lj...->li...", self.forward, coef[:, here])
        coef[:, here], level = own, np.einsum("i,li...->l...", self.mean, own)
        batch = batch._replace(columns=columns, coef=coef)
        if has_intercept:
            return batch._replace(intercept=(batch.intercept - level).astype(coef.dtype))
        return batch._replace(eta=batch.eta + level[:, None])
