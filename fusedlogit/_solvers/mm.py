"""Majorisation-minimisation on a bound for the loss's curvature."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from .._errors import InputError
from .._losses import Loss
from .._penalties.terms import Terms, Theta
from .driver import Count, Solver, Step, either
from .gram import curvature_product
from .newton import without_class_shift
from .preconditioner import can_invert, preconditioner
from .problem import Point, Problem, Scalar
from .proximal_newton import minimise_model


class MM(Solver):
    """Minimises a quadratic upper bound on the loss, plus the penalty, again and again.

    Every step is a penalized least-squares problem with the same matrix. Steps carry momentum,
    which is dropped whenever it would raise the objective, so the objective never rises. It needs
    a loss with a `curvature_bound`: `L2E`, `Logistic`, `Multinomial`, `Gaussian` or your own.
    """

    _max_steps = 20_000

    def _check(self, loss: Loss, terms: Terms) -> None:
        if type(loss).curvature_bound is Loss.curvature_bound:
            raise InputError(
                f"MM needs a loss with a curvature_bound, and the {loss._name} loss states none. "
                "Use solver=None."
            )

    def _in_lockstep(self, terms: Terms) -> bool:
        return bool(terms.proximal)

    def _begin(self, problem: Problem, start: Theta, tol: Scalar) -> tuple[Point, Any, Step]:
        minimise_bound = _bound_minimiser(problem, len(start), tol)

        def step(point: Point, memory: Any, left: Count) -> tuple[Point, Any, int]:
            previous, streak = memory
            ahead = problem.feasible(point.theta + streak / (streak + 3) * (point.theta - previous))
            base = problem.evaluate(ahead)
            candidate = problem.evaluate(minimise_bound(base))
            lower = candidate.objective <= point.objective + problem.rounding(point.objective)
            lower |= (streak == 0) & problem.improves(candidate, point)
            moved = candidate.theta - point.theta
            onward = jnp.sum(problem.metric * (candidate.theta - ahead) * moved) >= 0
            streak = jnp.where(lower & onward, streak + 1, 0)
            return either(lower, candidate, point), (point.theta, streak), 1

        return problem.evaluate(start), (start, 0 * tol), step


def _bound_minimiser(problem: Problem, classes: int, tol: Scalar) -> Callable[[Point], Theta]:
    weights = problem.response.weights
    bound = (problem.response.loss.curvature_bound * weights / jnp.sum(weights)).astype(tol.dtype)
    # The largest bound among the lanes holds for each of them, so they can share one matrix.
    bound = problem.across_lanes(lax.pmax, bound)
    if not problem.terms.proximal and can_invert(problem):
        inverse = preconditioner(problem)(jnp.broadcast_to(bound, (classes, len(bound))))
        return lambda base: base.theta - without_class_shift(problem, inverse(base.gradient))
    product = curvature_product(problem.columns, lambda eta: bound * eta, classes)
    return lambda base: minimise_model(problem, base, product, base.theta, base.optimality / 10)
