"""From checked inputs to a problem, as the everyday calls set one fold up; and back."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float, Int

from .._matrices.design import ROWS_FOR_SHIFT, median_row
from .._matrices.implicit import Implicit
from .._matrices.matrix import Matrix
from .._matrices.stores import Compressed, Dense, Store
from .._parts import Numbers, Packed, cast_floats
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.problem import Fold, Lane, Model, Problem, Restricted
from .._problem.response import Response, null_model
from .._problem.scaling import Scaling
from .inputs import Entries, Inputs, has_invalid_response


class Posed(NamedTuple):
    model: Model
    fold: Fold
    store: Store
    shift: Float[Array, " m"]
    null: Theta

    def problem(self, lane: Lane) -> Problem:
        return Restricted.of(self.model, self.fold, self.store, None).problem(lane)

    def reweighted(self, model: Model, weights: Array) -> "Posed":
        """Another loss, on other weights but the same scales."""
        intercept = self.fold.scaling.variance[-1] > 0
        null = null_model(Response(model.loss, model.y, weights, model.offset), intercept)
        fold = Fold(weights, self.fold.scaling, null.units)
        return self._replace(model=model, fold=fold, null=_at(null.intercept, len(self.shift)))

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
    X, dtype = inputs.X, inputs.weights.dtype
    model = cast_floats(Model(inputs.loss, inputs.y, jnp.asarray(inputs.offset), terms), dtype)
    # Traced values cannot be refused. Weights of NaN make the solver stop at once.
    is_valid = (inputs.weights >= 0) & ~has_invalid_response(inputs)
    weights = jnp.where(is_valid, inputs.weights, jnp.nan)
    centred = inputs.intercept or not model.loss.unpack()._has_intercept
    if isinstance(X, Entries | Packed):
        store, shift = unshifted(X, dtype), jnp.zeros(inputs.features + 2, dtype)
    else:
        typical = _typical_rows((weights > 0).astype(jnp.int32))
        shift = median_row(lax.stop_gradient(jnp.asarray(X))[typical]) * centred
        ends = jnp.broadcast_to(jnp.array([[0], [1]], dtype), (2, len(X)))
        store, shift = Dense(jnp.concatenate([(X - shift[None]).T, ends])), jnp.pad(shift, (0, 2))

    # Only a scale changes the solution, and so needs a derivative.
    parts = (store, weights / jnp.sum(weights))
    measured, shares = parts if inputs.standardize else lax.stop_gradient(parts)
    scaling = Scaling.of(
        *measured.moments(shares),
        shift,
        standardize=inputs.standardize,
        centred=centred,
        intercept=inputs.intercept,
    )
    null = null_model(Response(model.loss, model.y, weights, model.offset), inputs.intercept)
    fold = Fold(weights, scaling, null.units)
    return Posed(model, fold, store, shift, _at(null.intercept, len(shift)))


def unshifted(X: Entries | Packed[Matrix], dtype: np.dtype) -> Store:
    if isinstance(X, Packed):
        return Implicit(jnp.ones(X.unpack().shape[0], dtype), X)
    row, column = jnp.asarray(X.index).T
    return Compressed.of_entries(jnp.asarray(X.values, dtype), row, column, *X.shape)


def _at(intercept: Numbers, slots: int) -> Theta:
    return jnp.pad(intercept[:, None], ((0, 0), (slots - 1, 0)))
