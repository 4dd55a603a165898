"""The accelerated proximal gradient method, on the objective itself. See `accelerate.py`."""

from typing import ClassVar

import jax.numpy as jnp

from .._penalties.summed import Terms
from .._problem.problem import Point, Problem
from .accelerate import Stop, accelerate
from .driver import Goal, Proposal, Solver


class ProximalGradient(Solver):
    """FISTA with restarts and a step length that follows the local curvature.

    A step costs two products with `X` and forms no matrix, so it suits any shape, and a GPU.
    """

    _max_steps = 100_000
    _at_once: ClassVar[int] = 1

    def _in_lockstep(self, terms: Terms) -> bool:
        return True

    def step(self, problem: Problem, point: Point, state: None, goal: Goal) -> Proposal:
        residual = 0.8 * goal.optimality * point.unit
        patience = 1000 if problem.columns.precision == jnp.float64 else 50
        stop = Stop(residual, goal.steps, patience, cautious=True, at_once=self._at_once)
        theta, steps, hint = accelerate(problem.gradient, problem, point, stop, goal.damping)
        return Proposal(theta, None, jnp.maximum(steps, 1), hint=hint)


class InBursts(ProximalGradient):
    """For an accelerator, where each test of a loop's condition makes the host wait."""

    _at_once = 8
