"""The statistics of likelihoods that are a sum over rows."""

import math
from typing import TypeVar

import numpy as np

from .._errors import InputError
from .._losses.rows import RowLoss, probabilities, weighted_sum
from .base import Etas, Family, Rows, Score
from .quadratic import Block, Expand, Quadratic, of_classes, of_rows

OwnLoss = TypeVar("OwnLoss", bound=RowLoss, covariant=True)

_TINY = np.finfo(float).tiny


class RowFamily(Family[OwnLoss]):
    def rows(self, eta: Etas, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(self.loss._rows(eta, y))

    def mean(self, eta: Etas) -> np.ndarray:
        if self.loss._link == "logit":
            return probabilities(eta, self.loss._response == "classes")
        return np.exp(eta) if self.loss._link == "log" else eta

    def guess(self, y: np.ndarray) -> np.ndarray:
        if self.loss._link == "log":
            return np.log(y + 0.5 * (self.loss._response == "count"))
        return y * float(self.loss._link == "identity")

    def has_exact_null(self, has_offset: bool) -> bool:
        suffices = ("always",) if has_offset else ("always", "without offset")
        return self.loss._has_formulas and self.loss._null_is_exact in suffices

    def mean_loss(self, eta: Etas, y: np.ndarray, weights: Rows) -> np.ndarray:
        return weighted_sum(self.rows(eta, y), weights) / weights.sum()

    def log_likelihood(self, eta: Etas, y: np.ndarray, weights: Rows) -> np.ndarray:
        return -weighted_sum(self.rows(eta, y) + self.loss._constant(y), weights)

    def row_deviance(self, eta: Etas, y: np.ndarray, weights: Rows) -> np.ndarray:
        return 2 * np.maximum(self.rows(eta, y) - self.loss._saturated(y), 0)

    def residuals(self, eta: Etas, y: np.ndarray, weights: Rows) -> np.ndarray:
        if self.loss._link == "identity":
            return y - eta
        size = np.sqrt(self.row_deviance(eta, y, weights))
        return size * np.sign(y - self.mean(eta)) if y.ndim == 1 else size

    def held_out(
        self, kind: Score, eta: Etas, y: np.ndarray, train: Rows | None, test: Rows
    ) -> np.ndarray:
        if kind == "deviance":
            return weighted_sum(self.row_deviance(eta, y, test), test) / test.sum()
        return super().held_out(kind, eta, y, train, test)

    def in_columns(self, Z: Block, y: np.ndarray, weights: Rows) -> Expand:
        def expand(eta: np.ndarray) -> Quadratic:
            if y.ndim == 1:
                slope, curvature = map(np.asarray, self.loss._derivatives(eta, y))
                return of_rows(Z, weights, self.rows(eta, y), slope, curvature)
            chance = self.mean(eta)
            return of_classes(Z, weights, self.rows(eta, y), chance - y, chance, chance)

        return expand


class ScaledFamily(RowFamily[RowLoss]):
    """The noise has a dispersion φ, for which the training rows' mean deviance stands.

    A row with the deviance d has the log-likelihood `−d/(2φ) − ½·log(2πφ)`, less the loss's
    constant. For the linear model that is exact. For others it is the extended quasi-likelihood of
    Nelder and Pregibon (1987), "An extended quasi-likelihood function".
    """

    has_scale = True

    def log_likelihood(self, eta: Etas, y: np.ndarray, weights: Rows) -> np.ndarray:
        return self.held_out("cvl", eta, y, weights, weights)

    def criterion_scale(self, deviance: np.ndarray, outputs: int) -> np.ndarray:
        return outputs * (np.log(2 * np.pi * np.maximum(deviance / outputs, _TINY)) + 1)

    def needs_training_rows(self, kind: Score) -> bool:
        return kind == "cvl"

    def held_out(
        self, kind: Score, eta: Etas, y: np.ndarray, train: Rows | None, test: Rows
    ) -> np.ndarray:
        if kind != "cvl":
            return super().held_out(kind, eta, y, train, test)
        train, outputs = test if train is None else train, math.prod(y.shape[1:])
        deviances = self.row_deviance(eta, y, test)
        dispersion = np.maximum(weighted_sum(deviances, train) / train.sum() / outputs, _TINY)
        level = outputs * test.sum() * np.log(2 * np.pi * dispersion)
        misfit = weighted_sum(deviances, test) / dispersion
        return -(misfit + level) / 2 - np.sum(test * self.loss._constant(y))

    def refuse_intervals(self, y: np.ndarray) -> None:
        super().refuse_intervals(y)
        if y.ndim > 1:
            raise InputError(f"infer takes one response at a time, but y has {y.shape[1]} columns.")
