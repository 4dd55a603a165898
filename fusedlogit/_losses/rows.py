"""Likelihoods that are a sum over rows, and so need only a formula for one row."""

import abc

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._parts import Numbers, namespace
from .base import Eta, Expansion, Loss, Predictor, Scalar, Weights, require_shapes
from .quadratic import Columns, Expand, of_rows

_SAFE_RESPONSE = 1e15


class RowLoss(Loss):
    """A built-in loss with one term per row."""

    _is_convex = True
    _safe_eta = _SAFE_RESPONSE

    @abc.abstractmethod
    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        """Each row's negative log-likelihood, up to a constant, in NumPy or in JAX."""

    def _derivatives(self, eta: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        """The first two derivatives of the loss in `eta`, if that has one number a row."""
        raise NotImplementedError

    def _expand(self, eta: Predictor, y: Array, weights: Weights) -> Expansion:
        if not self._has_formulas:
            return super()._expand(eta, y, weights)
        y = harmless(y, weights)
        value, gradient, curvature = self._terms(self._masked(eta[0], weights), y, weights)
        diagonal = curvature[None]
        return Expansion(value, gradient[None], diagonal, lambda d: scaled(diagonal, d))

    def _terms(self, eta: Array, y: Array, weights: Weights) -> tuple[Scalar, Array, Array]:
        """The mean loss, its gradient and its curvature."""
        shares, (slope, curvature) = weights / jnp.sum(weights), self._derivatives(eta, y)
        return self._average(eta, y, shares), shares * slope, shares * curvature

    def _saturated(self, y: np.ndarray) -> np.ndarray | float:
        """The lowest value that `_rows` can take."""
        return 0.0

    def __call__(self, eta: Eta, y: Array, weights: Weights | None = None) -> Scalar:
        eta, y = jnp.asarray(eta), jnp.asarray(y)
        weights = jnp.ones(len(eta), jnp.result_type(eta, 1.0)) if weights is None else weights
        weights = jnp.asarray(weights)
        require_shapes(eta, y.shape, weights)
        eta, y = self._masked(eta * 1.0, weights), harmless(y, weights)
        return self._average(eta, y.astype(eta.dtype), weights / jnp.sum(weights))

    def _average(self, eta: Eta, y: Array, shares: Weights) -> Scalar:
        return jnp.sum(shares * self._rows(eta, y))

    def _has_exact_null(self, has_offset: bool) -> bool:
        return self._has_formulas and not has_offset

    def _in_columns(self, Z: Columns, y: np.ndarray, weights: np.ndarray) -> Expand:
        return lambda eta: of_rows(Z, weights, self._quiet_rows(eta, y), *self._derivatives(eta, y))  # pyright: ignore

    def __repr__(self) -> str:
        return self._describe()

    def _mean_loss(self, eta: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weighted_sum(self._quiet_rows(eta, y), weights) / weights.sum()

    def _row_deviance(self, eta: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return 2 * np.maximum(self._quiet_rows(eta, y) - self._saturated(y), 0)

    def _residuals(self, eta: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        size = np.sqrt(self._row_deviance(eta, y, weights))
        return size * np.sign(y - self._mean(eta)) if y.ndim == 1 else size

    def _held_out(
        self, kind: str, eta: np.ndarray, y: np.ndarray, train: np.ndarray | None, test: np.ndarray
    ) -> np.ndarray:
        if kind == "deviance":
            return weighted_sum(self._row_deviance(eta, y, test), test) / test.sum()
        return super()._held_out(kind, eta, y, train, test)

    def _quiet_rows(self, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(self._rows(eta, y))


def harmless(y: Array, weights: Weights) -> Array:
    """The response, without huge values in the rows that have no weight."""
    counts = (weights > 0).reshape((-1,) + (1,) * (y.ndim - 1))
    return jnp.where(counts | (jnp.abs(y) < _SAFE_RESPONSE), y, 0)


def weighted_mean(values: Numbers, weights: Numbers) -> Numbers:
    """Over the first axis, in NumPy or in JAX. A row without weight may hold anything."""
    xp, weights = namespace(values, weights), weights.reshape((-1,) + (1,) * (values.ndim - 1))
    return xp.sum(xp.where(weights > 0, weights * values, 0), axis=0) / xp.sum(weights)


def scaled(factor: Array, direction: Array) -> Array:
    """The product, also where a row without weight holds a direction that has overflowed."""
    return factor * jnp.where((factor != 0) | (jnp.abs(direction) < _SAFE_RESPONSE), direction, 0)


def weighted_sum(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum over the last axis; a zero-weight row counts for nothing, even if it is infinite."""
    counts = weights > 0
    return values @ weights if counts.all() else values[..., counts] @ weights[counts]
