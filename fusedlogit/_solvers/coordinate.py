"""Proximal Newton steps whose model is minimised by coordinate descent, one column at a time.

    min_d  gᵀd + ½·(Xd)ᵀH(Xd) + penalty(θ + d)

The sweeps keep `H·X·d`, so a visit reads its column twice, and no matrix is formed. They solve for
a correction, so float32 columns serve them whatever the tolerance. Friedman, Hastie and Tibshirani
(2010); Lee, Sun and Saunders (2014), "Proximal Newton-type methods for minimizing composite
functions".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._losses import Expansion
from .._matrices.columns import ListedColumns
from .._matrices.stores import Dense
from .._penalties.terms import PerSlot, Theta
from .._problem.problem import Point, Problem
from .._runtime.indexing import get, put
from .._xla.kernel import inside_kernel, one_kernel
from .driver import Goal, Proposal, Solver
from .proximal_newton import model_goal
from .sweeps import Active, QuadraticModel, descend

# Every row gets at least this share of the typical curvature, so that `move` can divide by it.
_FLATTEST = 1e-10


class _OverRows(QuadraticModel):
    """A Hessian that is diagonal in the rows and the classes, as `store.arrange` lays them out."""

    columns: ListedColumns
    means: Theta  # of the stored columns, weighted by each class's curvature
    diagonal: Array

    def zero(self) -> Array:
        return jnp.zeros_like(self.diagonal)

    def _column(self, slot: Array) -> tuple[Array, Float[Array, "K 1"], Array]:
        gain = get(self.columns.gain, slot).astype(self.means.dtype)
        return get(self.columns.index, slot), get(self.means, slot, 1, keep=True), gain

    def pull(self, slot: Array, image: Array) -> Array:
        column, mean, gain = self._column(slot)
        return gain * self.columns.store.dot(image, column, mean)[:, None]

    def push(self, slot: Array, change: Array, image: Array) -> Array:
        column, mean, gain = self._column(slot)
        return self.columns.store.add(image, column, gain * change, self.diagonal, mean)

    def move(self, change: Theta, image: Array) -> Array:
        return jnp.where(self.diagonal > 0, image / self.diagonal, 0)


class _SparseImage(NamedTuple):
    """The image is `entries − diagonal·level`."""

    entries: Array
    level: Float[Array, "K 1"]
    total: Float[Array, "K 1"]  # the sum of `entries`


class _OverSparseRows(_OverRows):
    """Taking a mean off a sparse column would fill it in. So a sweep only adds up what the means
    would have taken off every row, and subtracts that once, at its end."""

    mass: Float[Array, "K 1"]  # the sum of `diagonal`

    def opened(self, image: Array) -> _SparseImage:
        total = jnp.sum(image, axis=0)[:, None]
        return _SparseImage(image, jnp.zeros_like(total), total)

    def closed(self, image: _SparseImage) -> Array:
        return image.entries - self.diagonal * image.level.T

    def pull(self, slot: Array, image: _SparseImage) -> Array:  # pyright: ignore[reportIncompatibleMethodOverride]
        column, mean, gain = self._column(slot)
        product = self.columns.store.dot(image.entries, column)[:, None] - mean * image.total
        return gain * (product - self._is_intercept(slot) * self.mass * image.level)

    def push(self, slot: Array, change: Array, image: _SparseImage) -> _SparseImage:  # pyright: ignore[reportIncompatibleMethodOverride]
        column, mean, gain = self._column(slot)
        change = gain * change
        return _SparseImage(
            self.columns.store.add(image.entries, column, change, self.diagonal),
            image.level + mean * change,
            image.total + (mean + self._is_intercept(slot)) * self.mass * change,
        )

    def _is_intercept(self, slot: Array) -> Array:
        """Its column alone keeps its mean, which is one."""
        return (slot == len(self.columns.gain) - 1).astype(self.means.dtype)


class CoordinateDescent(Solver):
    """For listed columns, and penalties that separate over features or groups."""

    _max_steps = 2000

    def step(self, problem: Problem, point: Point, state: None, goal: Goal) -> Proposal:
        loss = problem.response.expand(point.eta)
        if inside_kernel():
            return Proposal(_minimise_model(problem, point, loss, goal))
        # A user's loss may do what a kernel cannot, so only its values go in.
        values = loss._replace(hessian=None, is_bound=None)
        return Proposal(one_kernel(_minimise_model)(problem, point, values, goal))


def _minimise_model(problem: Problem, point: Point, loss: Expansion, goal: Goal) -> Theta:
    columns, terms = problem.columns, problem.terms
    assert isinstance(columns, ListedColumns)
    active = Active.of(terms, point.theta, point.move, columns.size)
    model = _model(problem, columns, loss, active, goal.damping)
    # The model's columns are centred on other means, which the intercept makes up for.
    shift = columns.gain[None] * (columns.center[None] - model.means.astype(columns.gain.dtype))
    gradient = terms.add_gradient(point.gradient, -point.theta)
    gradient += shift * jnp.sum(point.residual, axis=1, keepdims=True)
    residual = model_goal(point, goal)
    theta = descend(model, terms, problem.metric, active, point.theta, gradient, residual)
    level = jnp.sum(shift * (theta - point.theta), axis=1) * columns.gain[-1]
    theta = put(theta, theta.shape[1] - 1, theta[:, -1] + level, 1)
    return (
        _unshifted(problem, point.theta, theta) if problem.response.loss._shift_invariant else theta
    )


def _unshifted(problem: Problem, start: Theta, theta: Theta) -> Theta:
    """The bound treats classes apart, so the sweeps also shift them all alike. In a slot that no
    term touches on either side of zero, nothing else would undo that."""
    ones = jnp.ones_like(theta)
    above, below = (problem.terms.free(ones, near * ones) for near in (1e-30, -1e-30))
    is_free = jnp.all(above * below != 0, axis=0, keepdims=True)
    return theta - jnp.where(is_free, jnp.mean(theta - start, axis=0, keepdims=True), 0)


def _model(
    problem: Problem, columns: ListedColumns, loss: Expansion, active: Active, damping: Array
) -> _OverRows:
    store, response = columns.store, problem.response
    shares = (response.weights / jnp.sum(response.weights))[None]
    extra = (damping + _FLATTEST) * problem.units.curvature * shares

    def stored(array: Array) -> Array:
        return store.arrange(array.astype(store.dtype))

    def hessian(move: Array) -> Array:
        move = store.arrange(move).astype(extra.dtype)
        return stored(loss.hessian(move) + extra * move)

    diagonal = stored(loss.curvature + extra)
    mass = jnp.sum(loss.curvature + extra, axis=1, keepdims=True).astype(store.dtype)
    # Centring makes a column orthogonal to the intercept's.
    is_free = (columns.gain[-1] > 0) | (not response.loss._has_intercept)

    def measure(i: Array, found: tuple[Theta, PerSlot]) -> tuple[Theta, PerSlot]:
        slot = get(active.slots, i)
        column = get(columns.index, slot)
        mean = store.dot(diagonal, column)[:, None] / mass
        mean = jnp.where(is_free & (i + 1 < active.size), mean, 0)
        squares = store.squares(diagonal, column, mean, mass)
        return put(found[0], slot, mean, 1), put(found[1], slot, jnp.max(squares))

    zeros = jnp.zeros((len(mass), len(columns.gain)), store.dtype)
    means, squares = lax.fori_loop(0, active.size, measure, (zeros, zeros[0]))
    curvature = squares.astype(extra.dtype) * columns.gain**2
    fields = curvature, hessian if loss.is_bound else None, columns, means, diagonal
    return _OverRows(*fields) if isinstance(store, Dense) else _OverSparseRows(*fields, mass)
