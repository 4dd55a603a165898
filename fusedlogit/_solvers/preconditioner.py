"""Nearly exact inverses of `XᵀWX + Q`, for a diagonal `W` and the quadratic terms' Hessian `Q`.

The matrix that is inverted has the smaller of the design's two sizes: for wide data, Woodbury's
identity turns the system into one over the rows. A small ridge covers unpenalized directions.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._penalties.terms import Theta
from .columns import Predictor, dot, dot_rows
from .dense import gram, inverse, tridiagonal_solve
from .gram import Product
from .problem import Problem

LARGEST_MATRIX = 4000


def can_invert(problem: Problem) -> bool:
    """If not, the preconditioner is only the bands of the Hessian."""
    return problem.columns.is_dense and min(problem.columns.block.shape) <= LARGEST_MATRIX


def preconditioner(problem: Problem) -> Callable[[Predictor], Product]:
    """Do the work that does not depend on `W`, and return the function of `W`."""
    slots, rows = problem.columns.block.shape
    if not can_invert(problem):
        return lambda curvature: _band_solver(problem, 1.0)
    return _over_columns(problem) if slots <= rows else _over_rows(problem)


def _over_columns(problem: Problem) -> Callable[[Predictor], Product]:
    design, metric = problem.columns.dense(), problem.metric
    identity = jnp.eye(len(metric), dtype=metric.dtype)
    eps = jnp.finfo(metric.dtype).eps

    def at(curvature: Predictor) -> Product:
        def penalty_row(unit: Array) -> Theta:
            unit = jnp.broadcast_to(unit, (len(curvature), len(unit)))
            return problem.terms.add_gradient(0 * unit, unit)

        def invert(weights: Array, penalty: Array) -> Array:
            matrix = gram(design, weights) + penalty
            return inverse(matrix + identity * (eps**0.7 * jnp.diag(matrix) + eps**1.2 * metric))

        penalties = jax.vmap(penalty_row, out_axes=1)(identity)
        inverses = lax.map(lambda pair: invert(*pair), (curvature, penalties))
        return lambda v: jax.vmap(dot)(v, inverses)

    return at


def _over_rows(problem: Problem) -> Callable[[Predictor], Product]:
    design = problem.columns.dense().T
    bands = _band_solver(problem, jnp.finfo(design.dtype).eps ** 0.3)
    eased = bands(design)
    kernel = dot_rows(eased, design)

    def at(curvature: Predictor) -> Product:
        def invert(root: Array) -> Array:
            outer = root[:, None] * root
            return outer * inverse(jnp.eye(len(root), dtype=root.dtype) + outer * kernel)

        inverses = lax.map(invert, jnp.sqrt(curvature))
        return lambda v: bands(v) - dot(jax.vmap(dot)(dot_rows(v, eased), inverses), eased)

    return at


def _band_solver(problem: Problem, ridge: Any) -> Product:
    """Solve with the quadratic terms' bands plus `ridge` times the loss's diagonal."""
    terms, metric = problem.terms, problem.metric
    loss = jnp.where(problem.loss_diagonal > 0, problem.loss_diagonal, problem.units.curvature)
    diagonal = terms.diagonal(metric) + ridge * loss + 16 * jnp.finfo(metric.dtype).eps * metric
    if not terms.couples:
        return lambda rows: rows / diagonal
    upper = terms.superdiagonal(metric)
    return lambda rows: tridiagonal_solve(jnp.roll(upper, 1), diagonal, upper, rows.T).T
