"""λmax and automatic grids, inside a program. They follow `_engine/auto_grid.py`'s rules."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._engine.auto_grid import from_threshold
from .._engine.ridge_range import traced_ridge_range
from .._engine.strategy import SINGLE_TOL, SOLVE_TOL
from .._inference.threshold import INFINITE, Ray, threshold
from .._losses.base import Scalar
from .._parts import cast_floats
from .._problem.posed import Posed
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
    ray: Ray
    size: int = eqx.field(static=True)
    ratio: float | None = eqx.field(static=True)
    start: str = eqx.field(static=True)  # as `Penalty._grid_start`
    last_term: int = eqx.field(static=True)
    is_null: bool = eqx.field(static=True)

    def values(self, posed: Posed) -> Float[Array, " size"]:
        """NaN if no strength changes the fit."""
        term = posed.terms.terms[self.last_term]
        first = last = jnp.inf
        if self.start != "ridge":
            top = largest_strength(posed, self.ray, self.is_null)
            # Every lane starts from the pilot, so the pilot too must be empty at the top.
            if (pilot := pilot_of(posed)) is not None:
                top = jnp.maximum(top, largest_strength(pilot, self.ray, self.is_null))
            is_wide = posed.store.slots - 2 > jnp.count_nonzero(posed.fold().weights)
            ratio = self.ratio or posed.loss.unpack()._min_ratio
            first, last = from_threshold(top, self.start, ratio, is_wide)
        if self.start == "ridge" or not term.is_built_in:
            top, bottom = traced_ridge_range(term, posed.fold(), posed.store)
            bottom = bottom if self.ratio is None else top * self.ratio
            first, last = (
                jnp.where(first == jnp.inf, *pair) for pair in ((top, first), (bottom, last))
            )
        return (first * (last / first) ** jnp.linspace(0, 1, self.size)).astype(posed.store.dtype)  # pyright: ignore
