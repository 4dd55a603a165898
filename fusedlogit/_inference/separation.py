"""Detects an optimum at infinity, by finding a ray along which the objective never rises.

Albert and Anderson (1984), "On the existence of maximum likelihood estimates in logistic regression
models".
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._losses.cox import Cox, has_run_away
from .._numerics.krylov import conjugate_gradients
from .._penalties.terms import Theta
from .._problem.problem import Point, Problem
from .._solvers import Status
from .._solvers.driver import Count

# Further from stationarity than this, a fit says too little about where it is heading.
_NEARLY_STATIONARY = 1e-3
_FAR = 30.0


def with_separation(problem: Problem, point: Point, status: Count) -> Count:
    """`status`, or SEPARATED if the objective keeps falling along unpenalized directions.

    Two rays are tried. Under complete separation the coefficients themselves are one. Under
    quasi-complete separation the Newton step is: its finite part has converged, while the rest
    still moves the predictor by about one.
    """
    columns, theta = problem.columns, point.theta
    hessian = problem.response.expand(point.eta).hessian
    used = (problem.response.weights > 0)[None]

    def free(direction: Theta) -> Theta:
        return problem.terms.free(direction, theta)

    newton = conjugate_gradients(
        lambda d: free(columns.adjoint(hessian(columns.apply(d)))),
        -free(point.gradient),
        lambda r: free(r / problem.metric[None]),
        float(jnp.finfo(theta.dtype).eps) ** 0.3,
        limit=200,
    ).solution

    def recedes(ray: Theta) -> Array:
        image = jnp.where(used, columns.apply(ray), 0)
        if problem.response.loss._shift_invariant:
            image -= jnp.mean(image, axis=0, keepdims=True)
        near, far, back = jax.vmap(
            lambda length: problem.objective(theta + length * ray, point.eta + length * image)
        )(jnp.array([1 / _FAR, 1, -1], theta.dtype))
        level = point.objective + 4 * problem.rounding(point.objective)
        # Directions that change nothing at all, as between duplicated columns, do not count.
        rises_back = ~(back <= level + 1e-6 * (1 + jnp.abs(point.objective)))
        return (near <= level) & (far <= level) & rises_back & (jnp.max(jnp.abs(image)) > 3)

    found = jnp.any(jax.vmap(recedes)(jnp.stack([free(theta), _FAR * newton])))
    separated = found & (point.optimality <= _NEARLY_STATIONARY)
    response = problem.response
    free_part = response.outward(jnp.where(used, columns.apply(free(theta)), 0))
    ran_away = isinstance(response.loss, Cox) and has_run_away(
        free_part, response.y, response.weights
    )
    separated |= ran_away & (status != Status.NOT_FINITE.value)
    return jnp.where(separated, Status.SEPARATED.value, status).astype(jnp.int32)


def intercept_escapes(problem: Problem, theta: Theta, optimality: Array) -> Array:
    """The same where every feature is kept finite, as when a class has no row. The Newton step of
    an intercept on its way to infinity stays near one, however small its gradient."""
    loss = problem.response.expand(problem.eta(theta))
    slope, curvature = jnp.sum(loss.gradient, axis=1), jnp.sum(loss.curvature, axis=1)
    is_free = (problem.columns.gain[-1] > 0) & (optimality <= _NEARLY_STATIONARY)
    return is_free & jnp.any((jnp.abs(slope) > curvature / 2) & (curvature > 0))
