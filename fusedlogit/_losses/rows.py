"""Likelihoods that are a sum over rows, and so need only a formula for one row."""

import abc
from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._parts import Numbers, namespace
from .base import Eta, Expansion, Loss, Predictor, Scalar, Weights, checked_inputs

_SAFE_RESPONSE = 1e15


class RowLoss(Loss):
    """A built-in loss with one term per row."""

    _is_convex = True
    _safe_eta = _SAFE_RESPONSE
    # The link function: η is this function of the expected response.
    _link: ClassVar[Literal["identity", "log", "logit"]]
    # Whether the noise has a scale, like a linear model's variance, to estimate from the residuals.
    _has_scale: ClassVar[bool] = False
    # When `_null_intercept` is the best intercept, and more than a good start.
    _null_is_exact: ClassVar[Literal["always", "without offset", "never"]] = "without offset"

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

    def _constant(self, y: np.ndarray) -> np.ndarray | float:
        """The part of a row's negative log-likelihood that `_rows` leaves out."""
        return 0.0

    def __call__(self, eta: Eta, y: Array, weights: Weights | None = None) -> Scalar:
        y = jnp.asarray(y)
        eta, weights = checked_inputs(eta, weights, y.shape)
        eta, y = self._masked(eta, weights), harmless(y, weights)
        return self._average(eta, y.astype(eta.dtype), weights / jnp.sum(weights))

    def _average(self, eta: Eta, y: Array, shares: Weights) -> Scalar:
        return jnp.sum(shares * self._rows(eta, y))

    def __repr__(self) -> str:
        return self._describe()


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


def log_mean_exp(values: Numbers, weights: Numbers) -> Numbers:
    """The logarithm of the weighted mean of `exp(values)`, without overflow."""
    xp = namespace(values, weights)
    values = xp.where(weights > 0, values, -np.inf)
    return xp.max(values) + xp.log(weighted_mean(xp.exp(values - xp.max(values)), weights))


def probabilities(eta: np.ndarray, by_class: bool) -> np.ndarray:
    """The inverse of the logit link: a softmax over the last axis, or the logistic function."""
    if by_class:
        odds = np.exp(eta - eta.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)
    tail = np.exp(-np.abs(eta))
    return np.where(eta >= 0, 1, tail) / (1 + tail)
