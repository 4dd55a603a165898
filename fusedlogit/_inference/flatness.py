"""A search for the error that a flat direction can hide from the stopping rule in float32.

The driver cannot confirm a point in float32, as no smaller residual can be shown. So a few steps
of conjugate gradients approximate the Newton step on the coefficients in use, which is long where
the columns are nearly collinear. If the objective is lower there, the point was no optimum.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from .._losses.base import Scalar
from .._penalties.terms import Theta
from .._problem.problem import Problem
from .._xla.tracing import varying_like

_STEPS = 12
# Curvature below this share of the metric is lost in rounding.
_LEAST_CURVATURE = 1e-7

# The step, the residual, the next direction, and the number of steps so far.
_Search = tuple[Theta, Theta, Theta, Int[Array, ""]]


def can_be_improved(problem: Problem, theta: Theta, tol: Scalar) -> Bool[Array, ""]:
    """Whether a point was found whose objective is lower by more than the promised accuracy."""
    point = problem.evaluate(theta)
    hessian, metric = problem.response.expand(point.eta).hessian, problem.metric[None]
    in_use, hold = (theta != 0) | (point.move != 0), functools.partial(problem.terms.hold, theta)
    # The promised accuracy is 1e-5 at the default `tol`, and a smaller one cannot be shown.
    allowed = jnp.maximum(tol / 2, 1e-5) * problem.size(point.objective)

    def on_face(direction: Theta) -> Theta:
        """Along a chain, a step that broke the fused runs would only lose."""
        if problem.terms.is_chain:
            return jax.jvp(hold, (theta,), (direction,))[1]
        return jnp.where(in_use, direction, 0)

    def inner(first: Theta, second: Theta) -> Scalar:
        return jnp.sum(metric * first * second)

    def ratio(above: Scalar, below: Scalar) -> Scalar:
        return jnp.where(below > 0, above / below, 0)

    def unfinished(search: _Search) -> Bool[Array, ""]:
        """On ordinary data the residual is soon too small to hide an error."""
        _, residual, _, count = search
        return (inner(residual, residual) > _LEAST_CURVATURE * allowed) & (count < _STEPS)

    def advance(search: _Search) -> _Search:
        step, residual, direction, count = search
        change = problem.columns.adjoint(hessian(problem.columns.apply(direction)))
        change += sum(term.gradient(direction) for term in problem.terms.quadratic)
        change = on_face(change / metric) + _LEAST_CURVATURE * direction
        length = ratio(inner(residual, residual), inner(direction, change))
        rest = residual - length * change
        carried = ratio(inner(rest, rest), inner(residual, residual))
        return step + length * direction, rest, rest + carried * direction, count + 1

    move = on_face(point.move)
    start = varying_like((0 * move, move, move, jnp.int32(0)), theta)
    step = lax.while_loop(unfinished, advance, start)[0]
    further = hold(theta + step) if problem.terms.is_chain else problem.feasible(theta + step)
    gain = point.objective - problem.objective(further, problem.eta(further))
    return gain > allowed + problem.rounding(point.objective)
