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
    _hurries = True

    def _in_lockstep(self, terms: Terms) -> bool:
        return True

    def _begin(self, problem: Problem, start: Theta, tol: Scalar) -> tuple[Point, Any, Step]:
        def step(point: Point, margin: Scalar, left: Count) -> tuple[Point, Scalar, Count]:
            target = margin * tol * point.unit
            theta, taken, _ = _descend(problem, point.theta, Goal(target, left))
            return problem.evaluate(theta), margin / 2, jnp.maximum(taken, 1)

        # The descent evaluates the start itself.
        unknown, eta = jnp.asarray(jnp.inf, start.dtype), jnp.zeros_like(problem.response.offset)
        point = Point(start, eta, eta, start, unknown, unknown, jnp.sqrt(problem.units.objective))
        return point, jnp.asarray(0.8, start.dtype), step

    def _approach(self, problem: Problem, start: Theta, tol: Scalar, max_steps: Any) -> Theta:
        start = problem.feasible(start)
        eta = problem.eta(start)
        target = tol * problem.residual_unit(start, eta, problem.objective(start, eta))
        slots, rows = problem.columns.block.shape
        # Few, collinear columns leave coefficients loose long after the objective has settled.
        target /= 3 if rows >= 8 * slots else 1
        return _descend(problem, start, Goal(target, max_steps, patience=50, cautious=True))[0]


def _descend(problem: Problem, start: Theta, goal: Goal) -> tuple[Theta, Any, Any]:
    goal = goal._replace(lanes=problem.lanes)
    return accelerate(problem.gradient, problem.terms, problem.metric, start, goal)
