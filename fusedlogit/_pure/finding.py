"""Finds the optima of a posed problem, and the linear solves of their derivatives.

Neither is differentiated, so both are staged: their method is chosen once the platform is known.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float, Int, PyTree

from .._engine.lanes import Figures, over
from .._engine.schedule import Points
from .._engine.strategy import Strategy
from .._engine.traced_walk import Course, follow
from .._inference.derivative import Linearised, implicit
from .._inference.flatness import can_be_improved
from .._inference.separation import intercept_escapes, with_separation
from .._losses import Loss
from .._matrices.design import evenly_spaced
from .._matrices.implicit import Implicit
from .._matrices.stores import Compressed, Dense
from .._numerics.krylov import least_norm_solve
from .._parts import Packed, is_traced
from .._penalties.overlapping import LatentTerm
from .._penalties.summed import Terms
from .._penalties.terms import Theta, WorkingSet
from .._problem.posed import Posed
from .._problem.problem import Lane, Problem
from .._problem.response import Response
from .._problem.robust_start import PILOT_TOL, ROWS_FOR_CENTRE, pilot_weights
from .._problem.transforms import Lifting, latent_term
from .._runtime.indexing import take
from .._solvers import Solver, Status
from .._xla.kernel import one_kernel
from .._xla.staging import Platform, at_once, staged
from .._xla.tracing import varying_like
from .posing import one_fold

Returned = TypeVar("Returned")


@jax.tree_util.register_static
@dataclass(frozen=True)
class StaticOptions:
    solver: Solver | None = None
    max_active: int | None = None
    may_separate: bool = True  # False if every feature is known to be kept finite
    is_sorted: bool = True  # the grid is known to descend
    throw: bool = False


class Method(NamedTuple):
    choices: StaticOptions
    tol: Float[Array, ""]
    max_steps: Int[Array, ""] | None = None


class Optima(NamedTuple):
    theta: Float[Array, "points K slots"]
    optimality: Float[Array, " points"]
    steps: Int[Array, " points"]
    status: Int[Array, " points"]


def find(posed: Posed, level: Array, lanes: Lane, start: Theta | None, method: Method) -> Optima:
    """The optimum of each lane, solved from the highest `level` down."""
    null = jnp.asarray(posed.fold().null_theta())
    shapes = ((len(level), *null.shape), level.shape, level.shape, level.shape)
    types = (level.dtype, level.dtype, np.dtype(np.int32), np.dtype(np.int32))
    like = Optima(*map(jax.ShapeDtypeStruct, shapes, types))  # pyright: ignore
    first = posed.problem().at(jax.tree.map(lambda x: x[0], lanes))
    return _staging(first, null)(_find, like, posed, level, lanes, start, method)


def differentiable(problem: Problem, theta: Theta, method: Method) -> Theta:
    """An optimum, with the derivatives that being one implies."""
    solver = functools.partial(_tangent, method.choices.throw)
    return implicit(problem, theta, method.tol / 1e3, solver)


def is_built_in(loss: Loss, terms: Terms) -> bool:
    return loss._has_formulas and terms.is_built_in


def _staging(problem: Problem, theta: Theta) -> Callable[..., PyTree]:
    """A user's code that closes over a traced value has to be traced at once."""
    is_ours = is_built_in(problem.response.loss, problem.terms)
    if is_ours or not is_traced(jax.make_jaxpr(Problem.evaluate)(problem, theta).consts):
        return staged
    return at_once


def _strategy(platform: Platform, problem: Problem, points: int, solver: Solver | None) -> Strategy:
    store, (classes, rows) = problem.columns.store, problem.response.offset.shape
    place = platform
    if platform == "memory" and isinstance(store, Compressed | Implicit):
        place = "sparse" if isinstance(store, Compressed) else "disk"
    loss, terms, shape = problem.response.loss, problem.terms, (rows, store.slots)
    sizes = (rows, store.slots - 2, classes, 1, points)
    return Strategy(*sizes, place, loss, terms, solver, shape)


def _one_by_one(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """Under `vmap`, where a kernel's branches would become selects, and its slices gathers."""
    return sequential_vmap(jax.jit(function))


def _find(
    platform: Platform, posed: Posed, level: Array, lanes: Lane, start: Theta | None, method: Method
) -> Optima:
    most = method.choices.max_active
    if (term := latent_term(posed.terms)) is None or not isinstance(posed.store, Dense):
        optima = _optima(platform, posed, level, lanes, start, method)
    else:
        # A number of features says too little of the room that their parts need.
        method = method._replace(choices=replace(method.choices, max_active=None))
        lifting, lifted = _lifted(posed, term)
        start = None if start is None else jnp.asarray(lifting.split(start))
        optima = _optima(platform, lifted, level, lanes, start, method)
        optima = optima._replace(theta=lifting.summed(optima.theta))
    if most is not None:
        is_over = jnp.sum(jnp.any(optima.theta[..., :-2] != 0, axis=1), axis=1) > most
        optima = optima._replace(status=jnp.where(is_over, Status.MAX_ACTIVE.value, optima.status))
    return optima


def _lifted(posed: Posed, term: LatentTerm) -> tuple[Lifting, Posed]:
    """On a copy of the columns. Here every feature is in some set."""
    slots = posed.store.slots
    source = jnp.append(term.members.slot, np.array([slots - 2, slots - 1], np.int32))
    scaling = jax.tree.map(lambda values: take(values, source), posed.folds.scaling)
    return Lifting(source, slots), posed._replace(
        terms=Terms([term.on_parts(len(source))]),
        folds=posed.folds._replace(scaling=scaling),
        store=Dense(posed.store.block(source)),
    )


def _walk(
    platform: Platform,
    posed: Posed,
    points: Points,
    start: Theta | None,
    given: Array | None,
    method: Method,
) -> tuple[Array, Figures]:
    """From `start`, or else from the model without features. `given` has a start for each point."""
    strategy = _strategy(platform, posed.problem(), len(points), method.choices.solver)
    stages = strategy.stages(method.choices.max_active, posed.store.dtype)

    def run(course: Course, start: Theta) -> tuple[Array, Array]:
        return follow(replace(strategy, terms=course.posed.terms), stages, course, start)

    is_serial = not strategy.in_lockstep and (stages[0][0].listed or stages[0][1] is not None)
    course = Course(posed, points, method.tol, method.max_steps, given)
    start = jnp.asarray(posed.fold().null_theta()) if start is None else start
    theta, figures = (_one_by_one(run) if is_serial else run)(course, start)
    return theta, Figures.of(figures)


def _optima(
    platform: Platform, posed: Posed, level: Array, lanes: Lane, start: Theta | None, method: Method
) -> Optima:
    points, given = Points.along(level, lanes, method.choices.is_sorted), None
    if start is None and (pilot := pilot_of(posed)) is not None:
        rough = Method(replace(method.choices, solver=None), jnp.full_like(method.tol, PILOT_TOL))
        given = _walk(platform, pilot, replace(points, loss_fields={}), None, None, rough)[0]
    theta, figures = _walk(platform, posed, points, start, given, method)
    status = jnp.asarray(figures.status, jnp.int32)
    optima = Optima(theta, jnp.asarray(figures.optimality), figures.steps.astype(jnp.int32), status)  # pyright: ignore
    if not method.choices.is_sorted:
        optima = jax.tree.map(lambda x: x[jnp.argsort(points.flat)], optima)
    if posed.loss.unpack()._can_separate:
        optima = optima._replace(status=_separation(platform, posed, lanes, optima, method.choices))
    # Among more features than rows, a penalty that selects has steeper directions to choose from.
    selects = posed.terms.selects and not posed.terms.is_chain
    if theta.dtype == np.float32 and (posed.store.rows > posed.store.slots - 2 or not selects):
        optima = optima._replace(status=_with_flatness(posed, level, lanes, optima, method.tol))
    return optima


def _with_flatness(posed: Posed, level: Array, lanes: Lane, optima: Optima, tol: Array) -> Array:
    """STALLED where a fit that seemed to converge can be improved.

    A stronger penalty leaves less room along a flat direction. So the search begins at the lowest
    `level`, and ends at the first fit that stands.
    """

    def search(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        is_open, _, status = loop
        here = jnp.argmin(jnp.where(is_open, level, jnp.inf))
        lane, theta = jax.tree.map(lambda x: x[here], (lanes, optima.theta))
        is_short = can_be_improved(posed.problem().at(lane), theta, tol)
        is_here = jnp.arange(len(level)) == here
        status = jnp.where(is_here & is_short, Status.STALLED.value, status)
        return is_open & ~is_here, is_short, status

    start = (optima.status == Status.CONVERGED.value, jnp.asarray(True), optima.status)
    start = varying_like(start, optima.theta)
    return lax.while_loop(lambda loop: loop[0].any() & loop[1], search, start)[-1]


def pilot_of(posed: Posed) -> Posed | None:
    """The convex problem on the central rows whose fits are the starts, if the loss needs one."""
    if (loss := posed.loss.unpack()._pilot()) is None:
        return None
    fold = posed.fold()
    store, y, weights = lax.stop_gradient((posed.store, posed.y, fold.weights))
    sample = evenly_spaced(np.arange(store.rows), ROWS_FOR_CENTRE)
    central = pilot_weights(lambda f: store.each_block(f).sum(axis=0), [sample], y, weights[None])
    weights = jnp.where(central[0] > 0, fold.weights, 0)
    response = Response(Packed.of(loss), posed.y, weights, posed.offset)
    folds = one_fold(response, fold.scaling, fold.scaling.variance[-1] > 0)
    return posed._replace(loss=response.packed_loss, folds=folds)


def _separation(
    platform: Platform, posed: Posed, lanes: Lane, optima: Optima, choices: StaticOptions
) -> Array:
    def of_intercept(posed: Posed, lanes: Lane, optima: Optima) -> Array:
        """No strength bears on this, so one lane tells."""
        lane, one = jax.tree.map(lambda x: x[jnp.argmin(optima.status)], (lanes, optima))
        escapes = intercept_escapes(posed.problem().at(lane), one.theta, one.optimality)
        return jnp.where(escapes, Status.SEPARATED.value, optima.status)

    def of_features(posed: Posed, lanes: Lane, optima: Optima) -> Array:
        def one(lane: Lane, theta: Theta, status: Array) -> Array:
            problem = posed.problem().at(lane)
            return with_separation(problem, problem.evaluate(theta), status)

        axis = "points" if len(optima.status) > 1 else None
        return over(one, lanes, optima.theta, optima.status, axis=axis)

    def either(posed: Posed, lanes: Lane, optima: Optima) -> Array:
        is_confined = posed.terms.confined(lanes.strengths, posed.store.slots)[:-2].all()
        return lax.cond(is_confined, of_intercept, of_features, posed, lanes, optima)

    if not choices.may_separate:
        return of_intercept(posed, lanes, optima)
    is_large = platform == "memory" and len(optima.status) > 1
    return (_one_by_one(either) if is_large else of_features)(posed, lanes, optima)


def _tangent(
    throw: bool, problem: Problem, theta: Theta, rtol: Array, is_active: Array, rhs: Theta
) -> Theta:
    found = _staging(problem, theta)(_solve_linear, rhs, problem, theta, rtol, is_active, rhs)
    message = "The derivative of a fit failed: its linear system is singular or not finite."
    return eqx.error_if(found, ~jnp.isfinite(found).all(), message) if throw else found


def _solve_linear(
    platform: Platform, problem: Problem, theta: Theta, rtol: Array, is_active: Array, rhs: Theta
) -> Theta:
    strategy = _strategy(platform, problem, 1, None)
    capacity, slots = strategy.capacity(0, listed=True), len(is_active)

    def everywhere(problem: Problem, theta: Theta, rtol: Array, _: Array, rhs: Theta) -> Theta:
        return least_norm_solve(Linearised.at(problem, theta).system, rhs, rtol)

    def listed(problem: Problem, theta: Theta, rtol: Array, flags: Array, rhs: Theta) -> Theta:
        chosen = WorkingSet.of(flags, jnp.arange(slots - 2, dtype=jnp.int32), capacity, slots)
        theta, rhs = (jnp.asarray(chosen.gather(x)) for x in (theta, rhs))
        return jnp.asarray(
            chosen.spread(everywhere(problem.restrict(chosen), theta, rtol, flags, rhs))
        )

    def either(problem: Problem, theta: Theta, rtol: Array, is_active: Array, rhs: Theta) -> Theta:
        flags = problem.terms.block_max(is_active.astype(theta.dtype))[:-2] > 0
        fits = jnp.sum(flags) + 2 <= capacity
        return lax.cond(fits, one_kernel(listed), everywhere, problem, theta, rtol, flags, rhs)

    is_listed = strategy.screens and strategy.is_listed and strategy.loss._has_formulas
    run = _one_by_one(either) if is_listed and strategy.place != "disk" else everywhere
    return run(problem, theta, rtol, is_active, rhs)
