"""The statistics of the L2E loss. Deviances and likelihoods are those of its logistic model."""

import numpy as np

from .._errors import InputError
from .._grid import Grid
from .._losses.l2e import L2E, class_slopes, two_class_slopes
from .._losses.rows import weighted_sum
from .base import Estimates, Etas, Rows, Score
from .quadratic import Block, Expand, Quadratic, of_classes, of_rows
from .rows import RowFamily


class L2EFamily(RowFamily[L2E]):
    default_metric = "l2e"

    def needs_training_rows(self, kind: Score) -> bool:
        return kind == "loss" and self.loss._estimated

    def held_out(
        self, kind: Score, eta: Etas, y: np.ndarray, train: Rows | None, test: Rows
    ) -> np.ndarray:
        if kind != "loss":
            return super().held_out(kind, eta, y, train, test)
        mass, agreement = self._mean_parts(eta, y, test)
        w = self.loss._share(*self._mean_parts(eta, y, test if train is None else train))
        return w**2 * mass - 2 * w * agreement

    def estimates(self, eta: Etas, y: np.ndarray, weights: Rows) -> Estimates:
        if not self.loss._estimated:
            return {}
        return {"w": self.loss._share(*self._mean_parts(eta, y, weights))}

    def _mean_parts(self, eta: Etas, y: np.ndarray, weights: Rows) -> list[np.ndarray]:
        return [weighted_sum(part, weights) / weights.sum() for part in self.loss._parts(eta, y)]

    def in_columns(self, Z: Block, y: np.ndarray, weights: Rows) -> Expand:
        def expand(eta: np.ndarray) -> Quadratic:
            w, chance, (mass, agreement) = self.loss._w, self.mean(eta), self.loss._parts(eta, y)
            values = w**2 * mass - 2 * w * agreement
            if y.ndim == 1:
                return of_rows(Z, weights, values, *two_class_slopes(chance, y, w))
            slope, masses = class_slopes(chance.T, y.T, w)
            return of_classes(Z, weights, values, slope.T, masses.T, chance)

        return expand

    def refuse_intervals(self, y: np.ndarray) -> None:
        super().refuse_intervals(y)
        if isinstance(self.loss.w, str | Grid):
            raise InputError(
                "infer needs one number as L2E's w, as its intervals do not allow for choosing it. "
                "Fix it, as in L2E(0.9)."
            )
