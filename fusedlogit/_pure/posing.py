"""From checked inputs to the posed problem inside a program, and from its solution back."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jaxtyping import Array, Float, Int

from .._matrices.design import ROWS_FOR_SHIFT, median_row
from .._matrices.implicit import Implicit
from .._matrices.matrix import Matrix
from .._matrices.stores import Compressed, Dense, Store
from .._parts import Numbers, Packed, cast_floats
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.basis import Basis, Standardized
from .._problem.posed import Fold, Posed
from .._problem.response import Response, null_model
from .._problem.scaling import Scaling
from .._problem.transforms import Coefficients, Origin, Transform, inward, outward
from .._xla.tracing import varying_like
from .inputs import Entries, Inputs, has_invalid_response


class Coordinates(NamedTuple):
    """How a solver's `theta` stands to the user's coefficients."""

    scaling: Scaling
    shift: Float[Array, " slots"]  # taken off the columns before they were stored
    transforms: tuple[Transform, ...]

    def to_theta(self, coef: Numbers, intercept: Numbers) -> Theta:
        start = (jnp.asarray(part, self.shift.dtype) for part in (coef, intercept))
        rows, level, _ = inward(self.transforms, *start)
        rows = jnp.pad(rows, ((0, 0), (0, 1)))
        return jnp.asarray(self.scaling.to_theta(rows, level, self.shift))

    def from_theta(self, theta: Theta, response: Response) -> tuple[Array, Array, Array]:
        """As `Scaling.from_theta`, with the coefficients and the intercept in the user's layout."""
        *fit, idle = self.scaling.from_theta(theta, self.shift, response.loss._shift_invariant)
        coef, level, _ = outward(self.transforms, Coefficients(*fit))  # pyright: ignore
        return response.outward(coef[:, :-1]), response.outward(level[:, None])[0], idle  # pyright: ignore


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
    (store, shift, basis), origin = _stored(inputs, uses), Origin()
    if inputs.intercept:
        measured = lax.stop_gradient((y, jnp.asarray(offset)))
        origin = Origin.of(loss.unpack(), *measured, uses > 0, _typical_rows(uses))
    response = Response(loss, origin.taken_from(y), weights, jnp.asarray(offset) - origin.offset)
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
    return posed, Coordinates(scaling, shift, (origin, *basis))


def _stored(inputs: Inputs, uses: Array) -> tuple[Store, Array, list[Basis]]:
    """The columns, what was taken off each, and any new basis."""
    X, features, centred = inputs.X, inputs.untouched, inputs.is_centred
    if isinstance(X, Entries | Packed):
        return unshifted(X, uses.dtype), jnp.zeros(inputs.features + 2, uses.dtype), []
    values = lax.stop_gradient(jnp.asarray(X))
    uses = _uses_of(values[:, 0], uses)
    shift = jnp.asarray(median_row(values[_typical_rows(uses)])) * centred
    stored, bases = (jnp.asarray(X) - shift[None]).T, []
    if features is not None:
        # Any fixed basis gives the same fit, so the basis needs no derivative.
        old = stored[features].T, shift[features]
        bases = [_basis(features, *lax.stop_gradient(old), uses, centred)]
        columns, new_shift = bases[0].columns(*old)
        stored, shift = stored.at[features].set(columns.T), shift.at[features].set(new_shift)
    ends = jnp.broadcast_to(jnp.array([[0], [1]], stored.dtype), (2, len(X)))
    return Dense(jnp.concatenate([stored, ends])), jnp.pad(shift, (0, 2)), bases


def one_fold(response: Response, scaling: Scaling, intercept: Array | bool) -> Fold:
    """As a group of one."""
    null = null_model(response, intercept)
    fold = Fold(response.weights, scaling, null.units, null.intercept)
    return jax.tree.map(lambda array: array[None], fold)


def _basis(features: Numbers, stored: Array, shift: Array, uses: Array, centred: bool) -> Basis:
    """The identity, unless the columns are nearly collinear on the rows in use."""

    @sequential_vmap  # JAX 0.10 can deadlock in a batch of factorisations
    def find(features: Array, stored: Array, shift: Array, uses: Array) -> Basis:
        eps, identity = float(jnp.finfo(shift).eps), jnp.eye(len(shift), dtype=shift.dtype)
        columns = Standardized.of(stored, shift, uses / jnp.sum(uses), centred, eps)
        is_needed = columns.is_collinear() & (jnp.count_nonzero(uses) > len(shift))
        unchanged = varying_like(Basis(features, columns.mean, identity, identity), stored, uses)
        return lax.cond(is_needed, lambda: columns.basis(unchanged.features), lambda: unchanged)

    return find(jnp.asarray(features), stored, shift, uses)


def unshifted(X: Entries | Packed[Matrix], dtype: np.dtype) -> Store:
    if isinstance(X, Packed):
        return Implicit(jnp.ones(X.unpack().shape[0], dtype), X)
    row, column = jnp.asarray(X.index).T
    return Compressed.of_entries(jnp.asarray(X.values, dtype), row, column, *X.shape)
