"""The accelerated proximal gradient method."""

from typing import Any

import jax.numpy as jnp

from .._parts import cast_floats
from .._penalties.terms import Terms, Theta
from .accelerate import Goal, accelerate
from .driver import Count, Solver, Step
from .problem import Point, Problem, Scalar


class ProximalGradient(Solver):
    """FISTA with restarts and a step length that follows the local curvature.

    A step costs two products with `X` and forms no matrix, so this is the method for wide data.
    """

    _max_steps = 100_000

    def _in_lockstep(self, terms: Terms) -> bool:
        return True

    def _descend(
        self, problem: Problem, start: Theta, target: Scalar, limit: Count
    ) -> tuple[Theta, Count]:
        goal = Goal(target, limit, lanes=problem.lanes)
        return accelerate(problem.gradient, problem.terms, problem.metric, start, goal)[:2]

    def _begin(self, problem: Problem, start: Theta, tol: Scalar) -> tuple[Point, Any, Step]:
        def step(point: Point, margin: Scalar, left: Count) -> tuple[Point, Scalar, Count]:
            target = margin * tol * problem.residual_unit(point.theta, point.objective)
            theta, taken = self._descend(problem, point.theta, target, left)
            return problem.evaluate(theta), margin / 2, jnp.maximum(taken, 1)

        # The descent evaluates the start itself.
        unknown, eta = jnp.asarray(jnp.inf, start.dtype), jnp.zeros_like(problem.response.offset)
        return Point(start, eta, eta, start, unknown, unknown), 0.8 + 0 * tol, step


class SinglePrecisionGradient(ProximalGradient):
    """Descends in float32, at twice the speed, and judges the result at full precision."""

    _max_steps = 5000

    def _descend(
        self, problem: Problem, start: Theta, target: Scalar, limit: Count
    ) -> tuple[Theta, Count]:
        coarse, begin, target = cast_floats((problem, start, target), jnp.float32)
        goal = Goal(target, limit, patience=50, lanes=problem.lanes)
        theta, taken, met = accelerate(coarse.gradient, coarse.terms, coarse.metric, begin, goal)
        theta = jnp.where(jnp.all(jnp.isfinite(theta)) & (taken > 0), theta, start)
        # Where float32 falls short, use up the steps, so that a precise solver takes over.
        return problem.feasible(theta), jnp.where(met, taken, limit)
