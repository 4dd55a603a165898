"""From checked inputs to the posed problem inside a program, and from its solution back."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jaxtyping import Array, Float, Int

from .._engine.origin import common_part, follows_shifts
from .._matrices.design import ROWS_FOR_SHIFT, median_row
from .._matrices.implicit import Implicit
from .._matrices.matrix import Matrix
from .._matrices.products import dot
from .._matrices.stores import Compressed, Dense, Store
from .._parts import Numbers, Packed, cast_floats
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.basis import Basis, Standardized
from .._problem.posed import Fold, Posed
from .._problem.response import Response, null_model
from .._problem.scaling import Scaling
from .._xla.tracing import varying_like
from .inputs import Entries, Inputs, has_invalid_response


class Coordinates(NamedTuple):
    """How a solver's `theta` stands to the user's coefficients."""

    scaling: Scaling
    shift: Float[Array, " slots"]  # taken off the columns before they were stored
    rebased: tuple[Numbers, Basis] | None  # some features, and their new basis
    origin: Float[Array, "*K"]  # what the user's intercept has beyond the solver's

    def to_theta(self, coef: Numbers, intercept: Numbers) -> Theta:
        rows = jnp.asarray(coef, self.shift.dtype).reshape(len(coef), -1).T
        if self.rebased is not None:
            features, basis = self.rebased
            rows = rows.at[:, features].set(rows[:, features] @ basis.backward.T)
        level = jnp.broadcast_to(jnp.asarray(intercept, rows.dtype), (len(rows),)) - self.origin
        return jnp.asarray(
            self.scaling.to_theta(jnp.pad(rows, ((0, 0), (0, 1))), level, self.shift)
        )

    def from_theta(self, theta: Theta, response: Response) -> tuple[Array, Array, Array]:
        """As `Scaling.from_theta`, with the coefficients and the intercept in the user's layout."""
        parts = self.scaling.from_theta(theta, self.shift, response.loss._shift_invariant)
        coef, level, idle = map(jnp.asarray, parts)
        if self.rebased is not None:
            features, basis = self.rebased
            coef = coef.at[:, features].set(coef[:, features] @ basis.forward.T)
        return (
            response.outward(coef[:, :-1]),
            response.outward((level + self.origin)[:, None])[0],
            idle,
        )


@custom_vmap
def _uses_of(column: Float[Array, " n"], uses: Float[Array, " n"]) -> Float[Array, " n"]:
    """How many fits use each row of the `X` that has this column.

    Under `vmap`, lanes that share `X` get one answer, so that no lane needs a copy of its own.
    """
    return uses


@_uses_of.def_vmap
def _uses_by_lanes(
    size: int, is_batched: list[bool], column: Array, uses: Array
) -> tuple[Array, bool]:
    if is_batched[0]:
        return uses, is_batched[1]
    return _uses_of(column, jnp.sum(uses, axis=0)), False


def _typical_rows(uses: Float[Array, " n"]) -> Int[Array, " r"]:
    """Evenly spaced rows among the most used. Rows without weight may hold anything."""
    running = jnp.cumsum(uses == jnp.max(uses), dtype=jnp.int32)
    ranks = 1 + (running[-1] - 1) * jnp.arange(ROWS_FOR_SHIFT) // (ROWS_FOR_SHIFT - 1)
    return jnp.argmax(running >= ranks[:, None], axis=1)


def pose(inputs: Inputs, terms: Terms) -> tuple[Posed, Coordinates]:
    """Centre the columns and the response, which an intercept makes free, and set the units."""
    dtype = inputs.weights.dtype
    loss, y, offset, terms = cast_floats((inputs.loss, inputs.y, inputs.offset, terms), dtype)
    # Traced values cannot be refused. Weights of NaN make the solver stop at once.
    is_valid = (inputs.weights >= 0) & ~has_invalid_response(inputs)
    weights = jnp.where(is_valid, inputs.weights, jnp.nan)
    uses = lax.stop_gradient(weights > 0).astype(dtype)
    store, shift, rebased = _stored(inputs, uses)
    response, origin = Response(loss, y, weights, jnp.asarray(offset)), jnp.zeros((), dtype)
    if inputs.intercept:
        response, origin = _from_origin(response, _typical_rows(uses))

    # Only a scale changes the solution, and so needs a derivative.
    parts = (store, weights / jnp.sum(weights))
    measured, shares = parts if inputs.standardize else lax.stop_gradient(parts)
    scaling = Scaling.of(
        *measured.moments(shares),
        shift,
        standardize=inputs.standardize,
        centred=inputs.is_centred,
        intercept=inputs.intercept,
    )
    folds = one_fold(response, scaling, inputs.intercept)
    posed = Posed(loss, response.y, response.offset, terms, folds, store)
    return posed, Coordinates(scaling, shift, rebased, origin)


def _stored(inputs: Inputs, uses: Array) -> tuple[Store, Array, tuple[Numbers, Basis] | None]:
    """The columns, with the fields of `Coordinates` that say how they were changed."""
    X, features, centred = inputs.X, inputs.untouched, inputs.is_centred
    if isinstance(X, Entries | Packed):
        return unshifted(X, uses.dtype), jnp.zeros(inputs.features + 2, uses.dtype), None
    values = lax.stop_gradient(jnp.asarray(X))
    uses = _uses_of(values[:, 0], uses)
    shift = jnp.asarray(median_row(values[_typical_rows(uses)])) * centred
    stored, rebased = (jnp.asarray(X) - shift[None]).T, None
    if features is not None:
        # Any fixed basis gives the same fit, so the basis needs no derivative.
        basis = _basis(lax.stop_gradient(stored[features].T), shift[features], uses, centred)
        forward, rebased = jnp.asarray(basis.forward), (features, basis)
        stored = stored.at[features].set(dot(forward.T, stored[features]))
        shift = shift.at[features].set(dot(shift[features], forward))
    ends = jnp.broadcast_to(jnp.array([[0], [1]], stored.dtype), (2, len(X)))
    return Dense(jnp.concatenate([stored, ends])), jnp.pad(shift, (0, 2)), rebased


def _from_origin(response: Response, typical: Array) -> tuple[Response, Float[Array, "*K"]]:
    """Take constants out of the offset and a real response, as `_engine/origin.py` does on the
    host. What the intercept then lacks comes second."""
    y, weights, offset = lax.stop_gradient((response.y, response.weights, response.offset))
    # A common level of several classes changes nothing, and their intercepts sum to zero.
    of_offset = common_part(offset, (weights > 0)[None]) * (not response.loss._shift_invariant)
    response = response._replace(offset=response.offset - of_offset)
    if not follows_shifts(response.loss):
        return response, -of_offset
    of_y = jnp.nan_to_num(median_row(y[typical]), posinf=0, neginf=0)
    return response._replace(y=response.y - of_y[None]), of_y - of_offset


def one_fold(response: Response, scaling: Scaling, intercept: Array | bool) -> Fold:
    """As a group of one."""
    null = null_model(response, intercept)
    fold = Fold(response.weights, scaling, null.units, null.intercept)
    return jax.tree.map(lambda array: array[None], fold)


def _basis(stored: Array, shift: Array, uses: Array, centred: bool) -> Basis:
    """The identity, unless the columns are nearly collinear on the rows in use."""

    @sequential_vmap  # JAX 0.10 can deadlock in a batch of factorisations
    def find(stored: Array, shift: Array, uses: Array) -> Basis:
        eps, identity = float(jnp.finfo(shift).eps), jnp.eye(len(shift), dtype=shift.dtype)
        columns = Standardized.of(stored, shift, uses / jnp.sum(uses), centred, eps)
        is_needed = columns.is_collinear() & (jnp.count_nonzero(uses) > len(shift))
        unchanged = varying_like(Basis(columns.mean, identity, identity), stored, uses)
        return lax.cond(is_needed, columns.basis, lambda: unchanged)

    return find(stored, shift, uses)


def unshifted(X: Entries | Packed[Matrix], dtype: np.dtype) -> Store:
    if isinstance(X, Packed):
        return Implicit(jnp.ones(X.unpack().shape[0], dtype), X)
    row, column = jnp.asarray(X.index).T
    return Compressed.of_entries(jnp.asarray(X.values, dtype), row, column, *X.shape)
