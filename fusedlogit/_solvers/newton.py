"""Newton's method with step halving: `θ ← θ − t·(XᵀHX + Q)⁻¹·g`, for the quadratic terms' `Q`.

Each system is solved inexactly, as in Nocedal and Wright (2006), "Numerical optimization", 7.1.
"""

import jax.numpy as jnp
from jax import lax

from .._errors import InputError
from .._losses import Loss
from .._losses.base import Product, Scalar
from .._numerics.krylov import conjugate_gradients
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.problem import Point, Problem
from .driver import Flag, Goal, Proposal, Solver
from .preconditioner import Preconditioner

_MOST_HALVINGS = 100
_NEAR = 0.03


class Newton(Solver):
    """Newton's method with step halving, for no penalty, `L2` and `Smooth`.

    Each step solves H·d = −g by conjugate gradients. They are preconditioned with a p × p or an n ×
    n matrix, whichever is smaller, so it suits any shape. It cannot be used with `relax=True`.

    Examples:
        >>> data = fl.datasets.simulate_outliers(n_outliers=0)
        >>> fl.fit(data.X, data.y, fl.L2(0.1), solver=fl.Newton()).coef.round(2)
        array([0.55, 0.56, 0.55, 1.29])
    """

    _max_steps = 200

    def _check(self, loss: Loss, terms: Terms) -> None:
        if terms.kinked:
            raise InputError(
                "Newton handles only smooth penalties (L2 and Smooth) with finite weights, and not "
                "relax=True. Use ProximalNewton, ProximalGradient or solver=None."
            )

    def init(self, problem: Problem, theta: Theta) -> Preconditioner:
        return Preconditioner.of(problem)

    def step(self, problem: Problem, point: Point, state: Preconditioner, goal: Goal) -> Proposal:
        columns, loss = problem.columns, problem.response.expand(point.eta)
        hessian = _model_hessian(problem, point, loss.hessian)
        inverse = state.at(problem, loss.curvature)
        least = float(jnp.finfo(point.theta.dtype).eps) ** 0.85
        damping = (least + goal.damping) * problem.loss_diagonal[None]

        def product(d: Theta) -> Theta:
            image = columns.adjoint(hessian(columns.apply(d))) + damping * d
            return problem.terms.add_gradient(image, d)

        forcing = jnp.clip(point.optimality, 1e-3, 1e-2)
        direction = conjugate_gradients(
            product, -point.gradient, lambda v: inverse(problem, v), forcing, 500
        ).solution
        downhill = jnp.sum(direction * point.gradient) < 0
        direction = jnp.where(downhill, direction, -point.gradient / problem.metric[None])
        direction = without_class_shift(problem, direction)
        return Proposal(point.theta + _halved_length(problem, point, direction) * direction, state)


def _model_hessian(problem: Problem, point: Point, stand_in: Product) -> Product:
    """The exact Hessian near the optimum, and elsewhere the loss's semi-definite stand-in.

    For a loss that is not convex, the stand-in keeps steps from jumping to another minimum, but
    converges only linearly.
    """
    response = problem.response
    if response.loss._is_convex:
        return stand_in
    exact = response.exact_hessian(point.eta)
    return lambda d: jnp.where(point.optimality < _NEAR, exact(d), stand_in(d))


def without_class_shift(problem: Problem, direction: Theta) -> Theta:
    """Drop the part that moves every class alike in unpenalized slots, which changes nothing."""
    if not problem.response.loss._shift_invariant:
        return direction
    shift = jnp.broadcast_to(jnp.mean(direction, axis=0), direction.shape)
    free = problem.terms.free(shift, direction)
    return direction - jnp.where(jnp.all(free == free[:1], axis=0, keepdims=True), free, 0)


def _halved_length(problem: Problem, point: Point, direction: Theta) -> Scalar:
    image = problem.columns.apply(direction)
    slope = jnp.sum(direction * point.gradient)
    rounding = problem.rounding(point.objective)
    # A gain this small is lost in the objective's rounding, and a full step is safe.
    unseen = -slope < rounding * float(jnp.finfo(slope.dtype).eps) ** -0.25

    def too_long(length: Scalar) -> Flag:
        value = problem.objective(point.theta + length * direction, point.eta + length * image)
        lower = value <= point.objective + 1e-4 * length * slope + rounding
        return ~(lower | unseen & jnp.isfinite(value)) & (length > 2.0**-_MOST_HALVINGS)

    return lax.while_loop(too_long, lambda length: length / 2, jnp.ones_like(slope))
