"""Leverages: how much each row's fitted value follows its own response, on the active pattern.

They give approximate leave-one-out, and their sum is the degrees of freedom. Rahnama Rad and Maleki
(2020), "A scalable estimate of the out-of-sample prediction error via approximate leave-one-out
cross-validation".
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._losses import L2E
from .._losses.base import Predictor
from .._matrices.products import dot
from .._numerics.krylov import conjugate_gradients
from .._penalties.terms import Theta
from .._problem.problem import Problem
from .._solvers.gram import ThetaProduct
from .._solvers.preconditioner import Preconditioner
from .derivative import Linearised

_MOST_UNKNOWNS = 2000
_ENTRIES_AT_ONCE = 2**22


def _influence(
    problem: Problem, theta: Theta, hessian: ThetaProduct, right: ThetaProduct
) -> Predictor:
    """The diagonal of `X·(Xᵀ·hessian·X + penalty's Hessian)⁺·Xᵀ·right`."""
    columns, eta = problem.columns, problem.eta(theta)
    local = Linearised.at(problem, theta, hessian)

    def image(u: Theta) -> Predictor:
        return columns.apply(local.jacobian(u) / local.root)

    if theta.size <= min(_MOST_UNKNOWNS, 4 * eta.size):
        basis = jnp.eye(theta.size, dtype=theta.dtype).reshape(-1, *theta.shape)
        matrix = jax.vmap(local.system)(basis).reshape(theta.size, -1)
        values, vectors = jnp.linalg.eigh(matrix)
        kept = values > float(jnp.finfo(theta.dtype).eps) ** 0.75 * values[-1]
        whitened = vectors.T * jnp.where(kept, lax.rsqrt(jnp.where(kept, values, 1)), 0)[:, None]
        images = jax.vmap(image)(whitened.reshape(basis.shape))
        return jnp.sum(images * jax.vmap(right)(images), axis=0)

    # Too many unknowns for a matrix: one solve per row instead.
    inverse = None
    if not problem.terms.kinked:
        inverse = Preconditioner.of(problem).at(problem, problem.response.expand(eta).curvature)

    def precondition(u: Theta) -> Theta:
        return u if inverse is None else local.root * inverse(problem, local.root * u)

    def one(entry: Array) -> Array:
        unit = jax.nn.one_hot(entry, eta.size, dtype=eta.dtype)
        rhs = local.jacobian(columns.adjoint(right(unit.reshape(eta.shape))) / local.root)
        rtol = float(jnp.finfo(eta.dtype).eps) ** 0.45
        found = conjugate_gradients(local.system, rhs, precondition, rtol, 5000)
        return dot(unit, image(found.solution).ravel())

    at_once = max(_ENTRIES_AT_ONCE // max(theta.size, eta.size), 1)
    return lax.map(one, jnp.arange(eta.size), batch_size=min(at_once, eta.size)).reshape(eta.shape)


def left_out_predictor(problem: Problem, theta: Theta) -> Predictor:
    """Each row's predictor after one Newton step toward the fit without that row."""
    response, eta = problem.response, problem.eta(theta)
    used, loss = (response.weights > 0)[None], response.expand(eta)
    # Not the leverage over the curvature: a row in the linear part of a loss still pulls the fit.
    reach = _influence(problem, theta, loss.hessian, lambda d: jnp.where(used, d, 0))
    leverage = reach * loss.curvature
    return eta + loss.gradient * reach / jnp.maximum(1 - leverage, 1e-9)


def degrees_of_freedom(problem: Problem, theta: Theta) -> Array:
    """The effective number of parameters, the intercepts included."""
    if isinstance(problem.response.loss, L2E):  # its published criterion counts in this way
        return unweighted_degrees_of_freedom(problem, theta)
    hessian = problem.response.expand(problem.eta(theta)).hessian
    return jnp.sum(_influence(problem, theta, hessian, hessian))


def unweighted_degrees_of_freedom(problem: Problem, theta: Theta) -> Array:
    """As for least squares, `tr(X(XᵀX + n·λ₂·I)⁻¹Xᵀ)` on the active set, as in Chi and Scott
    (2014). The loss's own curvature would let outliers bear on the count."""
    loss, weights = problem.response.loss, problem.response.weights
    shares = (weights / jnp.sum(weights))[None]

    def hessian(direction: Predictor) -> Predictor:
        """That of least squares, in the directions of η on which the loss depends."""
        direction = jnp.where(shares > 0, direction, 0)
        if loss._shift_invariant:
            direction -= jnp.mean(direction, axis=0, keepdims=True)
        if not loss._has_intercept:
            direction -= jnp.sum(shares * direction, axis=1, keepdims=True)
        return shares * direction

    return jnp.sum(_influence(problem, theta, hessian, hessian))
