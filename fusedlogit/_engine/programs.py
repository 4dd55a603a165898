"""The engine's compiled programs. Their shapes depend on no strength, label or fold.

Only `advance` is large, and it does not depend on the number of features.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._parts import Packed, cast_floats
from .._penalties.terms import Terms, Theta
from .._solvers import Solver
from .._solvers.driver import minimise, status_of
from .._solvers.problem import Point, Problem, Response, Units, diagonal_metric, null_model
from .._solvers.separation import with_separation
from .._solvers.shortcut import Shortcut
from .._solvers.threshold import Ray, threshold
from .compiling import program
from .lanes import FoldArrays, Lanes, Stage, over

Thetas = Float[Array, "G T K m"]

_FOLDS, _POINTS = "folds", "points"
# Slots are ranked by how hard they would pull if the gradient were this many times larger.
_INFLATION = 3.0


class Plan(NamedTuple):
    """How a round is solved."""

    method: Solver | Shortcut
    coarse: bool  # a shortcut runs in float32, and is only checked at full precision
    together: bool  # the folds advance in lockstep
    depth: int  # this many points of a fold advance in lockstep


class Starts(NamedTuple):
    """A lane starts at `last + reach·(last − before)` of its fold, or else where it is `given`."""

    history: Any  # (G, 2, K, m)
    reach: Any  # (G, T)
    given: Any  # (G, T, K, m)
    is_given: Any  # (G,)


class Solved(NamedTuple):
    theta: Thetas
    eta: Array
    residual: Array
    # The objective, the optimality residual, its unit and the status; one array to fetch.
    figures: Float[Array, "G T 4"]


@program(light=True)
def null_fit(
    loss: Packed, y: Any, offset: Array, weights: Array, intercept: bool
) -> tuple[Array, Units, Array]:
    """One fold's intercept, units and residual without features."""
    response = Response(loss, y, weights, offset)
    level, units = null_model(response)
    level = jnp.where(intercept, level, 0)
    return level, units, jax.grad(response.value)(offset + level[:, None])


@program()
def gather(terms: Terms, folds: FoldArrays, index: Int[Array, "*G m"]) -> tuple[Terms, FoldArrays]:
    """The terms and the folds' scales on the working set."""
    own = jnp.broadcast_to(index, (len(folds.scale), index.shape[-1]))
    scales = {
        name: jnp.take_along_axis(getattr(folds, name), own, axis=1, mode="promise_in_bounds")
        for name in ("center", "scale", "variance")
    }
    terms = terms.restrict(index) if index.ndim == 1 else jax.vmap(terms.restrict)(index)
    return terms, folds._replace(**scales)


@program(0)
def advance(
    plan: Plan,
    stage: Stage,
    lanes: Lanes,
    starts: Starts,
    tol: Float[Array, " G"],
    limit: Array,
    rough_block: Array | None,
) -> Solved:
    """Solve every lane on its working set, each fold's points in order.

    `rough_block` is the block in float32, if there is such a copy already.
    """
    method, fold_axis = plan.method, _FOLDS if plan.together else None
    if isinstance(method, Solver):

        def begin(problem: Problem, start: Theta) -> Any:
            def solve(problem: Problem, start: Theta, _: None, tol: Array, limit: Array) -> Any:
                return _report(minimise(method, problem, start, tol, limit).point, tol), None

            return None, solve

        walk = functools.partial(_walk, plan, begin, limit)
        return stage.over_folds(walk, lanes, starts, tol, axis=fold_axis)

    dtype = jnp.float32 if plan.coarse else tol.dtype

    def approach(stage: Stage, lanes: Lanes, starts: Starts, tol: Array) -> Array:
        rough = cast_floats((stage, lanes, starts, 0.8 * tol), dtype)
        return _walk(plan, method.begin, limit, *rough)

    def check(stage: Stage, lanes: Lanes, thetas: Array, tol: Array) -> Solved:
        def one(lane: Lanes, theta: Theta) -> Solved:
            problem = stage.problem(lane)
            solved = _report(problem.evaluate(problem.feasible(theta.astype(tol.dtype))), tol)
            return solved._replace(residual=solved.residual.astype(dtype))

        # As many at once as were solved at once, if that bounds the memory.
        width = plan.depth if plan.together else len(thetas)
        runs = jax.tree.map(
            lambda x: x.reshape(len(x) // width, width, *x.shape[1:]), (lanes, thetas)
        )
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), over(jax.vmap(one), *runs))

    if stage.is_shared:
        block = stage.block if rough_block is None else rough_block
        rough = stage._replace(block=cast_floats(block, dtype))
        thetas = rough.over_folds(approach, lanes, starts, tol, axis=fold_axis)
        return stage.over_folds(check, lanes, thetas, tol, axis=_FOLDS)

    def both(stage: Stage, lanes: Lanes, starts: Starts, tol: Array) -> Solved:
        """One fold after another, while its columns are in the cache."""
        return check(stage, lanes, approach(stage, lanes, starts, tol), tol)

    return stage.over_folds(both, lanes, starts, tol)


def _walk(
    plan: Plan, begin: Any, limit: Array, stage: Stage, lanes: Lanes, starts: Starts, tol: Array
) -> Any:
    """One fold's results. Its points are dealt out to `plan.depth` strands in lockstep."""
    point_axis = _POINTS if plan.depth > 1 else None
    axes = (_FOLDS,) * plan.together + (_POINTS,) * (plan.depth > 1)

    def pose(history: Array, lane: Lanes, reach: Array, given: Theta) -> tuple[Problem, Theta]:
        problem = stage.problem(lane, axes)
        start = jnp.where(starts.is_given, given, _extrapolate(history, reach))
        return problem, problem.feasible(jnp.where(jnp.isfinite(start), start, 0))

    def strand(*points: Any) -> Any:
        memory, solve = begin(*pose(starts.history, *jax.tree.map(lambda x: x[0], points)))

        def step(carried: tuple[Array, Any], point: Any) -> tuple[Any, Any]:
            history, memory = carried
            result, memory = solve(*pose(history, *point), memory, tol, limit)
            theta = result.theta if isinstance(result, Solved) else result
            thetas = lax.all_gather(theta, point_axis) if point_axis else theta[None]
            return (jnp.concatenate([history, thetas])[-2:], memory), result

        return lax.scan(step, (starts.history, memory), points)[1]

    dealt = jax.tree.map(
        lambda x: x.reshape(len(x) // plan.depth, plan.depth, *x.shape[1:]).swapaxes(0, 1),
        (lanes, starts.reach, starts.given),
    )
    results = over(strand, *dealt, axis=point_axis)
    return jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(-1, *x.shape[2:]), results)


def _report(point: Point, tol: Array) -> Solved:
    status = status_of(point, tol).astype(tol.dtype)
    figures = jnp.stack([point.objective, point.optimality, point.unit, status])
    return Solved(point.theta, point.eta, point.residual, figures)


def _extrapolate(history: Array, reach: Array) -> Theta:
    before, last = history
    theta = last + reach * (last - before)
    # A coefficient that would cross zero, or leave it, is more likely to stay there.
    return jnp.where((theta * last > 0) & jnp.isfinite(theta), theta, 0)


@program(0)
def measure(function: Callable[..., Array], stage: Stage, lanes: Lanes, *per_lane: Array) -> Array:
    """`function(problem, …)` for one lane after another."""

    def fold(stage: Stage, lanes: Lanes, *per_lane: Array) -> Array:
        return over(lambda lane, *own: function(stage.problem(lane), *own), lanes, *per_lane)

    return stage.over_folds(fold, lanes, *per_lane)


def separation(problem: Problem, theta: Theta, status: Array) -> Array:
    """For `measure`: the lane's status, or SEPARATED if its optimum is at infinity."""
    return with_separation(problem, problem.evaluate(theta), status)


@program()
def screen(
    products: Float[Array, "G T K slots"],
    solutions: tuple[Thetas, Int[Array, "G m"]] | None,
    outside: Bool[Array, "G slots"],
    terms: Terms,
    folds: FoldArrays,
    strengths: Array,
    allowance: Float[Array, "G T"],
) -> tuple[Array, Float[Array, "G slots"]]:
    """Test the slots `outside` each fold's working set, which are at zero. The `solutions`, with
    their slots, are needed only if a term ties those to others.

    Returns each lane's squared residual there, and a score for each slot at the fold's first lane
    that exceeds its `allowance`, or else at its last. Positive scores are violations; the others
    are the higher the closer the slot is to entering.
    """
    rough = cast_floats((solutions, terms, folds, strengths), products.dtype)
    solutions, terms, folds, strengths = rough

    def fold(
        products: Array,
        solutions: Any,
        outside: Array,
        fold: FoldArrays,
        strengths: Array,
        allowance: Array,
    ) -> tuple[Array, Array]:
        thetas, index = solutions or (None, None)

        def pull(product: Theta, theta: Theta | None, strengths: Array) -> Array:
            own = terms.with_strengths(strengths).rescale(fold.scale)
            gradient = fold.columns(None).from_block(product)
            if theta is not None:
                gradient = own.add_gradient(gradient, (0 * gradient).at[:, index].add(theta))
            metric = diagonal_metric(own, fold.units, fold.variance)
            step = 1 / metric
            return metric * own.prox(-step * gradient, step) ** 2

        lanes = (products, thetas, strengths)
        beyond = jax.vmap(lambda *lane: jnp.sum(jnp.where(outside, pull(*lane), 0)))(*lanes)
        lane = jnp.argmax((~(beyond <= allowance)).at[-1].set(True))
        product, *rest = jax.tree.map(lambda x: x[lane], lanes)
        now, soon = jax.vmap(lambda product: pull(product, *rest).sum(0))(
            jnp.stack([product, _INFLATION * product])
        )
        return beyond, jnp.where(outside & (now != 0), now, -1 / soon).astype(jnp.float32)

    # On a CPU, one fold at a time keeps its arrays in the cache.
    axis = None if jax.default_backend() == "cpu" else _FOLDS
    return over(fold, products, solutions, outside, folds, strengths, allowance, axis=axis)


@program(light=True)
def thresholds(product: Theta, theta: Theta, terms: Terms, folds: FoldArrays, ray: Ray) -> Array:
    """λmax of the first fold, given its fit at infinite strength and `XᵀR` there."""
    fold = jax.tree.map(lambda x: x[0], folds)
    return threshold(terms.rescale(fold.scale), ray, theta, fold.columns(None).from_block(product))
