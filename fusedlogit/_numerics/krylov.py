"""Conjugate gradients, for symmetric systems that may be singular.

Hestenes and Stiefel (1952), with Steihaug's (1983) exit along a direction without curvature.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from .._xla.tracing import varying_like

Operator = Callable[[Array], Array]


class Krylov(NamedTuple):
    solution: Array
    residual: Array
    direction: Array
    size: Array  # the squared residual, in the preconditioner's norm
    largest: Array  # the largest curvature met so far
    flat: Array  # the search ended on `direction`, along which there is no positive curvature
    steps: Array


def conjugate_gradients(
    product: Operator,
    rhs: Array,
    precondition: Operator,
    rtol: ArrayLike,
    limit: int,
    flatness: float = 0,
) -> Krylov:
    """Solve `product(x) = rhs`, stopping at a curvature below `flatness` times the largest.

    The largest counts as at least one. The directions met so far may all be much flatter than the
    operator's entries, whose rounding would then pass for curvature.
    """
    first = precondition(rhs)
    start_size = jnp.sum(rhs * first)

    def unfinished(state: Krylov) -> Array:
        return (state.size > rtol**2 * start_size) & ~state.flat & (state.steps < limit)

    def iterate(state: Krylov) -> Krylov:
        image = product(state.direction)
        energy = jnp.sum(state.direction * image)
        curvature = energy / jnp.sum(state.direction**2)
        flat = ~(curvature > flatness * state.largest)
        length = jnp.where(flat, 0, state.size / energy)
        residual = state.residual - length * image
        preconditioned = precondition(residual)
        size = jnp.sum(residual * preconditioned)
        return Krylov(
            state.solution + length * state.direction,
            residual,
            jnp.where(flat, state.direction, preconditioned + size / state.size * state.direction),
            size,
            jnp.maximum(state.largest, curvature),
            flat,
            state.steps + 1,
        )

    zero = jnp.zeros_like(start_size)
    state = Krylov(0 * rhs, rhs, first, start_size, zero + 1, zero > 0, jnp.int32(0))
    return lax.while_loop(unfinished, iterate, varying_like(state))


def least_norm_solve(product: Operator, rhs: Array, rtol: ArrayLike = 0.0) -> Array:
    """The pseudo-inverse of an operator with entries near one, applied to `rhs`. NaN on failure.

    If `rhs` has a part in the null space, conjugate gradients end on exactly that direction, and a
    second run leaves it out.
    """
    eps = float(jnp.finfo(rhs.dtype).eps)
    scale = jnp.max(jnp.abs(rhs))
    rhs = rhs / jnp.where(scale > 0, scale, 1)

    def run(state: tuple[Array, ...]) -> tuple[Array, ...]:
        _, null, runs, _, _ = state

        def project(v: Array) -> Array:
            return v - null * jnp.sum(null * v)

        found = conjugate_gradients(
            lambda v: project(product(v)),
            project(rhs),
            project,
            jnp.clip(rtol, eps**0.8, eps**0.4),
            1000 + 20 * rhs.size,
            flatness=4 * eps,
        )
        solved = found.size <= eps**0.6 * jnp.sum(rhs**2)
        direction = found.direction / jnp.sqrt(jnp.sum(found.direction**2))
        return found.solution, direction, runs + 1, found.flat, solved

    state = (0 * rhs, 0 * rhs, jnp.int32(0), jnp.array(True), jnp.array(False))
    solution, _, _, _, solved = lax.while_loop(
        lambda s: s[3] & (s[2] < 2), run, varying_like(state)
    )
    return jnp.where(solved, solution * scale, jnp.nan)
