"""Proximal Newton steps with one Hessian, and one factorisation, for a whole round of lanes.

Convergence is linear, but a step costs only a gradient. Each lane rescales the Hessian by the
curvature that it has just seen. The model is minimised by Douglas-Rachford splitting, which unlike
gradient steps is not slowed by a few dominant directions among correlated columns.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._penalties.terms import PerSlot, Theta
from .columns import dot
from .dense import inverse
from .driver import either
from .gram import curvature_product
from .problem import Problem, Response, Scalar, residual_norm
from .shortcut import Approach, Shortcut, may_climb

Matrix = Float[Array, "unknowns unknowns"]

_RELAXATION = 1.5
_MOST_SPLITTINGS = 200
# Eigenvalues below this share of the metric do not count toward the typical one.
_NEGLIGIBLE = 1e-4


class _Model(NamedTuple):
    hessian: Matrix
    weight: PerSlot  # of the splitting: the metric, at the size of a typical eigenvalue
    resolvent: Matrix  # the inverse of their sum


class _State(NamedTuple):
    point: Theta
    gradient: Theta
    residual: Scalar
    stretch: Scalar
    taken: Array


class SharedNewton(Shortcut):
    """For many rows and few slots."""

    max_steps = 30
    shares_work = True

    def begin(self, problem: Problem, start: Theta) -> tuple[Any, Approach]:
        return jnp.ones((), start.dtype), functools.partial(_approach, _shared(problem, start))


def _shared(problem: Problem, start: Theta) -> _Model:
    """The model of the lanes' average problem, at their average start."""
    columns, response = problem.columns, problem.response
    own = (start, columns.center, columns.gain, response.weights, response.packed_loss)
    theta, center, gain, weights, loss = problem.across_lanes(lax.pmean, own)
    columns = type(columns)(columns.block, center, gain)
    eta = columns.apply(theta) + response.offset
    average = Response(loss, response.y, weights, response.offset)
    product = curvature_product(columns, average.hessian(eta), len(eta))
    units = jnp.eye(start.size, dtype=start.dtype).reshape(-1, *start.shape)
    quadratic = jax.vmap(problem.terms.add_gradient)(0 * units, units)
    quadratic, metric = problem.across_lanes(lax.pmean, (quadratic, problem.metric))
    hessian = (jax.vmap(product)(units) + quadratic).reshape(start.size, -1)

    flat = jnp.tile(metric, len(start))
    typical = _typical_eigenvalue(hessian / jnp.sqrt(flat * flat[:, None]), theta.ravel() != 0)
    return _Model(hessian, typical * metric, inverse(hessian + jnp.diag(typical * flat)))


def _typical_eigenvalue(matrix: Matrix, is_active: Array) -> Scalar:
    """Their geometric mean over the active unknowns, at which splitting converges fastest."""
    block = jnp.where(is_active & is_active[:, None], matrix, 0)
    pivots = jnp.diag(
        lax.linalg.cholesky(block + _NEGLIGIBLE * jnp.eye(len(block), dtype=block.dtype))
    )
    counted = pivots**2 > 1.1 * _NEGLIGIBLE
    typical = jnp.exp(2 * jnp.sum(jnp.where(counted, jnp.log(pivots), 0)) / jnp.sum(counted))
    return jnp.where(typical > 0, typical, 1)


def _approach(
    model: _Model, problem: Problem, start: Theta, stretch: Scalar, tol: Scalar, limit: Any
) -> tuple[Theta, Scalar]:
    first = problem.evaluate(start)
    target = tol * first.unit
    slots, rows = problem.columns.block.shape
    # The more a gradient costs beside a model step, the more exactly the model is solved.
    forcing = min(max(slots * len(start) / rows / 4, 0.003), 0.05)

    def unfinished(state: _State) -> Array:
        return _any_lane(problem, state.residual > target) & (state.taken < limit)

    def iterate(state: _State) -> _State:
        goal = jnp.maximum(forcing * state.residual, 0.4 * target)
        trial = _minimise(model, problem, state, goal)
        gradient = problem.gradient(trial)
        residual = residual_norm(problem.terms, problem.metric, trial, gradient, trial)
        move = trial - state.point
        expected = jnp.sum(move * _times(model.hessian, move))
        seen = jnp.sum(move * (gradient - state.gradient)) / expected
        # A model with more than half the true curvature cannot have raised the objective.
        accepted = (residual < state.residual) | (seen < 1.5 * state.stretch) & (residual < jnp.inf)
        accepted &= (state.residual > target) | (residual < state.residual)
        accepted &= ~may_climb(problem, first, state.point, trial, gradient)
        stretch = jnp.where(seen > 0, seen, state.stretch * jnp.where(accepted, 1, 10))
        stretch = jnp.clip(stretch, state.stretch / 3, state.stretch * 10)
        stretch = jnp.where(state.residual > target, stretch, state.stretch)
        kept = either(accepted, _State(trial, gradient, residual, stretch, state.taken), state)
        return kept._replace(stretch=stretch, taken=state.taken + 1)

    state = _State(start, first.gradient, first.optimality * first.unit, stretch, jnp.int32(0))
    state = lax.while_loop(unfinished, iterate, state)
    return state.point, state.stretch


def _minimise(model: _Model, problem: Problem, at: _State, goal: Scalar) -> Theta:
    """Minimise the prox terms plus the model at a point, until its residual is within `goal`."""
    terms, metric, weight = problem.terms, problem.metric, at.stretch * model.weight
    # A column that is constant in this fold has none of the average's curvature.
    is_used = problem.columns.gain != 0

    def split(state: tuple[Theta, Theta, Array, Array]) -> tuple[Theta, Theta, Array, Array]:
        centre, landed, _, count = state
        pull = weight * (2 * landed - centre - at.point) - at.gradient
        move = _times(model.resolvent, is_used * pull) / at.stretch
        centre += _RELAXATION * (at.point + jnp.where(is_used, move, pull / weight) - landed)
        landed = terms.prox(centre, 1 / weight, landed)
        bend = at.stretch * is_used * _times(model.hessian, is_used * (landed - at.point))
        residual = residual_norm(terms, metric, landed, at.gradient + bend, landed)
        return centre, landed, _any_lane(problem, residual > goal), count + 1

    # The start has the subgradient of one prox-gradient step.
    stepped = at.point - at.gradient / metric
    landed = terms.prox(stepped, 1 / metric, at.point)
    centre = at.point + (stepped - landed) * metric / weight
    state = (centre, terms.prox(centre, 1 / weight, landed), jnp.array(True), jnp.int32(0))
    return lax.while_loop(lambda s: s[2] & (s[3] < _MOST_SPLITTINGS), split, state)[1]


def _times(matrix: Matrix, theta: Theta) -> Theta:
    return dot(theta.ravel(), matrix).reshape(theta.shape)


def _any_lane(problem: Problem, flag: Array) -> Array:
    return problem.across_lanes(lax.pmax, flag.astype(jnp.int32)) > 0
