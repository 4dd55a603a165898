"""λmax and automatic grids, inside a program. `_engine/grid_ends.py` has the rule."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._engine.grid_ends import OpenAxis
from .._engine.strategy import SINGLE_TOL, SOLVE_TOL
from .._inference.threshold import INFINITE, Ray, threshold
from .._losses.base import Scalar
from .._parts import Numbers, cast_floats
from .._penalties.summed import Terms
from .._problem.posed import Fold, Posed
from .._problem.problem import Lane
from .._solvers import Status
from .finding import Method, StaticOptions, differentiable, find, pilot_of


def largest_strength(posed: Posed, ray: Ray, is_null: bool) -> Scalar:
    """`is_null` says that the fit at infinite strength is the model without features."""
    dtype = posed.store.dtype
    ray = cast_floats(ray.of_proximal(posed.terms), dtype)
    strengths = jnp.asarray(ray.at(INFINITE))
    problem = posed.problem().at(Lane(strengths, {}))
    theta, is_sound = jnp.asarray(posed.fold().null_theta()), True
    if not is_null:
        tol = jnp.asarray(SOLVE_TOL if dtype == jnp.float64 else SINGLE_TOL, dtype)
        method, lanes = Method(StaticOptions(may_separate=False), tol), Lane(strengths[None], {})
        limit = find(posed, jnp.ones(1, dtype), lanes, theta, method)
        theta = differentiable(problem, limit.theta[0], method)
        is_sound = limit.status[0] == Status.CONVERGED.value
    gradient = problem.columns.adjoint(problem.response.expand(problem.eta(theta)).gradient)
    found = jnp.where(jnp.any(ray.slope), threshold(problem.terms, ray, theta, gradient), jnp.inf)
    return jnp.where(is_sound, found, jnp.nan)


class AutomaticGrid(eqx.Module):
    axis: OpenAxis
    size: int = eqx.field(static=True)
    is_null: bool = eqx.field(static=True)

    def values(self, posed: Posed) -> Float[Array, " size"]:
        """NaN if no strength changes the fit."""
        first, last = self.axis.ends(_TracedSurvey(posed.terms, posed.fold(), posed, self.is_null))
        return jnp.asarray(
            first * (last / first) ** jnp.linspace(0, 1, self.size), posed.store.dtype
        )


class _TracedSurvey(NamedTuple):
    terms: Terms
    fold: Fold
    posed: Posed
    is_null: bool

    def correlate(self, residuals: Numbers) -> Array:
        return self.posed.store.correlate(jnp.asarray(residuals))

    def largest_strength(self, ray: Ray) -> Scalar:
        problems = filter(None, (self.posed, pilot_of(self.posed)))
        return jnp.stack([largest_strength(each, ray, self.is_null) for each in problems]).max()
