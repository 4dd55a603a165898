"""Newton's method for a few unknowns, in a form that can be part of a kernel and differentiated."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from .._parts import either
from .._xla.tracing import varying_like
from .base import Scalar

Unknowns = Float[Array, " m"]
Square = Float[Array, "m m"]

_MOST_STEPS = 200
_FIRST_RADIUS = 4.0


class Slopes(NamedTuple):
    """A function's first two derivatives. The gradient is NaN outside its domain."""

    gradient: Unknowns
    hessian: Square
    size: ArrayLike = 1.0  # of its value


class _Search(NamedTuple):
    own: Unknowns
    gradient: Unknowns
    step: Unknowns
    radius: Scalar
    is_done: Array


def minimum(slopes: Callable[[Unknowns], Slopes], first: Unknowns) -> Unknowns:
    """A local minimum, with implicit derivatives; NaN if none is found.

    Steps stay within a radius, which doubles on the way down and shrinks past the minimum. No value
    is needed: the trapezoid rule on the gradient tells whether a step went down.
    """
    eps = float(jnp.finfo(first.dtype).eps)

    def within(search: _Search) -> Unknowns:
        return search.step * jnp.fmin(search.radius / jnp.max(jnp.abs(search.step)), 1)

    def advance(loop: tuple[_Search, Array]) -> tuple[_Search, Array]:
        old, move = loop[0], within(loop[0])
        gradient, hessian, size = slopes(own := old.own + move)
        step, length = -times(inverse_of(hessian), gradient), jnp.max(jnp.abs(move))
        before, after = jnp.sum(old.gradient * move), jnp.sum(gradient * move)
        radius = jnp.where(after > -before / 2, length / 2, jnp.maximum(old.radius, 2 * length))
        # The step that is still to come squares this decrement.
        is_done = -jnp.sum(step * gradient) <= eps**0.8 * size
        is_done |= jnp.all(jnp.abs(step) <= 4 * eps * jnp.abs(own))
        is_lower = ((before + after <= 0) | is_done) & jnp.isfinite(jnp.sum(step))
        new = _Search(own, gradient, step, radius, is_done)
        return either(is_lower, new, old._replace(radius=length / 4)), loop[1] + 1

    def unfinished(loop: tuple[_Search, Array]) -> Array:
        return ~loop[0].is_done & (loop[0].radius > 0) & (loop[1] < _MOST_STEPS)

    def search(_: object, first: Unknowns) -> Unknowns:
        zero, radius = jnp.zeros_like(first), jnp.asarray(_FIRST_RADIUS, first.dtype)
        loop = (_Search(first, zero, zero, radius, jnp.asarray(False)), jnp.int32(0))
        end = lax.while_loop(unfinished, advance, varying_like(loop, first))[0]
        return jnp.where(end.is_done, end.own + within(end), jnp.nan)

    def solve(product: Callable[[Unknowns], Unknowns], rhs: Unknowns) -> Unknowns:
        return times(inverse_of(jax.vmap(product)(identity(first))), rhs)

    return lax.custom_root(lambda own: slopes(own).gradient, first, search, solve)


def derivatives(
    function: Callable[[Unknowns], Scalar], own: Unknowns
) -> tuple[Scalar, Unknowns, Square]:
    (value, gradient), change = jax.linearize(jax.value_and_grad(function), own)
    return value.astype(own.dtype), gradient, jax.vmap(change)(identity(own))[1]


def identity(own: Unknowns) -> Square:
    return varying_like(jnp.eye(len(own), dtype=own.dtype), own)


def times(matrix: Square, vector: Unknowns) -> Unknowns:
    """A kernel can call no library, not even for a product."""
    return jnp.sum(matrix * vector[None], axis=1)


def inverse_of(matrix: Square) -> Square:
    """By the sweep operator, with every pivot made positive, so that a step goes downhill."""
    floor = float(jnp.finfo(matrix.dtype).tiny) ** 0.25
    if len(matrix) == 1:
        return 1 / jnp.maximum(jnp.abs(matrix), floor)

    def sweep(i: Array, matrix: Square) -> Square:
        is_own = jnp.arange(len(matrix), dtype=i.dtype) == i
        row = jnp.sum(jnp.where(is_own[:, None], matrix, 0), axis=0)
        pivot = jnp.maximum(jnp.abs(jnp.sum(jnp.where(is_own, row, 0))), floor)
        row, rest = jnp.where(is_own, -1, row), jnp.where(is_own[None] | is_own[:, None], 0, matrix)
        return rest - row[:, None] * row[None] / pivot

    return -lax.fori_loop(0, len(matrix), sweep, matrix)
