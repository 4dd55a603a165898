"""Proximal Newton methods: minimise a quadratic model of the loss plus the penalty, and repeat."""

from typing import Any, ClassVar

import jax.numpy as jnp

from .._penalties.terms import Theta
from .accelerate import Goal, accelerate
from .block_descent import sweep
from .driver import Count, Solver, Step, either
from .gram import Product, curvature_product
from .problem import Point, Problem, Scalar

_INNER_STEPS = 2000


def minimise_model(
    problem: Problem, point: Point, product: Product, start: Theta, optimality: Scalar
) -> Theta:
    """Minimise the penalty plus the loss's model at `point`, whose Hessian is `product`."""

    def gradient(theta: Theta) -> Theta:
        move = theta - point.theta
        return problem.terms.add_gradient(point.gradient + product(move), move)

    target = optimality * point.unit
    goal = Goal(target, _INNER_STEPS, patience=100, lanes=problem.lanes)
    return accelerate(gradient, problem.terms, problem.metric, start, goal)[0]


def _next_damping(damping: Scalar, improved: Any) -> Scalar:
    """Levenberg's rule. Unlike a line search, it leaves every iterate an output of the prox."""
    return jnp.where(improved, damping / 10, jnp.maximum(10 * damping, 1e-3))


class ProximalNewton(Solver):
    """Newton's method for penalties with a prox.

    Each step minimises a quadratic model of the loss plus the penalty: a sweep of coordinate or
    block descent finds the active features, and accelerated gradient steps on the model finish
    the job. A step that raises the objective is taken again with more damping.
    """

    _max_steps = 500
    _sweeps: ClassVar[bool] = True

    def _begin(self, problem: Problem, start: Theta, tol: Scalar) -> tuple[Point, Any, Step]:
        def step(point: Point, damping: Scalar, left: Count) -> tuple[Point, Scalar, int]:
            hessian = problem.response.hessian(point.eta)
            product = curvature_product(problem.columns, hessian, len(start))
            begin = sweep(problem, point, hessian, damping) if self._sweeps else point.theta
            goal = jnp.maximum(point.optimality * jnp.minimum(point.optimality**0.5, 0.1), tol / 4)
            theta = minimise_model(
                problem, point, lambda d: product(d) + damping * problem.metric * d, begin, goal
            )
            candidate = problem.evaluate(theta)
            improved = problem.improves(candidate, point)
            return either(improved, candidate, point), _next_damping(damping, improved), 1

        return problem.evaluate(start), jnp.zeros_like(tol), step


class GramNewton(ProximalNewton):
    """Without the sweep, whose scalar loop costs XLA more than the gradient steps it saves."""

    _sweeps = False
