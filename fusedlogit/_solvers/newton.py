"""Newton's method with step halving."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from .._errors import InputError
from .._losses import Loss
from .._penalties.terms import Terms, Theta
from .columns import Predictor
from .driver import Count, Solver, Step, either
from .krylov import conjugate_gradients
from .preconditioner import preconditioner
from .problem import Point, Problem, Scalar

_MOST_HALVINGS = 100
_NEAR = 0.03


class Newton(Solver):
    """Newton's method with step halving, for no penalty, `L2` and `Smooth`.

    Each system is solved by conjugate gradients, preconditioned with a `p × p` or an `n × n`
    matrix, whichever is smaller.
    """

    _max_steps = 200

    def _check(self, loss: Loss, terms: Terms) -> None:
        if terms.proximal:
            raise InputError(
                "Newton handles only smooth penalties (L2 and Smooth), and not relax=True. Use "
                "ProximalNewton, ProximalGradient or solver=None."
            )

    def _begin(self, problem: Problem, start: Theta, tol: Scalar) -> tuple[Point, Any, Step]:
        inverse_at = preconditioner(problem)
        columns, response = problem.columns, problem.response
        damping = jnp.finfo(start.dtype).eps ** 0.85 * problem.loss_diagonal

        def step(point: Point, memory: None, left: Count) -> tuple[Point, None, Count]:
            hessian = _model_hessian(problem, point)
            inverse = inverse_at(response.curvature(point.eta))

            def product(d: Theta) -> Theta:
                bent = columns.adjoint(hessian(columns.apply(d))) + damping * d
                return problem.terms.add_gradient(bent, d)

            forcing = jnp.clip(point.optimality, 1e-3, 1e-2)
            direction = conjugate_gradients(
                product, -point.gradient, inverse, forcing, 500
            ).solution
            downhill = jnp.sum(direction * point.gradient) < 0
            direction = jnp.where(downhill, direction, -point.gradient / problem.metric)
            candidate = _halve_until_lower(problem, point, without_class_shift(problem, direction))
            failed = jnp.isnan(candidate.optimality)
            return either(failed, point, candidate), None, jnp.where(failed, left, 1)

        return problem.evaluate(start), None, step


def _model_hessian(problem: Problem, point: Point) -> Callable[[Predictor], Predictor]:
    """A non-convex loss's stand-in keeps steps in their basin, but converges only linearly."""
    response = problem.response
    stand_in = response.hessian(point.eta)
    if response.loss._is_convex:
        return stand_in
    exact = jax.linearize(jax.grad(response.value), point.eta)[1]
    return lambda d: jnp.where(point.optimality < _NEAR, exact(d), stand_in(d))


def without_class_shift(problem: Problem, direction: Theta) -> Theta:
    """Drop the part that moves every class alike in unpenalized slots, which changes nothing."""
    if not problem.response.loss._shift_invariant:
        return direction
    shift = jnp.broadcast_to(jnp.mean(direction, axis=0), direction.shape)
    free = problem.terms.free(shift, direction)
    return direction - jnp.where(jnp.all(free == free[0], axis=0), free, 0)


def _halve_until_lower(problem: Problem, point: Point, direction: Theta) -> Point:
    image = problem.columns.apply(direction)
    slope = jnp.sum(direction * point.gradient)
    rounding = problem.rounding(point.objective)
    # A gain this small is lost in the objective's rounding, and a full step is safe.
    unseen = -slope < rounding * jnp.finfo(slope.dtype).eps ** -0.25

    def too_long(length: Scalar) -> Any:
        value = problem.objective(point.theta + length * direction, point.eta + length * image)
        lower = value <= point.objective + 1e-4 * length * slope + rounding
        return ~(lower | unseen & jnp.isfinite(value)) & (length > 2.0**-_MOST_HALVINGS)

    length = lax.while_loop(too_long, lambda length: length / 2, jnp.ones_like(slope))
    return problem.evaluate(point.theta + length * direction)
