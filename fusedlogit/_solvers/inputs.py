"""From the arrays that `solve` is given to a `Problem`, and from its solution back."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float, Int

from .._errors import InputError
from .._grid import Grid
from .._losses import Loss
from .._parts import Packed, cast_floats, is_traced, namespace
from .._penalties.arguments import Layout
from .._penalties.terms import Terms, Theta
from .columns import ROWS_FOR_SHIFT, Columns, Predictor, Spread, dot, median_row, moments
from .problem import Problem, Response, null_model


class Inputs(eqx.Module):
    X: Float[Array, "n p"]
    y: Any
    loss: Packed
    weights: Float[Array, " n"]
    offset: Predictor
    intercept: bool = eqx.field(static=True)


def checked_inputs(
    X: Any, y: Any, loss: Loss, weights: Any, offset: Any, intercept: bool
) -> tuple[Inputs, Layout]:
    """Check shapes and types. Bad values show later, as the status NOT_FINITE."""
    if not isinstance(loss, Loss):
        raise InputError(f"loss must be a Loss, such as fl.Logistic(), not {loss!r}.")
    for name, value in loss._arguments().items():
        if isinstance(value, Grid):
            raise InputError(f"solve needs one number as the loss's {name}; a Grid needs path.")
    X = _numeric(X, "X")
    if X.ndim != 2 or 0 in X.shape:
        raise InputError(f"X must have shape (n, p) with n and p positive, not {X.shape}.")
    dtype = jax.dtypes.canonicalize_dtype(X.dtype if X.dtype.kind == "f" else float)
    dtype = np.promote_types(dtype, np.float32)
    y = loss._prepare(y)
    shape = loss._eta_shape(y)
    if shape[0] != len(X):
        raise InputError(f"X has {len(X)} rows, but y has {shape[0]}.")
    # The slack lets finite differences step past 0 and 1.
    if loss._response == "binary" and not is_traced(y) and np.any(abs(np.asarray(y) - 0.5) > 0.51):
        raise InputError(f"The {loss._name} loss needs y between 0 and 1; fit takes other labels.")
    weights = np.ones(len(X)) if weights is None else _numeric(weights, "weights")
    if weights.shape != shape[:1]:
        raise InputError(f"weights has shape {weights.shape}, but X has {len(X)} rows.")
    if not is_traced(weights) and (negative := np.asarray(weights) < 0).any():
        raise InputError(f"weights is negative at row {negative.argmax()}.")
    if not is_traced(loss, y, weights):
        loss._check(y, np.asarray(weights, float))
    offset = _numeric(0.0 if offset is None else offset, "offset")
    if offset.shape not in ((), shape[:1], shape):
        raise InputError(f"offset has shape {offset.shape}, but the predictor has shape {shape}.")
    classes = shape[1] if len(shape) == 2 else 1
    offset = namespace(offset).broadcast_to(offset.T, (classes, len(X)))
    X, weights, offset = (values.astype(dtype, copy=False) for values in (X, weights, offset))
    inputs = Inputs(X, y, Packed.of(loss), weights, offset, bool(intercept) and loss._has_intercept)
    return inputs, Layout((X.shape[1], *shape[1:]), X.shape[1] + 1)


def _numeric(values: Any, what: str) -> Any:
    array = namespace(values).asarray(values)
    if array.dtype.kind not in "fiub" and not jnp.issubdtype(array.dtype, jnp.floating):
        raise InputError(f"{what} must be a dense array of numbers; fit takes tables and sparse X.")
    return array


def checked_start(init: Any, coef_shape: tuple[int, ...]) -> tuple[Any, Any] | None:
    """`(coef, intercept)` from an earlier result or a pair."""
    if init is None:
        return None
    pair = (init.coef, init.intercept) if hasattr(init, "coef") else init
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError("init must be an earlier result, or a pair (coef, intercept).")
    coef, intercept = _numeric(pair[0], "init"), _numeric(pair[1], "init")
    if coef.shape != coef_shape or intercept.shape not in ((), coef_shape[1:]):
        raise InputError(
            f"init has coefficients of shape {coef.shape} and an intercept of shape "
            f"{intercept.shape}, but this fit needs {coef_shape} and {coef_shape[1:]}."
        )
    return coef, intercept


class Posed(NamedTuple):
    """A problem on centred columns, with its start and the maps to and from users' coefficients."""

    problem: Problem
    null: Theta
    center: Float[Array, " p"]
    intercept: bool

    def to_theta(self, coef: Array, intercept: Array) -> Theta:
        rows = coef.reshape(len(coef), -1).T.astype(self.null.dtype)
        level = (intercept + dot(rows, self.center)) * self.intercept
        return jnp.column_stack([rows, level.astype(rows.dtype)])

    def from_theta(self, theta: Theta) -> tuple[Array, Array]:
        response = self.problem.response
        level = (theta[:, -1] - dot(theta[:, :-1], self.center)) * self.intercept
        if response.loss._shift_invariant:
            level -= jnp.mean(level)
        return response.outward(theta[:, :-1]), response.outward(level[:, None])[0]


@custom_vmap
def _typical_rows(uses: Int[Array, " n"]) -> Int[Array, " r"]:
    """Evenly spaced rows among the most used. Rows without weight may hold anything."""
    running = jnp.cumsum(uses == jnp.max(uses), dtype=jnp.int32)
    ranks = 1 + (running[-1] - 1) * jnp.arange(ROWS_FOR_SHIFT) // (ROWS_FOR_SHIFT - 1)
    return jnp.argmax(running >= ranks[:, None], axis=1)


@_typical_rows.def_vmap
def _typical_rows_of_all_lanes(size: int, is_batched: Any, uses: Array) -> tuple[Array, bool]:
    # One answer for all lanes, so that a `vmap` over weights makes no copy of X per lane.
    return _typical_rows(jnp.sum(uses, axis=0)), False


def pose(inputs: Inputs, terms: Terms) -> Posed:
    """Centre the columns, which an intercept makes free of charge, and set the units."""
    X, dtype = inputs.X, inputs.X.dtype
    loss, y, terms = cast_floats((inputs.loss, inputs.y, terms), dtype)
    weights = jnp.where(inputs.weights >= 0, inputs.weights, jnp.nan)
    response = Response(loss, y, weights, inputs.offset)
    centred = inputs.intercept or not response.loss._has_intercept
    typical = _typical_rows((inputs.weights > 0).astype(jnp.int32))
    shift = median_row(lax.stop_gradient(X)[typical]) * centred
    block = jnp.concatenate([(X - shift).T, jnp.ones((1, len(X)), dtype)])

    mean, mean_square = moments(*lax.stop_gradient((block[:-1], weights / jnp.sum(weights))))
    mean = mean * centred
    variance = Spread.of(mean, mean_square, dtype).variance
    # Centring a column that is constant on the weighted rows alone would leave rounding noise.
    gain = jnp.append((variance > 0) | (mean_square == 0), inputs.intercept).astype(dtype)
    columns = Columns(block, jnp.pad(mean, (0, 1)), gain)

    level, units = null_model(lax.stop_gradient(response))
    problem = Problem(columns, response, terms, units, jnp.append(variance, gain[-1]))
    null = jnp.pad(level[:, None] * inputs.intercept, ((0, 0), (X.shape[1], 0)))
    return Posed(problem, null, shift + mean, inputs.intercept)
