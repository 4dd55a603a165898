"""Proximal Newton steps for chains of many features, with the model solved over the rows.

    d(w) = argmin (g + XᵀHw)ᵀd + (μ/2)·‖d‖² + penalty(θ + d),   F(w) = w − X·d(w) = 0

`d(w)` takes a few runs along the chains, and is piecewise linear. So Newton's method on `F`, whose
matrix is `n × n`, ends once it has found the zeros and ties, however alike neighbouring columns
are. It is the semismooth Newton method that Li, Sun and Toh (2018) use for the fused lasso.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._losses.base import Predictor, Product, Scalar
from .._matrices.columns import DenseColumns
from .._parts import either
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.problem import Point, Problem
from .chain import Chain, Minimum, Squares
from .dense import pivoted_solve
from .driver import Goal, Proposal, Solver
from .proximal_newton import model_goal

_MOST_STEPS, _MOST_TRIALS = 40, 20
# The range of μ, over a slot's curvature. A smaller one gives longer steps, but sharper kinks.
_LEAST_PULL, _MOST_PULL = 1e-4, 0.1


class _Iterate(NamedTuple):
    change: Predictor  # w
    gradient: Theta
    minimum: Minimum
    error: Predictor  # F(w)
    steps: Array


class RowNewton(Solver):
    """For dense columns, and terms that tie each slot only to the next."""

    _max_steps = 200

    def step(self, problem: Problem, point: Point, state: None, goal: Goal) -> Proposal:
        columns, start = problem.columns, point.theta
        assert isinstance(columns, DenseColumns)
        hessian = problem.response.expand(point.eta).hessian
        typical = jnp.where(problem.loss_diagonal > 0, problem.loss_diagonal, problem.metric)
        wanted = model_goal(point, goal)
        # Rounding moves `d` by this over μ, and a long run of fused slots magnifies that.
        noise = jnp.finfo(start.dtype).eps * jnp.sqrt(jnp.sum(point.gradient**2 / typical[None]))
        fused = jnp.sum(problem.terms.ties(start) & ~problem.terms.kinks(start)[0])
        pull = jnp.maximum(10 * point.optimality, _LEAST_PULL) * jnp.clip(point.flatness, 1e-12, 1)
        pull = jnp.minimum(jnp.maximum(pull, noise * (1 + fused) / wanted), _MOST_PULL)
        chain = Chain.of(problem.terms, (pull + goal.damping) * typical)
        on_face = point.gradient + jax.grad(Terms(problem.terms.kinked).value)(start)

        def advance(at: _Iterate) -> _Iterate:
            # `d(0)` would be far off. The first step keeps the zeros and ties of the start instead.
            squares, first = chain.compliance(columns, at.minimum.theta, on_face)
            direction = _newton(squares, hessian, jnp.where(at.steps > 0, at.error, first))
            force = hessian(direction)
            along = columns.adjoint(force)

            def slope(length: Scalar, near: Minimum) -> tuple[Scalar, Minimum]:
                found = chain.minimum(start, at.gradient + length * along, near)
                own = jnp.sum(force * (at.change + length * direction))
                return own - jnp.sum(along * (found.theta - start)), found

            length, found = _search(slope, jnp.sum(force * at.error), at.minimum)
            change, gradient = at.change + length * direction, at.gradient + length * along
            error = change - columns.apply(found.theta - start)
            return _Iterate(change, gradient, found, error, at.steps + 1)

        def unfinished(at: _Iterate) -> Array:
            is_off = jnp.sum(at.error * hessian(at.error)) > (wanted / 10 + 10 * noise / pull) ** 2
            return (at.steps == 0) | (is_off & (at.steps < _MOST_STEPS))

        zeros = jnp.zeros_like(point.eta)
        first = _Iterate(zeros, point.gradient, Minimum(start, point.hint), zeros, jnp.int32(0))
        theta, hint = lax.while_loop(unfinished, advance, first).minimum
        return Proposal(theta, hint=hint)


def _newton(squares: Squares, hessian: Product, error: Predictor) -> Predictor:
    """Solve `(I + squares·H)·x = −error`. `H` may tie rows or classes together."""
    apart = jnp.eye(len(error), dtype=error.dtype)[:, None, :, None] * squares[:, :, None]
    product = jax.vmap(hessian)(apart.reshape(-1, *error.shape)).reshape(error.size, -1)
    matrix = jnp.eye(error.size, dtype=error.dtype) + product
    return pivoted_solve(matrix, -error.ravel()).reshape(error.shape)


class _Search(NamedTuple):
    steps: Array
    is_done: Array
    length: Scalar
    found: Minimum
    following: Scalar
    short: tuple[Scalar, Scalar]  # a length and its slope
    long: tuple[Scalar, Scalar]


def _search(
    slope: Callable[[Scalar, Minimum], tuple[Scalar, Minimum]], first: Scalar, near: Minimum
) -> tuple[Scalar, Minimum]:
    """A length up to one at which a convex function's slope is under half of the `first`."""

    def root(left: tuple[Scalar, Scalar], right: tuple[Scalar, Scalar]) -> Scalar:
        return left[0] - left[1] * (right[0] - left[0]) / (right[1] - left[1])

    def refine(old: _Search) -> _Search:
        value, found = slope(old.following, old.found)
        here, is_past = (old.following, value), value > 0
        is_done = ~((jnp.abs(value) > -first / 2) & (first < 0)) | ((old.steps == 0) & ~is_past)
        short, long = either(is_past, (old.short, here), (here, old.long))
        following = jnp.maximum(root(short, long), (3 * short[0] + long[0]) / 4)
        # Past a kink the slope rises steeply, so two points there tell the most.
        steep = root(here, old.long)
        is_steep = is_past & (steep > short[0]) & (steep < long[0])
        following = jnp.where(is_steep, steep, following)
        return _Search(old.steps + 1, is_done, here[0], found, following, short, long)

    one = jnp.ones_like(first)
    start = _Search(jnp.int32(0), jnp.asarray(False), one, near, one, (0 * one, first), (one, one))
    end = lax.while_loop(lambda s: ~s.is_done & (s.steps < _MOST_TRIALS), refine, start)
    return end.length, end.found
