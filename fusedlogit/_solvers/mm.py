"""Majorisation-minimisation on a bound `b` for the loss's curvature.

    θ ← argmin  gᵀd + (b/2)·‖Xd‖²/n + penalty(θ + d)

Böhning and Lindsay (1988), "Monotonicity of quadratic-approximation algorithms"; for L2E, Chi and
Scott (2014), "Robust parametric classification and variable selection by a minimum distance
criterion".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from .._errors import InputError
from .._losses import Loss
from .._losses.base import Predictor, Scalar
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.problem import Point, Problem
from .driver import Goal, Proposal, Solver
from .gram import curvature_product, stored_gram
from .newton import without_class_shift
from .preconditioner import Inverse, Preconditioner, can_invert
from .proximal_newton import minimise_model


class _Momentum(NamedTuple):
    # These two are the same at every step: the bound for each row, and the matrix that it gives.
    bound: Predictor
    matrix: Inverse | Array | None
    previous: Theta
    streak: Scalar


class MM(Solver):
    """Majorization and minimization, under which the objective never rises.

    Each step minimises a quadratic upper bound on the loss, plus the penalty. That is a penalized
    least-squares problem, with the same matrix every time. Steps carry momentum, which is dropped
    whenever it would raise the objective. It needs a loss with a `curvature_bound`, which those of
    counts, gamma and Cox lack.

    Examples:
        >>> data = fl.datasets.simulate_outliers(n_outliers=0)
        >>> fl.fit(data.X, data.y, loss="l2e", solver=fl.MM()).coef.round(2)
        array([0.71, 0.56, 0.69, 2.21])
    """

    _max_steps = 20_000

    def _check(self, loss: Loss, terms: Terms) -> None:
        if type(loss).curvature_bound is None:
            raise InputError(
                f"MM needs a loss with a curvature_bound, and the {loss._name} loss states none. "
                "Use solver=None."
            )

    def _in_lockstep(self, terms: Terms) -> bool:
        return bool(terms.kinked)

    def init(self, problem: Problem, theta: Theta) -> _Momentum:
        weights, largest = problem.response.weights, problem.response.loss.curvature_bound
        bound = jnp.asarray(largest, weights.dtype) * weights / jnp.sum(weights)
        # The largest bound among the lanes holds for each of them, so they can share one matrix.
        bound = jnp.broadcast_to(problem.largest_of_lanes(bound), (len(theta), len(bound)))
        if not problem.terms.kinked and can_invert(problem):
            matrix = Preconditioner.of(problem).at(problem, bound)
        else:
            matrix = stored_gram(problem.columns, lambda d: bound * d, len(theta))
        return _Momentum(bound, matrix, theta, jnp.zeros((), theta.dtype))

    def step(self, problem: Problem, point: Point, state: _Momentum, goal: Goal) -> Proposal:
        bound, matrix, streak = state.bound, state.matrix, jnp.where(goal.rejected, 0, state.streak)
        ahead = point.theta + streak / (streak + 3) * (point.theta - state.previous)
        base = problem.evaluate(problem.feasible(ahead), point.hint)
        if isinstance(matrix, Inverse):
            theta = base.theta - without_class_shift(problem, matrix(problem, base.gradient))
        else:
            product = curvature_product(problem.columns, lambda d: bound * d, matrix)
            theta = minimise_model(problem, base, product, base.optimality * base.unit / 10)
        onward = jnp.sum(problem.metric[None] * (theta - base.theta) * (theta - point.theta)) >= 0
        streak = jnp.where(onward, streak + 1, 0)
        return Proposal(theta, _Momentum(bound, matrix, point.theta, streak))
