"""The negative binomial loss with the log link: mean `μ = e^η` and variance `μ + α·μ²`.

    log Γ(r) + log y! − log Γ(y + r) − y·log(αμ) + (y + r)·log(1 + αμ),  r = 1/α

Lawless (1987), "Negative binomial and mixed Poisson regression". Those terms cancel badly for large
counts and near the Poisson limit, so the loss is evaluated in the saddle-point form of Loader
(2000), "Fast and accurate computation of binomial probabilities".
"""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .._errors import InputError
from .._grid import Grid
from .._parts import Numbers, namespace
from .base import Eta, Scalar, Weights, checked_setting
from .few_unknowns import Slopes, Unknowns
from .poisson import Poisson
from .profiled import ProfiledLoss, Unravel
from .rows import RowLoss, harmless, weighted_mean
from .stirling import log_defect, log_over, remainder, remainder_slopes


class NegativeBinomial(ProfiledLoss, RowLoss):
    """Regression for counts that vary more than Poisson's model allows.

    A row's loss is the negative log-likelihood of a count with

        mean μ = e^η, and variance μ + dispersion·μ²

    Deviances are measured from the saturated Poisson model, so that they compare across
    dispersions.

    Args:
        dispersion (float, Grid or str): A number of zero or more, a `Grid` of them, or "estimate".
            A penalized `fit`, `path` or `cross_validate` estimates it once, from a small
            unpenalized model, and holds it fixed. Without a penalty, and in `solve`, it is
            estimated with the coefficients.

    Examples:
        >>> reads = {"tumour": [0, 0, 0, 1, 1, 1], "count": [1, 9, 2, 30, 4, 14]}
        >>> model = fl.fit(reads, "count", loss=fl.NegativeBinomial())
        >>> round(float(model.loss.dispersion), 2)
        0.5
    """

    _dispersion: PyTree  # a number or a Grid; None if it is estimated
    _estimated: bool = eqx.field(static=True)

    _response = "count"
    _link = "log"

    def __init__(self, dispersion: ArrayLike | Grid | str = "estimate"):
        self._estimated = isinstance(dispersion, str) and dispersion == "estimate"
        self._dispersion = None if self._estimated else _checked(dispersion)

    @property
    def dispersion(self) -> ArrayLike | Grid | str:
        """The variance beyond the Poisson model's, over `μ²`."""
        return "estimate" if self._estimated else self._dispersion

    def _arguments(self) -> dict[str, PyTree]:
        return {"dispersion": self.dispersion}

    def _replace(self, **changes: object) -> Self:
        if not changes:
            return self
        return super()._replace(_dispersion=changes["dispersion"], _estimated=False)

    @property
    def _is_profiled(self) -> bool:
        return self._estimated

    @property
    def _is_convex(self) -> bool:  # pyright: ignore
        return not self._estimated

    def __call__(self, eta: Eta, y: Array, weights: Weights | None = None) -> Scalar:
        if isinstance(self._dispersion, Grid):
            raise InputError("dispersion is a Grid, which needs path; give one number.")
        return (self._at_best if self._estimated else super().__call__)(eta, y, weights)

    def start(self, eta: Eta, y: Array, weights: Weights) -> dict[str, ArrayLike]:
        """The square root of the dispersion, by the method of moments.

        With the root as the unknown, the Poisson limit is an ordinary minimum, and no boundary.
        """
        mean, shares = jnp.exp(_clipped(eta)), weights / jnp.sum(weights)
        y = jnp.where(weights > 0, y, 0)
        level = (1 + y + mean) / 2
        excess = jnp.sum(shares * (((y - mean) / level) ** 2 - y / level**2))
        return {"root": jnp.sqrt(jnp.maximum(excess, 0.1 / (1 + jnp.sum(shares * y))))}

    def _fields(self, found: dict[str, Array]) -> dict[str, Array]:
        return {"dispersion": found["root"] ** 2}

    def _slopes(
        self, own: Unknowns, unravel: Unravel, eta: Eta, y: Array, weights: Weights
    ) -> Slopes:
        alpha, mean, y = own[0] ** 2, jnp.exp(_clipped(eta)), harmless(y, weights)
        at_count, at_mean = 1 + alpha * y, 1 + alpha * mean
        excess, own_part = (y - mean) / at_mean, y / at_count
        bend = log_defect(alpha * excess, at_count / at_mean)
        # Each row's derivative in α, and α times its second derivative.
        first = own_part / 2 - excess**2 * bend
        second = excess**2 * (2 * bend - 1 / at_count) - alpha * own_part**2 / 2
        slopes, bends = remainder_slopes(jnp.append(alpha / at_count, alpha))
        first += slopes[-1] - slopes[:-1] / at_count**2
        second += bends[-1] - (bends[:-1] - 2 * alpha * y * slopes[:-1]) / at_count**3
        # In a linear tail the slope in η still depends on α.
        beyond = jnp.maximum(eta - _clipped(eta), 0) * excess * mean / at_mean
        first, second = first + beyond, second - 2 * beyond * alpha * mean / at_mean
        first, second = weighted_mean(first, weights), weighted_mean(second, weights)
        return Slopes(2 * own * first, jnp.reshape(2 * first + 4 * second, (1, 1)))

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        xp = namespace(eta)
        rows = _rows if xp is np else _traced_rows
        return rows(xp.asarray(self._dispersion, eta.dtype), eta, y)

    def _derivatives(self, eta: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        xp = namespace(eta)
        alpha, mean = xp.asarray(self._dispersion, eta.dtype), xp.exp(_clipped(eta))
        at_mean = 1 + alpha * mean
        return (mean - y) / at_mean, mean / at_mean * (1 + alpha * y) / at_mean

    def _null_intercept(self, y: Numbers, weights: Numbers, offset: Numbers) -> Numbers:
        return Poisson()._null_intercept(y, weights, offset)

    def _saturated(self, y: np.ndarray) -> np.ndarray:
        return Poisson()._saturated(y) + Poisson()._constant(y)


def _clipped(eta: Numbers) -> Numbers:
    """Beyond this range the loss is linear in η, to the last digit."""
    return namespace(eta).clip(eta, *((-36, 60) if eta.dtype == np.float64 else (-16, 30)))


def _rows(alpha: Numbers, eta: Numbers, y: Numbers) -> Numbers:
    xp, inner = namespace(eta), _clipped(eta)
    # The saddle-point form needs a positive count, so it is taken at y + 1 and corrected to y.
    count, mean = y + 1, xp.exp(inner)
    excess, at_count, at_mean = count - mean, 1 + alpha * count, 1 + alpha * mean
    first, second = excess / (mean * at_count), excess / at_mean
    deviance = count * first * log_over(first, count / mean * (at_mean / at_count))
    deviance -= second * log_over(alpha * second, at_count / at_mean)
    rest = inner + xp.log(xp.sqrt(2 * np.pi * at_count / count) * (1 + alpha * y) / at_mean)
    rest += remainder(1 / count) + remainder(alpha) - remainder(alpha / at_count)
    return deviance + rest + (eta - inner) * xp.where(eta > 0, (mean - y) / at_mean, -y)


_traced_rows = jax.jit(_rows)


def _checked(dispersion: ArrayLike | Grid | str) -> PyTree:
    def is_valid(values: np.ndarray) -> np.ndarray:
        is_vector = values.ndim > 0 and not isinstance(dispersion, Grid)
        return np.isfinite(values) & (values >= 0) & (not is_vector)

    return checked_setting(dispersion, "dispersion must be a number of zero or more", is_valid)
