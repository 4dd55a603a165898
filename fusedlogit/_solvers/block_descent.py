"""A sweep of coordinate or block descent on a quadratic model of the loss."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._penalties.terms import Terms, Theta
from .columns import Predictor, dot, dot_rows
from .problem import Point, Problem, Scalar


def sweep(
    problem: Problem, point: Point, hessian: Callable[[Predictor], Predictor], damping: Scalar
) -> Theta:
    """Visit each block once. For a single coefficient the update is the exact minimiser."""
    slots = len(problem.metric)
    terms = Terms(problem.terms.proximal)
    leaders = jnp.arange(slots) if terms.blocks is None else jnp.asarray(terms.blocks)
    width = min(terms.block_size, slots)
    order = jnp.argsort(leaders)
    is_leader = leaders[order] == order
    starts = jnp.flatnonzero(is_leader, size=slots)
    curvature = jnp.sum(problem.response.curvature(point.eta), axis=0)
    # The quadratic terms are held at their start, so their bound must cover all neighbours moving.
    overlap = 2 if problem.terms.couples else 1
    extra = overlap * problem.terms.diagonal(problem.metric) + damping * problem.metric

    def visit(block: Array, state: tuple[Theta, Predictor]) -> tuple[Theta, Predictor]:
        theta, change = state  # `change` is that of the model's gradient in eta
        index = jnp.sort(lax.dynamic_slice_in_dim(order, starts[block], width))
        member = leaders[index] == order[starts[block]]
        columns = problem.columns.dense(index) * member[:, None]
        bound = jnp.sum(dot(columns**2, curvature)) + jnp.max(extra[index] * member)
        step = jnp.full(width, 1 / jnp.where(bound > 0, bound, 1))
        old = theta[:, index]
        gradient = point.gradient[:, index] + dot_rows(change, columns)
        new = terms.restrict(index).prox(jnp.where(member, old - step * gradient, 0), step, old)
        new = jnp.where(member, new, old)
        return theta.at[:, index].set(new), change + hessian(dot(new - old, columns))

    state = (point.theta, jnp.zeros_like(point.eta))
    return lax.fori_loop(0, jnp.sum(is_leader), visit, state)[0]
