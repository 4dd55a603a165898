"""Proximal Newton steps whose model is minimised by coordinate descent, one column at a time.

    min_d  gᵀd + ½·(Xd)ᵀH(Xd) + penalty(θ + d)

The sweeps keep `H·X·d`, so a visit reads its column twice, and no matrix is formed. They solve for
a correction, so float32 columns serve them whatever the tolerance. Friedman, Hastie and Tibshirani
(2010); Lee, Sun and Saunders (2014), "Proximal Newton-type methods for minimizing composite
functions".
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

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
    """Row i's Hessian is `diag(diagonalᵢ) − couplingᵢ·couplingᵢᵀ`."""

    columns: ListedColumns
    means: PerSlot  # of the stored columns, weighted by the curvature
    diagonal: Array
    coupling: Array | None

    def zero(self) -> Array:
        return jnp.zeros_like(self.diagonal)

    def _column(self, slot: Array) -> tuple[Array, Array, Array]:
        gain = get(self.columns.gain, slot).astype(self.means.dtype)
        return get(self.columns.index, slot), get(self.means, slot), gain

    def pull(self, slot: Array, image: Array) -> Array:
        column, mean, gain = self._column(slot)
        return gain * self.columns.store.dot(image, column, mean)[:, None]

    def push(self, slot: Array, change: Array, image: Array) -> Array:
        column, mean, gain = self._column(slot)
        change = gain * change

        def factor(rows: Callable[[Array], Array]) -> Array:
            if self.coupling is None:
                return rows(self.diagonal) * change
            coupling = rows(self.coupling)
            common = jnp.sum(coupling * change, axis=0, keepdims=True)
            return rows(self.diagonal) * change - coupling * common

        return self.columns.store.add(image, column, factor, mean)

    def move(self, change: Theta, image: Array) -> Array:
        return jnp.where(self.diagonal > 0, image / self.diagonal, 0)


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
    shift = (columns.gain * (columns.center - model.means.astype(columns.gain.dtype)))[None]
    gradient = terms.add_gradient(point.gradient, -point.theta)
    gradient += shift * jnp.sum(point.residual, axis=1, keepdims=True)
    residual = model_goal(point, goal)
    theta = descend(model, terms, problem.metric, active, point.theta, gradient, residual)
    level = jnp.sum(shift * (theta - point.theta), axis=1) * columns.gain[-1]
    return put(theta, theta.shape[1] - 1, theta[:, -1] + level, 1)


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

    curvature, classes = stored(loss.curvature + extra), len(loss.curvature)
    weight = jnp.sum(loss.curvature + extra, axis=0, keepdims=True)
    weight = (weight / jnp.sum(weight)).astype(store.dtype)
    # Centring makes a column orthogonal to the intercept's, but would fill a sparse one in.
    is_free = (columns.gain[-1] > 0) | (not response.loss._has_intercept)

    def measure(i: Array, found: tuple[PerSlot, PerSlot]) -> tuple[PerSlot, PerSlot]:
        slot = get(active.slots, i)
        column, mean = get(columns.index, slot), jnp.zeros((), store.dtype)
        if isinstance(store, Dense):
            mean = jnp.where(is_free & (i + 1 < active.size), store.dot(weight, column)[0], 0)
        largest = jnp.max(store.dot(curvature, column, mean, power=2))
        return put(found[0], slot, mean), put(found[1], slot, largest)

    zeros = jnp.zeros_like(columns.gain, store.dtype)
    means, squares = lax.fori_loop(0, active.size, measure, (zeros, zeros))
    # All of a slot's classes move at once, and they push each other by up to as much again.
    overlap = 1 if classes == 1 else max(classes / (classes - 1), 1.2)
    return _OverRows(
        overlap * squares.astype(extra.dtype) * columns.gain**2,
        hessian if loss.is_bound else None,
        columns,
        means,
        curvature if loss.coupling is None else curvature + stored(loss.coupling**2),
        None if loss.coupling is None else stored(loss.coupling),
    )
