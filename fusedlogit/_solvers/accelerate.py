"""Accelerated proximal gradient descent on any smooth function, without function values.

This is FISTA with gradient restarts. The step length follows the curvature seen between successive
gradients, so each iteration costs one gradient and the method speeds up where the loss is flat.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._penalties.terms import PerSlot, Terms, Theta
from .problem import Scalar, residual_norm

_FIRST_STEP = 0.3
_GROWTH = 1.1


class _State(NamedTuple):
    trial: Theta  # where the next gradient is taken
    landed: Theta  # the last output of the prox
    point: Theta  # the last trial that was accepted
    gradient: Theta
    hint: Theta
    step: Scalar
    streak: Scalar  # iterations since the momentum was reset
    count: Array
    residual: Scalar
    best: Scalar
    best_count: Array


def accelerate(
    gradient_at: Callable[[Theta], Theta],
    terms: Terms,
    metric: PerSlot,
    start: Theta,
    target: Scalar,
    limit: Any,
    patience: int | None = None,
) -> tuple[Theta, Array, Array]:
    """Descend until the residual is within `target`, for at most `limit` steps.

    With `patience`, also stop once rounding keeps the residual from falling. Returns the point,
    the number of steps, and whether the target was met. A start that meets it is returned as is.
    """
    inverse = 1 / metric

    def unfinished(state: _State) -> Array:
        going = (state.residual > target) & (state.count <= limit)
        return (
            going if patience is None else going & (state.count < patience + 2 * state.best_count)
        )

    def iterate(state: _State) -> _State:
        new_gradient = gradient_at(state.trial).astype(start.dtype)
        first = state.count == 0
        safe = _safe_step(state.trial - state.point, new_gradient - state.gradient, metric, inverse)
        accepted = first | (safe > state.step / 4)
        growth = jnp.where(state.count == 1, 100, _GROWTH)
        step = jnp.where(
            accepted,
            jnp.minimum(growth * state.step, 0.9 * safe),
            jnp.fmax(0.9 * safe, state.step / 10),
        )
        step = jnp.where(first, state.step, jnp.minimum(step, 1e15))
        point = jnp.where(accepted, state.trial, state.point)
        gradient = jnp.where(accepted, new_gradient, state.gradient)

        landed, hint = terms.hinted_prox(
            point - step * inverse * gradient, step * inverse, state.hint
        )
        uphill = jnp.sum(metric * (point - landed) * (landed - state.landed)) > 0
        streak = jnp.where(uphill | ~accepted | first, 0, state.streak + 1)
        trial = landed + streak / (streak + 3) * (landed - state.landed)
        residual = residual_norm(terms, metric, point, gradient, hint)
        best_count = jnp.where(residual < state.best, state.count, state.best_count)
        return _State(
            trial, landed, point, gradient, hint, step, streak,
            state.count + 1, residual, jnp.minimum(residual, state.best), best_count,
        )  # fmt: skip

    def scalar(value: float) -> Scalar:
        return jnp.asarray(value, start.dtype)

    state = _State(
        start, start, start, jnp.zeros_like(start), start, scalar(_FIRST_STEP), scalar(0),
        jnp.int32(0), scalar(jnp.inf), scalar(jnp.inf), jnp.int32(0),
    )  # fmt: skip
    state = lax.while_loop(unfinished, iterate, state)
    # A last short step gives exact zeros and ties without undoing the accuracy reached.
    step = state.step / 4 * inverse
    final = terms.prox(state.point - step * state.gradient, step, state.hint)
    return jnp.where(state.count == 1, start, final), state.count - 1, state.residual <= target


def _safe_step(move: Theta, change: Theta, metric: PerSlot, inverse: PerSlot) -> Scalar:
    """The inverse of the curvature along the last move; NaN or zero if the gradient overflowed."""
    change = jnp.where(move != 0, change, 0 * change)
    change_sq = jnp.sum(inverse * change**2)
    # The second estimate keeps steps from collapsing where the loss is not convex.
    longest = jnp.maximum(
        jnp.sum(move * change), jnp.sqrt(jnp.sum(metric * move**2)) * jnp.sqrt(change_sq) / 8
    )
    return jnp.where(change_sq == 0, jnp.inf, longest / change_sq)
