"""The engine's compiled programs. Their shapes depend on no strength, label or fold.

Only `advance` is large, and it does not depend on the number of features.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .._parts import Packed, cast_floats
from .._penalties.terms import Terms, Theta
from .._solvers import Solver
from .._solvers.driver import minimise, status_of
from .._solvers.problem import Point, Problem, Response, Units, diagonal_metric, null_model
from .._solvers.separation import with_separation
from .._solvers.threshold import Ray, threshold
from .compiling import program
from .lanes import FoldArrays, Lanes, Stage, over

Thetas = Float[Array, "G T K m"]
# For each fold: the solution before last, the last, and the first of the current row.
Memory = Float[Array, "G 3 K slots"]

_FOLDS, _POINTS = "folds", "points"
# Slots are ranked by how hard they would pull if the gradient were this many times larger.
_INFLATION = 3.0
# Above every default tolerance: a lane with a larger residual was stopped short.
_LOOSEST_TOL = 1e-4


class Plan(NamedTuple):
    """How a round is solved."""

    solver: Solver
    coarse: bool  # solve in float32, and only check at full precision
    together: bool  # the folds advance in lockstep
    depth: int  # this many points of a fold advance in lockstep


class Starts(NamedTuple):
    """A lane starts at `last + reach·(last − before)` of its fold, or else where it is `given`."""

    history: Float[Array, "G 2 K m"]
    reach: Any  # (G, T)
    given: Thetas
    is_given: Any  # (G,)


class Solved(NamedTuple):
    theta: Thetas
    eta: Array
    residual: Array
    # The objective, the optimality residual, its unit and the status; one array to fetch.
    figures: Float[Array, "G T 4"]


@program()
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


@program(4)
def gather(
    memory: Memory, terms: Terms, folds: FoldArrays, index: Int[Array, "*G m"], points: int
) -> tuple[Array, Thetas, Terms, FoldArrays]:
    """The history, blank starts, the terms and the folds' scales on the working set."""

    def take(values: Array) -> Array:
        if index.ndim == 1:
            return values[..., index]
        return jax.vmap(lambda row, index: row.at[..., index].get(mode="promise_in_bounds"))(
            values, index
        )

    history = take(memory[:, :2])
    blank = jnp.zeros((len(history), points, *history.shape[2:]), history.dtype)
    terms = terms.restrict(index) if index.ndim == 1 else jax.vmap(terms.restrict)(index)
    scales = {name: take(getattr(folds, name)) for name in ("center", "scale", "variance")}
    return history, blank, terms, folds._replace(**scales)


@program(0)
def advance(
    plan: Plan, stage: Stage, lanes: Lanes, starts: Starts, tol: Float[Array, " G"], limit: Array
) -> Solved:
    """Solve every lane on its working set, each fold's points in order."""
    fold_axis = _FOLDS if plan.together else None
    point_axis = _POINTS if plan.depth > 1 else None
    axes = tuple(axis for axis in (fold_axis, point_axis) if axis)

    def report(point: Point, tol: Array) -> Solved:
        figures = (
            point.objective,
            point.optimality,
            point.unit,
            status_of(point, tol).astype(tol.dtype),
        )
        return Solved(point.theta, point.eta, point.residual, jnp.stack(figures))

    def walk(stage: Stage, lanes: Lanes, starts: Starts, tol: Array) -> Any:
        def solve(history: Array, lane: Lanes, reach: Array, given: Theta) -> tuple[Theta, Any]:
            problem = stage.problem(lane, axes)
            start = jnp.where(starts.is_given, given, _extrapolate(history, reach))
            if plan.coarse:
                theta = plan.solver._approach(problem, start, 0.8 * tol, limit)
                return jnp.where(jnp.isfinite(theta), theta, 0), None
            point = minimise(plan.solver, problem, start, tol, limit).point
            return point.theta, report(point, tol)

        def step(history: Array, chunk: Any) -> tuple[Array, Any]:
            thetas, solved = over(lambda *lane: solve(history, *lane), *chunk, axis=point_axis)
            return jnp.concatenate([history, thetas])[-2:], thetas if plan.coarse else solved

        chunks = jax.tree.map(
            lambda x: x.reshape(len(x) // plan.depth, plan.depth, *x.shape[1:]),
            (lanes, starts.reach, starts.given),
        )
        results = lax.scan(step, starts.history, chunks)[1]
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), results)

    if not plan.coarse:
        return stage.over_folds(walk, lanes, starts, tol, axis=fold_axis)

    def check(stage: Stage, lanes: Lanes, thetas: Array, tol: Array) -> Solved:
        def one(lane: Lanes, theta: Theta) -> Solved:
            problem = stage.problem(lane)
            theta = problem.feasible(theta.astype(tol.dtype))
            return report(problem.evaluate(theta), tol)

        return jax.vmap(one)(lanes, thetas)

    coarse, *rest = cast_floats((stage, lanes, starts, tol), jnp.float32)
    thetas = coarse.over_folds(walk, *rest, axis=fold_axis)
    return stage.over_folds(check, lanes, thetas, tol, axis=_FOLDS if stage.is_shared else None)


def _extrapolate(history: Array, reach: Array) -> Theta:
    before, last = history
    theta = last + reach * (last - before)
    # A coefficient that would cross zero, or leave it, is more likely to stay there.
    return jnp.where((theta * last > 0) & jnp.isfinite(theta), theta, 0)


@program(0)
def measure(
    function: Callable[[Problem, Theta], Array], stage: Stage, lanes: Lanes, thetas: Thetas
) -> Array:
    """A function of each lane's problem and solution, one lane at a time."""

    def fold(stage: Stage, lanes: Lanes, thetas: Array) -> Array:
        return over(lambda lane, theta: function(stage.problem(lane), theta), lanes, thetas)

    return stage.over_folds(fold, lanes, thetas)


def separation(problem: Problem, theta: Theta) -> Array:
    """For `measure`: a status that is SEPARATED if the lane's optimum is at infinity."""
    point = problem.evaluate(theta)
    return with_separation(problem, point, status_of(point, jnp.asarray(_LOOSEST_TOL)))


def _spread(thetas: Array, index: Array, slots: int) -> Array:
    dense = jnp.zeros((*thetas.shape[:-1], slots), thetas.dtype)
    return dense.at[..., index].set(thetas, indices_are_sorted=True, mode="promise_in_bounds")


@program()
def remember(memory: Memory, thetas: Thetas, index: Array, picks: Int[Array, "G 3"]) -> Memory:
    """Entry i of a fold's new memory is entry `picks[i]` of its old memory and its `thetas`."""

    def one(memory: Array, thetas: Array, index: Array, picks: Array) -> Array:
        fresh = _spread(thetas[jnp.maximum(picks - 3, 0)], index, memory.shape[-1])
        return jnp.where((picks < 3)[:, None, None], memory[jnp.minimum(picks, 2)], fresh)

    return jax.vmap(one)(memory, thetas, index, picks)


@program()
def screen(
    products: Float[Array, "G T K slots"],
    thetas: Thetas,
    index: Int[Array, "G m"],
    terms: Terms,
    folds: FoldArrays,
    strengths: Array,
    allowance: Float[Array, "G T"],
) -> tuple[Array, Float[Array, "G slots"]]:
    """Test the slots outside each fold's working set, which are at zero.

    Returns each lane's squared residual there, and a score for each slot at the fold's first lane
    that exceeds its `allowance`, or else at its last. Positive scores are violations; the others
    are the higher the closer the slot is to entering.
    """
    thetas, terms, folds, strengths = cast_floats((thetas, terms, folds, strengths), products.dtype)
    slots = products.shape[-1]

    def fold(
        products: Array,
        thetas: Array,
        index: Array,
        fold: FoldArrays,
        strengths: Array,
        allowance: Array,
    ) -> tuple[Array, Array]:
        outside = 1 - _spread(jnp.ones_like(index, products.dtype), index, slots)

        def pull(product: Theta, theta: Theta, strengths: Array) -> Array:
            own = terms.with_strengths(strengths).rescale(fold.scale)
            gradient = fold.columns(None).from_block(product)
            if terms.couples:
                gradient = own.add_gradient(gradient, _spread(theta, index, slots))
            metric = diagonal_metric(own, fold.units, fold.variance)
            step = 1 / metric
            return metric * own.prox(-step * gradient, step) ** 2

        beyond = jax.vmap(lambda *lane: jnp.sum(outside * pull(*lane)))(products, thetas, strengths)
        lane = jnp.argmax((~(beyond <= allowance)).at[-1].set(True))
        now, soon = jax.vmap(lambda product: pull(product, thetas[lane], strengths[lane]).sum(0))(
            jnp.stack([products[lane], _INFLATION * products[lane]])
        )
        return beyond, jnp.where(outside * now == 0, -1 / soon, now).astype(jnp.float32)

    return jax.vmap(fold)(products, thetas, index, folds, strengths, allowance)


@program()
def thresholds(product: Theta, theta: Theta, terms: Terms, folds: FoldArrays, ray: Ray) -> Array:
    """λmax of the first fold, given its fit at infinite strength and `XᵀR` there."""
    fold = jax.tree.map(lambda x: x[0], folds)
    return threshold(terms.rescale(fold.scale), ray, theta, fold.columns(None).from_block(product))
