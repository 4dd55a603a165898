"""Gives a design on the host a new basis for its collinear columns, and takes the fits back."""

from typing import NamedTuple, Self

import numpy as np

from .._matrices.design import Design
from .._problem.basis import Standardized
from .batch import Batch, Start


class Rebased(NamedTuple):
    """Some features, and the fields of their `Basis`."""

    features: np.ndarray
    mean: np.ndarray
    forward: np.ndarray
    backward: np.ndarray

    @classmethod
    def install(
        cls, design: Design, features: np.ndarray, weights: np.ndarray, centred: bool
    ) -> Self | None:
        """Change the design, if these features need that."""
        eps = float(np.finfo(np.float32 if design.X.dtype == np.float32 else design.dtype).eps)
        stored, shift = design.read(features).astype(float), design.shift[features]
        columns = Standardized.of(stored, shift, weights / weights.sum(), centred, eps)
        if not columns.is_collinear():
            return None
        mean, forward, backward = map(np.asarray, columns.basis())
        design.replace(features, ((stored - (mean - shift)) @ forward).astype(design.dtype))
        return cls(features, mean, forward, backward)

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
