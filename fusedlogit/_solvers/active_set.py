"""Newton's method on the active pattern, with a factorised Hessian and an exact line search.

Away from its kinks the objective is smooth, so with `P` the projection that keeps zeros, ties and
bounds as they are, a step solves

    P·(XᵀHX + ∇²penalty)·P·d = −P·∇objective

and stops at the first kink that it does not pay to pass. After a full step, a prox-gradient step
frees whatever should leave its kink. No change of units or of basis slows this down, so it is the
method of last resort. Nocedal and Wright (2006), "Numerical optimization", section 16.5.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._losses.base import Scalar
from .._matrices.products import dot
from .._penalties.terms import Theta
from .._problem.problem import Point, Problem
from .dense import cholesky_solve
from .driver import Flag, Goal, Proposal, Solver
from .gram import ThetaProduct, gram_matrix
from .newton import without_class_shift

_BISECTIONS = 64
_SHORTEST = 1e-30
_LONGER = 1e7


class ActiveSet(Solver):
    """The method of last resort. Its state says whether the last step was a full one."""

    _max_steps = 3000
    _is_exact = True

    def init(self, problem: Problem, theta: Theta) -> Flag:
        return jnp.asarray(True)

    def step(self, problem: Problem, point: Point, state: Flag, goal: Goal) -> Proposal:
        design = problem.columns.dense()
        theta = jnp.where(state, _freed(problem, point, design, goal.damping), point.theta)
        direction = _direction(problem, design, theta, goal.damping)
        length = _search(problem, theta, direction)
        is_full = length >= 1
        found = problem.terms.hold(theta, theta + length * direction)
        return Proposal(found, is_full | goal.rejected, 1, state & is_full & (goal.damping < 1e-9))


def _freed(problem: Problem, point: Point, design: Array, damping: Scalar) -> Theta:
    """A prox-gradient step so short that it cannot go uphill."""
    terms, theta = problem.terms, point.theta
    curvature = jnp.sum(problem.response.expand(point.eta).curvature, axis=0)
    loss, weights = problem.response.loss, problem.response.weights
    # A row without curvature here may have some a short step away.
    if loss._curvature_jumps and loss.curvature_bound is not None:
        curvature = weights / jnp.sum(weights) * loss.curvature_bound
    own = dot(design**2, curvature) + terms.diagonal(problem.metric)
    own = 2 * len(own) * (own + (1e-12 + damping) * problem.metric)
    # A step that suits a block's largest column would be rounded away in the others. So the prox
    # takes a longer one, and the move is then cut short.
    step = jnp.minimum(terms.block_max(1 / own), _LONGER / terms.block_max(own))
    freed = terms.prox(theta - step[None] * point.gradient, step, theta)
    squares = jnp.sum((freed - theta) ** 2, axis=0)
    share = jnp.sum(squares / step) / jnp.sum(squares * own)
    return jnp.where(share < 0.9, problem.feasible(theta + share * (freed - theta)), freed)


def _direction(problem: Problem, design: Array, theta: Theta, damping: Scalar) -> Theta:
    loss, penalty = problem.response.expand(problem.eta(theta)), problem.terms
    project = jax.linearize(lambda trial: penalty.hold(theta, trial), theta)[1]
    slope, curve = jax.linearize(jax.grad(penalty.value), theta)
    gradient = project(problem.columns.adjoint(loss.gradient) + slope)

    def each_row(function: ThetaProduct, matrix: Float[Array, "u u"]) -> Float[Array, "u u"]:
        return jax.vmap(function)(matrix.reshape(-1, *theta.shape)).reshape(matrix.shape)

    identity = jnp.eye(theta.size, dtype=theta.dtype)
    hessian = gram_matrix(design, loss.hessian, len(theta)) + each_row(curve, identity)
    hessian += damping * jnp.diag(jnp.tile(problem.loss_diagonal, len(theta)))
    hessian = each_row(project, each_row(project, hessian).T)
    # Jacobi's scaling. The directions that `P` removes get a curvature of the same size.
    diagonal = jnp.diag(hessian) + 1e-20 * jnp.tile(problem.loss_diagonal, len(theta))
    scale = lax.rsqrt(jnp.where(diagonal > 0, diagonal, 1))
    removed = (identity - each_row(project, identity)) * scale[None] / scale[:, None]
    matrix = scale[:, None] * hessian * scale[None] + dot(removed.T, removed)
    solution = cholesky_solve(matrix + 1e-13 * identity, -scale * gradient.ravel())
    return project(without_class_shift(problem, (scale * solution).reshape(theta.shape)))


def _search(problem: Problem, theta: Theta, direction: Theta) -> Scalar:
    """One if the full step is about the best; otherwise just past the minimum along the path."""

    def objective(length: Scalar) -> Scalar:
        trial = problem.terms.hold(theta, theta + length * direction)
        return problem.objective(trial, problem.eta(trial))

    one = jnp.ones((), theta.dtype)
    start, first_slope = jax.jvp(objective, (0 * one,), (one,))
    ceiling = start + problem.rounding(start)

    def halve(loop: tuple[Scalar, Scalar, Scalar, Array]) -> tuple[Scalar, Scalar, Scalar, Array]:
        low, trial, high, count = loop
        value, slope = jax.jvp(objective, (trial,), (one,))
        # A full Newton step lands a little to either side of the minimum.
        is_unseen = -first_slope < ceiling - start
        is_short = (slope <= jnp.where(count == 0, -0.1 * first_slope, 0)) | is_unseen
        is_short &= value <= ceiling
        low, high = jnp.where(is_short, trial, low), jnp.where(is_short, high, trial)
        return low, jnp.sqrt(low * high), high, count + 1

    loop = (_SHORTEST * one, one, one, jnp.int32(0))
    return lax.while_loop(lambda s: (s[0] < s[2]) & (s[3] < _BISECTIONS), halve, loop)[2]
