"""MCP and SCAD, which select like the lasso but stop shrinking a coefficient once it is large.

    slope of MCP in t = |β|:  max(λ − t/γ, 0);  of SCAD:  min(λ, max(γλ − t, 0)/(γ − 1))

Each is the lasso plus a smooth concave remainder. Solvers take the first by its prox and the second
by its gradient, so a fixed point is stationary whatever the step. Zhang (2010), "Nearly unbiased
variable selection under minimax concave penalty"; Fan and Li (2001), "Variable selection via
nonconcave penalized likelihood and its oracle properties".
"""

from __future__ import annotations

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._errors import InputError
from .._numerics.shrinkage import absolute
from .._parts import Numbers, is_traced, namespace
from .arguments import (
    ColumnNames,
    Layout,
    NumbersLike,
    PerFeature,
    Strength,
    StrengthLike,
    numbers,
)
from .base import Coef
from .separable import AbsoluteTerm, Weighted
from .terms import Concave, Term, Theta


class ConcaveTerm(AbsoluteTerm, Concave):
    """The slope is λ up to `knee·λ`, and falls in a straight line to zero at `gamma·λ`."""

    gamma: Float[Numbers, ""]
    knee: float = eqx.field(static=True)

    def _bent(self, size: Theta) -> Theta:
        """How much of the falling stretch lies below `size`."""
        low, high = self.knee * self.strength, self.gamma * self.strength
        return jnp.where(size < low, 0, jnp.where(size < high, size, high) - low)

    def each(self, size: Theta) -> Theta:
        straight = jnp.where(size < self.gamma * self.strength, size, self.gamma * self.strength)
        lost = self._bent(size) ** 2 / (2 * (self.gamma - self.knee))
        return self.weights * (self.strength * straight - lost)

    def value(self, theta: Theta) -> Float[Array, ""]:
        return jnp.sum(self.each(absolute(theta)))

    def convex_value(self, theta: Theta) -> Float[Array, ""]:
        return super().value(theta)

    def gradient(self, theta: Theta) -> Theta:
        lost = self._bent(absolute(theta)) / (self.gamma - self.knee)
        return -jnp.sign(theta) * self.weights * lost

    def free(self, direction: Theta, theta: Theta) -> Theta:
        is_flat = jnp.abs(theta) >= self.gamma * self.strength
        return jnp.where(is_flat, direction, super().free(direction, theta))


class _Concave(Weighted):
    gamma: PerFeature

    _knee: ClassVar[float]
    # Below this, wide data are fitted exactly by coefficients that nothing shrinks.
    _min_ratio = 0.05

    def __init__(self, strength: Strength, gamma: float, weights: PerFeature, on: ColumnNames):
        super().__init__(strength, weights, on)
        what, least = f"{type(self).__name__}'s gamma", self._knee + 1
        self.gamma = numbers(gamma, what)
        is_one = self.gamma is not None and not isinstance(self.gamma, dict) and not np.ndim(gamma)
        if not is_one or not (is_traced(gamma) or gamma > least):
            raise InputError(f"{what} must be one number above {least:g}, not {gamma!r}.")

    @property
    def _key(self) -> str:
        return type(self).__name__.lower()

    def _lower(self, layout: Layout) -> list[Term]:
        gamma = namespace(self.gamma).asarray(self.gamma) * 1.0
        return [ConcaveTerm(None, self._placed(layout), gamma, self._knee)]

    def prox(self, v: Coef, step: ArrayLike) -> Coef:
        """The best of the minima on the three pieces."""
        terms, theta = self._for_coef(v)
        term, size = terms.terms[0], absolute(theta)
        assert isinstance(term, ConcaveTerm)
        steps = jnp.broadcast_to(jnp.asarray(step, theta.dtype), theta.shape[1:])[None]
        low, high = term.knee * term.strength, term.gamma * term.strength
        share = steps * term.weights / (term.gamma - term.knee)
        middle = (size - share * high) / jnp.where(share < 1, 1 - share, 1)
        first = jnp.clip(size - steps * term.weights * term.strength, 0, low)
        found = first
        for other in (jnp.clip(middle, low, high), jnp.maximum(size, high)):
            old, new = ((x - size) ** 2 / 2 + steps * term.each(x) for x in (found, other))
            found = jnp.where(new < old, other, found)
        return (jnp.sign(theta) * found).T.reshape(jnp.shape(v))


class MCP(_Concave):
    """The minimax concave penalty, which selects like the lasso but leaves large effects unshrunk.

    Each feature adds vⱼ times

        λ·|βⱼ| − βⱼ²/(2·gamma) up to |βⱼ| = gamma·λ, and a constant beyond.

    It is not convex, so a fit is a stationary point. A path finds better ones than single fits do.

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        gamma: How far the shrinkage reaches, on the scale of the standardized coefficients. A large
            value gives the lasso.
        weights (array or dict): v, for each feature or as a mapping from column names. The default
            is 1. Zero leaves a feature unpenalized by this term, and infinity leaves it out of the
            model.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> fl.fit(table, "diagnosis", fl.MCP(0.1) + fl.L2(0.01)).n_selected
        3
    """

    _knee = 0.0

    def __init__(
        self,
        strength: StrengthLike = None,
        gamma: float = 3.0,
        weights: NumbersLike = None,
        *,
        on: ColumnNames = None,
    ):
        super().__init__(strength, gamma, weights, on)


class SCAD(_Concave):
    """The smoothly clipped absolute deviation, which leaves large effects unshrunk.

    Each feature adds vⱼ times a function of |βⱼ| whose slope is

        λ up to |βⱼ| = λ, and then (gamma·λ − |βⱼ|)/(gamma − 1) until that is zero.

    Like `MCP` it is not convex, so a fit is a stationary point.

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        gamma: How far the shrinkage reaches, on the scale of the standardized coefficients.
        weights (array or dict): v, for each feature or as a mapping from column names. The default
            is 1. Zero leaves a feature unpenalized by this term, and infinity leaves it out of the
            model.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> fl.fit(table, "diagnosis", fl.SCAD(0.1) + fl.L2(0.01)).n_selected
        2
    """

    _knee = 1.0

    def __init__(
        self,
        strength: StrengthLike = None,
        gamma: float = 3.7,
        weights: NumbersLike = None,
        *,
        on: ColumnNames = None,
    ):
        super().__init__(strength, gamma, weights, on)
