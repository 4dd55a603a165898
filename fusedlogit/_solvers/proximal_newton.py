"""Proximal Newton methods: minimise a quadratic model of the loss plus the penalty, and repeat."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax

from .._penalties.terms import Terms, Theta
from .accelerate import Goal, accelerate
from .block_descent import sweep
from .driver import Count, Solver, Step, either
from .gram import Product, curvature_product
from .problem import Point, Problem, Response, Scalar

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


class SharedNewton(Solver):
    """One Hessian, taken at the lanes' average start, serves all lanes and all steps.

    Each lane rescales it by the curvature that it has just seen. Convergence is linear, but a step
    costs only a gradient.
    """

    _max_steps = 30
    _hurries = True
    _shares_work = True

    def _in_lockstep(self, terms: Terms) -> bool:
        return True

    def _begin(self, problem: Problem, start: Theta, tol: Scalar) -> tuple[Point, Any, Step]:
        first = problem.evaluate(start)
        product = _average_curvature(problem, first)
        slots, rows = problem.columns.block.shape
        # The more a gradient costs beside a model step, the more exactly the model is solved.
        forcing = min(max(slots * len(start) / rows, 0.003), 0.15)

        def step(point: Point, memory: Any, left: Count) -> tuple[Point, Any, int]:
            stretch, damping = memory

            def model(move: Theta) -> Theta:
                return stretch * product(move) + damping * problem.metric * move

            goal = jnp.maximum(forcing * point.optimality, 0.6 * tol)
            theta = minimise_model(problem, point, model, point.theta, goal)
            candidate = problem.evaluate(theta)
            improved = problem.improves(candidate, point)
            move = theta - point.theta
            change = problem.terms.add_gradient(candidate.gradient - point.gradient, -move)
            seen = jnp.sum(move * change) / jnp.sum(move * product(move))
            damping = _next_damping(damping, improved | (seen > 2 * stretch))
            stretch = jnp.where(seen > 0, jnp.clip(seen, stretch / 3, stretch * 10), stretch)
            return either(improved, candidate, point), (stretch, damping), 1

        return first, (jnp.ones((), start.dtype), jnp.zeros((), start.dtype)), step


def _average_curvature(problem: Problem, point: Point) -> Product:
    columns, response, eta = problem.columns, problem.response, point.eta
    own = (jnp.where(jnp.isfinite(eta), eta, 0), response.weights, response.packed_loss)
    eta, weights, loss = problem.across_lanes(lax.pmean, own)
    average = Response(loss, response.y, weights, response.offset)
    return curvature_product(columns, average.hessian(eta), len(eta))
