"""Nearly exact inverses of `XᵀWX + Q`, for a diagonal `W` and the quadratic terms' Hessian `Q`.

The matrix that is inverted has the smaller of the design's two sizes: for wide data, Woodbury's
identity turns the system into one over the rows. A small ridge covers unpenalized directions.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._losses.base import Predictor
from .._matrices.products import dot, dot_rows
from .._penalties.terms import Theta
from .._problem.problem import Problem
from .dense import gram, inverse, tridiagonal_solve

LARGEST_MATRIX = 4000


def can_invert(problem: Problem) -> bool:
    """If not, the preconditioner is only the bands of the Hessian."""
    columns = problem.columns
    return columns.is_dense and min(len(columns.gain), columns.store.rows) <= LARGEST_MATRIX


class Inverse(NamedTuple):
    """A matrix for each class: over the slots, or over the rows if there is a `spread`."""

    matrices: Float[Array, "K r r"] | None
    spread: Float[Array, "n m"] | None

    def __call__(self, problem: Problem, v: Theta) -> Theta:
        if self.matrices is None:
            return _solve_bands(problem, 1.0, v)
        if self.spread is None:
            return jax.vmap(dot)(v, self.matrices)
        correction = dot(jax.vmap(dot)(dot_rows(v, self.spread), self.matrices), self.spread)
        return _solve_bands(problem, _ridge(problem), v) - correction


class Preconditioner(NamedTuple):
    """The work that does not depend on `W`: for wide data `X·Q⁻¹` and `X·Q⁻¹·Xᵀ`."""

    spread: Float[Array, "n m"] | None = None
    kernel: Float[Array, "n n"] | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        if not can_invert(problem) or len(problem.metric) <= problem.columns.store.rows:
            return cls()
        design = problem.columns.dense().T
        spread = _solve_bands(problem, _ridge(problem), design)
        return cls(spread, dot_rows(spread, design))

    def at(self, problem: Problem, curvature: Predictor) -> Inverse:
        if (kernel := self.kernel) is None:
            return Inverse(_over_slots(problem, curvature) if can_invert(problem) else None, None)

        def invert(root: Array) -> Array:
            outer = root[:, None] * root[None]
            return outer * inverse(jnp.eye(len(root), dtype=root.dtype) + outer * kernel)

        return Inverse(lax.map(invert, jnp.sqrt(curvature)), self.spread)


def _over_slots(problem: Problem, curvature: Predictor) -> Float[Array, "K m m"]:
    design, metric = problem.columns.dense(), problem.metric
    eps = float(jnp.finfo(metric.dtype).eps)

    def penalty_row(unit: Array) -> Theta:
        unit = jnp.broadcast_to(unit, (len(curvature), len(unit)))
        return problem.terms.add_gradient(0 * unit, unit)

    def invert(weights: Array, penalty: Array) -> Array:
        matrix = gram(design, weights) + penalty
        return inverse(matrix + jnp.diag(eps**0.7 * jnp.diag(matrix) + eps**1.2 * metric))

    penalties = jax.vmap(penalty_row, out_axes=1)(jnp.eye(len(metric), dtype=metric.dtype))
    return lax.map(lambda pair: invert(*pair), (curvature, penalties))


def _ridge(problem: Problem) -> float:
    return float(jnp.finfo(problem.metric.dtype).eps) ** 0.3


def _solve_bands(problem: Problem, ridge: float, rows: Array) -> Array:
    """Solve with the quadratic terms' bands plus `ridge` times the loss's diagonal."""
    terms, metric, eps = problem.terms, problem.metric, float(jnp.finfo(rows.dtype).eps)
    loss = jnp.where(problem.loss_diagonal > 0, problem.loss_diagonal, problem.units.curvature)
    diagonal = terms.diagonal(metric) + ridge * loss + 16 * eps * metric
    if not terms.couples:
        return rows / diagonal[None]
    upper = terms.superdiagonal(metric)
    return tridiagonal_solve(jnp.roll(upper, 1), diagonal, upper, rows.T).T
