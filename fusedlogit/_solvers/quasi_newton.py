"""Proximal quasi-Newton steps, for many rows and few slots, so that a step costs one gradient.

One Gram matrix `B = XᵀHX` is formed for a whole round of lanes. Each lane then keeps it current by
the BFGS update, `B − Bs·sᵀB/(sᵀBs) + y·yᵀ/(yᵀs)`, for its last move `s` and the change `y` in the
loss's gradient. Lee, Sun and Saunders (2014), "Proximal Newton-type methods for minimizing
composite functions".
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from .._losses.base import Scalar
from .._matrices.products import dot, dot_rows
from .._penalties.summed import Terms
from .._penalties.terms import PerSlot, Theta
from .._problem.problem import Point, Problem
from .._runtime.indexing import get
from .._xla.kernel import inside_kernel, one_kernel
from .driver import Goal, Proposal, Solver
from .gram import gram_matrix
from .proximal_newton import minimise_model, model_goal
from .sweeps import Active, QuadraticModel, descend

Gram = Float[Array, "m m"]


class _Memory(NamedTuple):
    gram: Gram  # divided by `Point.flatness`, so that it changes slowly along a path
    theta: Theta
    gradient: Theta


class _OverSlots(QuadraticModel):
    gram: Gram

    def zero(self) -> Array:
        return jnp.zeros_like(self.gram[:1])

    def pull(self, slot: Array, image: Array) -> Array:
        return get(image, slot, 1, keep=True)

    def push(self, slot: Array, change: Array, image: Array) -> Array:
        return image + change * get(self.gram, slot, keep=True)

    def move(self, change: Theta, image: Array) -> Array:
        return change.astype(image.dtype)


class QuasiNewton(Solver):
    """For one output. The model is minimised by coordinate descent if it `sweeps`, or by FISTA."""

    sweeps: bool = eqx.field(static=True)
    _keeps_rows: bool = eqx.field(static=True, default=True)  # pyright: ignore[reportIncompatibleMethodOverride]

    _max_steps = 2000
    _carries_state = True

    def _in_lockstep(self, terms: Terms) -> bool:
        return True

    def init(self, problem: Problem, theta: Theta) -> _Memory:
        columns, dtype = problem.columns, problem.columns.store.dtype
        loss, block = problem.response.expand(problem.eta(theta)), columns.store.values
        if loss.is_bound:
            gram = gram_matrix(block.astype(theta.dtype), loss.hessian, 1)
        else:
            gram = dot_rows(block * loss.curvature.astype(dtype), block).astype(theta.dtype)
        gram *= problem.units.curvature / jnp.sum(loss.curvature)
        gram = columns.from_stored(columns.from_stored(gram).T)
        # A column that is empty in this fold need not be so in the others.
        gram += jnp.diag(jnp.where(columns.gain > 0, 1e-6, 1) * problem.metric)
        return _Memory(gram.astype(dtype), jnp.full_like(theta, jnp.nan), jnp.zeros_like(theta))

    def step(self, problem: Problem, point: Point, state: _Memory, goal: Goal) -> Proposal:
        terms, metric, dtype = problem.terms, problem.metric, state.gram.dtype
        gradient = terms.add_gradient(point.gradient, -point.theta)
        flatness = jnp.maximum(point.flatness, 1e-10)
        move, change = point.theta - state.theta, (gradient - state.gradient) / flatness
        noise = 30 * float(jnp.finfo(problem.columns.precision).eps) * point.unit / flatness
        gram = _updated(state.gram, move.astype(dtype), change.astype(dtype), noise)
        is_used = problem.columns.gain > 0
        damped = jnp.where(is_used[None] & is_used[:, None], flatness.astype(dtype) * gram, 0)
        damped += _diagonal_matrix((goal.damping * metric).astype(dtype))

        wanted = model_goal(point, goal, least=0.01)
        if self.sweeps:
            run = _sweep if inside_kernel() else sequential_vmap(one_kernel(_sweep))
            theta = run(damped, terms, metric, point.theta, point.move, gradient, wanted)
        else:
            theta = minimise_model(
                problem, point, lambda d: dot(d.astype(dtype), damped).astype(d.dtype), wanted
            )
        return Proposal(theta, _Memory(gram, point.theta, gradient))


def _updated(gram: Gram, move: Theta, change: Theta, noise: Scalar) -> Gram:
    image = jnp.sum(gram * move, axis=1)[None]
    seen, expected = jnp.sum(move * change), jnp.sum(move * image)
    is_sound = (seen > (noise**2).astype(seen.dtype)) & (seen > expected / 1e3) & (expected > 0)
    raised, lowered = (
        jnp.where(is_sound, vector / jnp.sqrt(size), 0)
        for vector, size in ((change, seen), (image, expected))
    )
    return gram + raised * raised.T - lowered * lowered.T


def _diagonal_matrix(diagonal: PerSlot) -> Gram:
    return jnp.where(jnp.eye(len(diagonal), dtype=bool), diagonal[None], 0)


def _sweep(
    gram: Gram,
    terms: Terms,
    metric: PerSlot,
    theta: Theta,
    move: Theta,
    gradient: Theta,
    goal: Scalar,
) -> Theta:
    slots = jnp.arange(len(gram))
    diagonal = gram.at[slots, slots].get(mode="promise_in_bounds")
    model = _OverSlots(diagonal.astype(goal.dtype), None, gram)
    active = Active.of(terms, theta, move, jnp.int32(len(gram) - 1))
    return descend(model, terms, metric, active, theta, gradient, goal)
