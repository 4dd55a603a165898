"""Follows a gradient that the engine computes, with Rprop or any Optax optimizer."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._engine.held_out_loss import LogFactors
from .progress import Progress

Objective = Callable[[LogFactors], tuple[Any, LogFactors]]
# (point, value, gradient) -> the change to the point
Stepper = Callable[[LogFactors, Any, LogFactors], Any]

_DEFAULT_STEPS = 50
# Without `steps`, the search ends once this many steps have gained less than this share.
_PATIENCE, _GAIN = 8, 5e-5
# No logarithm moves further than this from where it began.
_FURTHEST = 12.0


def descend(
    objective: Objective, start: LogFactors, optimizer: Any, steps: int | None, show_progress: bool
) -> tuple[list[LogFactors], list[float]]:
    """The points visited, the start included, and the value at each."""
    step = _rprop(start) if optimizer is None else _optax(optimizer, objective, start)
    point, total = start, _DEFAULT_STEPS if steps is None else steps
    visited, values = [], []
    with Progress(total, show_progress, "step") as progress:
        while True:
            value, gradient = objective(point)
            visited.append(point)
            values.append(float(value))
            if len(values) > total or (steps is None and _has_settled(values)):
                return visited, values
            change = step(point, value, jax.tree.map(np.nan_to_num, gradient))
            point = {
                name: np.clip(x + np.asarray(change[name]), -_FURTHEST, _FURTHEST)
                for name, x in point.items()
            }
            progress.advance(1)


def _has_settled(values: list[float]) -> bool:
    earlier = min(values[:-_PATIENCE], default=np.inf)
    return earlier - min(values) < _GAIN * abs(min(values))


def _rprop(start: LogFactors) -> Stepper:
    """Steps by the gradient's sign, which suits a loss with kinks and needs no learning rate.

    Optax's Rprop applies each step one evaluation late, which doubles the number needed.
    """
    sizes = {name: np.full_like(x, 0.2) for name, x in start.items()}
    signs = {name: np.zeros_like(x) for name, x in start.items()}

    def step(point: LogFactors, value: Any, gradient: LogFactors) -> LogFactors:
        for name, slope in gradient.items():
            agreement = np.sign(slope) * signs[name]
            factor = np.select([agreement > 0, agreement < 0], [1.2, 0.5], 1)
            sizes[name], signs[name] = np.minimum(sizes[name] * factor, 1), np.sign(slope)
        return {name: -sizes[name] * signs[name] for name in point}

    return step


def _optax(optimizer: Any, objective: Objective, start: LogFactors) -> Stepper:
    import optax

    optimizer = optax.with_extra_args_support(optimizer)
    state = optimizer.init(start)

    def evaluate(point: LogFactors) -> tuple[Any, Any]:
        with jax.disable_jit(False):
            value, gradient = objective(jax.tree.map(np.asarray, point))
        return jnp.asarray(value), gradient

    def pull_back(gradient: Any, scale: Any) -> tuple[Any]:
        return (jax.tree.map(lambda slope: scale * slope, gradient),)

    value_at = jax.custom_vjp(lambda point: evaluate(point)[0])
    value_at.defvjp(evaluate, pull_back)

    def step(point: LogFactors, value: Any, gradient: LogFactors) -> Any:
        nonlocal state
        # Uncompiled, so that a line search can call back into the engine.
        with jax.disable_jit():
            change, state = optimizer.update(
                gradient, state, point, value=value, grad=gradient, value_fn=value_at
            )
        return change

    return step
