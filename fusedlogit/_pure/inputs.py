"""From the arrays that `solve` is given to a `Problem`, and from its solution back."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, ArrayLike, Float, Int

from .._data.start import numeric
from .._errors import InputError
from .._grid import Grid
from .._losses import Loss
from .._losses.base import Target
from .._matrices.design import ROWS_FOR_SHIFT, median_row
from .._matrices.device import moments
from .._matrices.stores import Dense, Store
from .._parts import Numbers, Packed, cast_floats, is_traced, namespace
from .._penalties.arguments import Layout
from .._penalties.terms import Terms, Theta
from .._problem.problem import Fold, Model
from .._problem.response import Response, null_model
from .._problem.scaling import Scaling


class Inputs(eqx.Module):
    X: Float[Numbers, "n p"]
    weights: Float[Numbers, " n"]
    offset: Float[Numbers, "K n"]
    y: Target
    loss: Packed[Loss]
    intercept: bool = eqx.field(static=True)


def checked_inputs(
    X: ArrayLike,
    y: Target,
    loss: Loss,
    weights: ArrayLike | None,
    offset: ArrayLike | None,
    intercept: bool,
) -> tuple[Inputs, Layout]:
    """Check shapes and types. Bad values show later, as the status NOT_FINITE."""
    if not isinstance(loss, Loss):
        raise InputError(f"loss must be a Loss, such as fl.Logistic(), not {loss!r}.")
    for name, value in loss._arguments().items():
        if isinstance(value, Grid):
            raise InputError(f"solve needs one number as the loss's {name}; a Grid needs path.")
    X = numeric(X, "X")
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
    weights = np.ones(len(X)) if weights is None else numeric(weights, "weights")
    if weights.shape != shape[:1]:
        raise InputError(f"weights has shape {weights.shape}, but X has {len(X)} rows.")
    if not is_traced(weights) and (negative := np.asarray(weights) < 0).any():
        raise InputError(f"weights is negative at row {negative.argmax()}.")
    if not is_traced(loss, y, weights):
        loss._check(y, np.asarray(weights, float))
    offset = numeric(0.0 if offset is None else offset, "offset")
    if offset.shape not in ((), shape[:1], shape):
        raise InputError(f"offset has shape {offset.shape}, but the predictor has shape {shape}.")
    classes = shape[1] if len(shape) == 2 else 1
    offset = namespace(offset).broadcast_to(offset.T, (classes, len(X)))
    arrays = (numeric(values, "X").astype(dtype, copy=False) for values in (X, weights, offset))
    has_intercept = bool(intercept) and loss._has_intercept
    inputs = Inputs(next(arrays), next(arrays), next(arrays), y, Packed.of(loss), has_intercept)
    features = inputs.X.shape[1]
    return inputs, Layout((features, *shape[1:]), features + 1)


class Posed(NamedTuple):
    """One fold, set up as the everyday calls set theirs up."""

    model: Model
    fold: Fold
    store: Store
    shift: Float[Array, " m"]
    null: Theta

    def to_theta(self, coef: Numbers, intercept: Numbers) -> Theta:
        rows = jnp.asarray(coef, self.null.dtype).reshape(len(coef), -1).T
        rows = jnp.pad(rows, ((0, 0), (0, len(self.shift) - 1 - len(coef))))
        level = jnp.asarray(intercept, rows.dtype)
        return jnp.asarray(self.fold.scaling.to_theta(rows, level, self.shift))

    def from_theta(self, theta: Theta, features: int) -> tuple[Array, Array]:
        response = Response(
            self.model.loss, self.model.y, jnp.asarray(self.fold.weights), self.model.offset
        )
        coef, level, _ = self.fold.scaling.from_theta(
            theta, self.shift, response.loss._shift_invariant
        )
        return response.outward(coef[:, :features]), response.outward(level[:, None])[0]


@custom_vmap
def _typical_rows(uses: Int[Array, " n"]) -> Int[Array, " r"]:
    """Evenly spaced rows among the most used. Rows without weight may hold anything."""
    running = jnp.cumsum(uses == jnp.max(uses), dtype=jnp.int32)
    ranks = 1 + (running[-1] - 1) * jnp.arange(ROWS_FOR_SHIFT) // (ROWS_FOR_SHIFT - 1)
    return jnp.argmax(running >= ranks[:, None], axis=1)


@_typical_rows.def_vmap
def _typical_rows_of_all_lanes(
    size: int, is_batched: list[bool], uses: Array
) -> tuple[Array, bool]:
    # One answer for all lanes, so that a `vmap` over weights makes no copy of X per lane.
    return _typical_rows(jnp.sum(uses, axis=0)), False


def pose(inputs: Inputs, terms: Terms) -> Posed:
    """Centre the columns, which an intercept makes free of charge, and set the units."""
    X, dtype = jnp.asarray(inputs.X), inputs.X.dtype
    model = cast_floats(Model(inputs.loss, inputs.y, jnp.asarray(inputs.offset), terms), dtype)
    weights = jnp.where(inputs.weights >= 0, inputs.weights, jnp.nan)
    centred = inputs.intercept or not model.loss.unpack()._has_intercept
    typical = _typical_rows((weights > 0).astype(jnp.int32))
    shift = median_row(lax.stop_gradient(X)[typical]) * centred
    block = jnp.concatenate([(X - shift[None]).T, jnp.ones((1, len(X)), dtype)])
    shift = jnp.pad(shift, (0, 1))

    mean, mean_square = moments(*lax.stop_gradient((block, weights / jnp.sum(weights))))
    scaling = Scaling.of(
        mean, mean_square, shift, standardize=False, centred=centred, intercept=inputs.intercept
    )
    response = lax.stop_gradient(Response(model.loss, model.y, weights, model.offset))
    null = null_model(response, inputs.intercept)
    theta = jnp.pad(null.intercept[:, None], ((0, 0), (len(shift) - 1, 0)))
    return Posed(model, Fold(weights, scaling, null.units), Dense(block), shift, theta)
