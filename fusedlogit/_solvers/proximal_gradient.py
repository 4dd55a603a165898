"""The accelerated proximal gradient method."""

from typing import Any

import jax.numpy as jnp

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

    def _begin(self, problem: Problem, start: Theta, tol: Scalar) -> tuple[Point, Any, Step]:
        def step(point: Point, margin: Scalar, left: Count) -> tuple[Point, Scalar, Count]:
            target = margin * tol * point.unit
            goal = Goal(target, left, lanes=problem.lanes)
            theta, taken = accelerate(
                problem.gradient, problem.terms, problem.metric, point.theta, goal
            )
            return problem.evaluate(theta), margin / 2, jnp.maximum(taken, 1)

        # The descent evaluates the start itself.
        unknown, eta = jnp.asarray(jnp.inf, start.dtype), jnp.zeros_like(problem.response.offset)
        point = Point(start, eta, eta, start, unknown, unknown, jnp.sqrt(problem.units.objective))
        return point, jnp.asarray(0.8, start.dtype), step
