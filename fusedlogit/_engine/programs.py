"""The engine's compiled programs. Their shapes depend on no strength, label or fold.

Only `advance` is large, and it does not depend on the number of features.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .._parts import Packed, cast_floats
from .._penalties.terms import Terms, Theta
from .._solvers import Solver
from .._solvers.columns import Columns, SparseColumns
from .._solvers.driver import minimise
from .._solvers.problem import Problem, Response, Units, diagonal_metric, null_model
from .._solvers.separation import with_separation
from .._solvers.sparse_block import SparseBlock
from .._solvers.threshold import Ray, threshold

Dense = Float[Array, "L K slots"]
_LANES = "lanes"


class FoldArrays(NamedTuple):
    """A row per fold."""

    weights: Array
    center: Array
    scale: Array
    variance: Array
    units: Units

    def columns(self, fold: Any, block: Any) -> Columns:
        gain = jnp.where(self.variance[fold] > 0, 1 / self.scale[fold], 0)
        kind = SparseColumns if isinstance(block, SparseBlock) else Columns
        return kind(block, self.center[fold], gain)


class Lanes(NamedTuple):
    """What differs between lanes."""

    fold: Any  # (L,)
    strengths: Any  # (L, terms)
    loss_fields: dict[str, Any]  # each (L,)
    support: Any = None  # (L, m), in a relaxed refit


class Shared(NamedTuple):
    """What all lanes share, on the working set."""

    block: Any  # (m, n)
    loss: Packed
    y: Any
    offset: Array
    terms: Terms
    folds: FoldArrays

    def problem(self, lane: Lanes, axis: str | None = None) -> Problem:
        folds, fold = self.folds, lane.fold
        loss = Packed.of(self.loss.unpack()._replace(**lane.loss_fields))
        terms = self.terms.with_strengths(lane.strengths).rescale(folds.scale[fold])
        if lane.support is not None:
            terms = terms.on_support(lane.support)
        return Problem(
            folds.columns(fold, self.block),
            Response(loss, self.y, folds.weights[fold], self.offset),
            terms,
            Units(*(unit[fold] for unit in folds.units)),
            folds.variance[fold],
            axis,
        )


class Solved(NamedTuple):
    """A row per lane."""

    theta: Array
    eta: Array
    residual: Array
    objective: Array
    optimality: Array
    residual_unit: Array
    status: Array
    steps: Array


class WarmStart(NamedTuple):
    """Lane i starts at `a + reach[i]·(a − b)`, where `a, b = concatenate(stores)[sources[i]]`."""

    stores: tuple[Dense, ...]
    sources: Int[Array, "L 2"]
    reach: Float[Array, " L"]


@jax.jit
def null_models(
    loss: Packed, y: Any, offset: Array, weights: Array, intercept: bool
) -> tuple[Array, Units, Array]:
    """Each fold's intercept, units and residual without features."""

    def one(weights: Array) -> tuple[Array, Units, Array]:
        response = Response(loss, y, weights, offset)
        level, units = null_model(response)
        level = jnp.where(intercept, level, 0)
        return level, units, jax.grad(response.value)(offset + level[:, None])

    return jax.vmap(one)(weights)


@jax.jit
def gather(
    start: WarmStart, terms: Terms, folds: FoldArrays, index: Array
) -> tuple[Array, Terms, FoldArrays]:
    """The starts, the terms and the folds' scales on the working set."""
    history = jnp.concatenate([store[..., index] for store in start.stores])
    last, before = history[start.sources[:, 0]], history[start.sources[:, 1]]
    theta = last + start.reach[:, None, None] * (last - before)
    # A coefficient that would cross zero, or leave it, is more likely to stay there.
    theta = jnp.where(theta * last > 0, theta, 0)
    center, scale, variance = (v[:, index] for v in (folds.center, folds.scale, folds.variance))
    return (
        theta,
        terms.restrict(index),
        folds._replace(center=center, scale=scale, variance=variance),
    )


@jax.jit
def advance(
    solver: Solver, shared: Shared, lanes: Lanes, starts: Array, tol: Array, max_steps: Array
) -> Solved:
    """Solve every lane on the working set."""
    lockstep = len(starts) > 1 and solver._in_lockstep(shared.terms)

    def one(lane: Lanes, start: Theta) -> Solved:
        problem = shared.problem(lane, _LANES if lockstep else None)
        point, steps, status = minimise(solver, problem, start, tol, max_steps)
        unit = problem.residual_unit(point.theta, point.objective)
        return Solved(
            point.theta, point.eta, point.residual, point.objective, point.optimality, unit, status, steps
        )

    if lockstep:
        return jax.vmap(one, axis_name=_LANES)(lanes, starts)
    return lax.map(lambda pair: one(*pair), (lanes, starts))


@functools.partial(jax.jit, static_argnums=0)
def measure(
    function: Callable[[Problem, Theta], Array], shared: Shared, lanes: Lanes, thetas: Array
) -> Array:
    """A function of each lane's problem and solution, one lane at a time."""
    return lax.map(lambda pair: function(shared.problem(pair[0]), pair[1]), (lanes, thetas))


@jax.jit
def mark_separation(shared: Shared, lanes: Lanes, thetas: Array, status: Array) -> Array:
    def one(lane: Lanes, theta: Theta, status: Array) -> Array:
        problem = shared.problem(lane)
        return with_separation(problem, problem.evaluate(theta), status)

    return jax.vmap(one)(lanes, thetas, status)


@functools.partial(jax.jit, static_argnums=2)
def spread(thetas: Array, index: Array, slots: int) -> Dense:
    """From the working set to all slots. A failed lane leaves zeros, so it spoils no later one."""
    thetas = jnp.where(jnp.isfinite(thetas), thetas, 0)
    dense = jnp.zeros((*thetas.shape[:2], slots), thetas.dtype)
    return dense.at[..., index].set(thetas, indices_are_sorted=True)


@jax.jit
def keep_lanes(kept: Dense, fresh: Dense, source: Array) -> Dense:
    """`kept`, with row i replaced by `fresh[source[i]]` wherever that is not negative."""
    return jnp.where((source >= 0)[:, None, None], fresh[source], kept)


@jax.jit
def screen(
    products: Dense,
    thetas: Dense,
    terms: Terms,
    folds: FoldArrays,
    lanes: Lanes,
    outside: Array,
    inflations: Float[Array, "2 G"],
) -> tuple[Array, Array, Array]:
    """Test the slots outside the working set, which are at zero.

    Returns each lane's squared residual there; each slot's largest; and each slot's largest in
    the last `G` lanes when their gradients are inflated, which foretells who will enter next.
    """
    thetas, terms, folds, lanes, inflations = cast_floats(
        (thetas, terms, folds, lanes, inflations), products.dtype
    )

    def pull(product: Theta, theta: Theta, fold: Array, strengths: Array, inflation: Any) -> Array:
        own = terms.with_strengths(strengths).rescale(folds.scale[fold])
        gradient = own.add_gradient(folds.columns(fold, None).from_block(product), theta)
        units = Units(*(unit[fold] for unit in folds.units))
        metric = diagonal_metric(own, units, folds.variance[fold])
        return metric * jnp.sum(own.prox(-inflation * gradient / metric, 1 / metric) ** 2, axis=0)

    per_lane = (products, thetas, lanes.fold, lanes.strengths)
    now = jnp.where(outside, jax.vmap(pull, in_axes=(0, 0, 0, 0, None))(*per_lane, 1), 0)
    last = tuple(values[-inflations.shape[1] :] for values in per_lane)
    ahead = jax.vmap(lambda inflation: jax.vmap(pull)(*last, inflation).max(axis=0))(inflations)
    return now.sum(axis=1), now.max(axis=0), ahead


@jax.jit
def thresholds(product: Theta, theta: Theta, terms: Terms, folds: FoldArrays, ray: Ray) -> Array:
    """λmax of the first fold, given its fit at infinite strength and `XᵀR` there."""
    gradient = folds.columns(0, None).from_block(product)
    return threshold(terms.rescale(folds.scale[0]), ray, theta, gradient)
