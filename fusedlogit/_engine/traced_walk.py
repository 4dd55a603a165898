"""Takes one fold along one axis inside a program, by the same rounds as `walker.py` on the host."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from .._parts import Numbers, either
from .._penalties.terms import Theta, WorkingSet
from .._problem.posed import Posed
from .._runtime.indexing import get
from .._solvers import Status
from .._xla.kernel import one_kernel
from .lanes import Figures, Limits, Solved, Starts, solve_round
from .schedule import Points
from .screening import Outside, Products, allowance, screen
from .strategy import Plan, Strategy
from .walk import Walk
from .working_set import everything, slot_order


class Course(NamedTuple):
    """What stays the same along the walk."""

    posed: Posed  # of one fold, on all the slots
    points: Points
    tol: Float[Array, ""]
    max_steps: Array | None
    given: Float[Array, "points K slots"] | None  # starts that replace the warm ones

    def limits(self, plan: Plan, gives_up: bool = False) -> Limits:
        most = plan.solver._max_steps if self.max_steps is None else self.max_steps
        return Limits(self.tol, jnp.asarray(most, jnp.int32), jnp.asarray(gives_up))


class Found(NamedTuple):
    """In solving order."""

    theta: Float[Array, "points K slots"]
    figures: Float[Array, "points 6"]


def follow(
    strategy: Strategy, stages: list[tuple[Plan, int | None]], course: Course, start: Theta
) -> Found:
    """Points that no stage had room for get the last solution, and the status MAX_ACTIVE."""
    count, ((plan, capacity), *later) = len(course.points), stages
    start = start if course.given is None else course.given[0]
    walk = Walk.starting_at(start[None], strategy)
    if capacity is None:
        return _in_turn(strategy, [plan for plan, _ in stages], course, walk)
    walk, found = _on_working_sets(strategy, plan, capacity, course, walk, bool(later))
    if later:
        return _completed(strategy, [plan for plan, _ in later], course, walk, found)
    is_left = jnp.arange(count) >= walk.place[0]
    failed = jnp.array(Figures(jnp.nan, jnp.inf, 1, Status.MAX_ACTIVE.value, 0, 0), start.dtype)  # pyright: ignore
    return Found(
        jnp.where(is_left[:, None, None], walk.history[:, 1], found.theta),
        jnp.where(is_left[:, None], failed[None], found.figures),
    )


def _in_turn(strategy: Strategy, plans: list[Plan], course: Course, walk: Walk) -> Found:
    """The remaining points on all the features, by each method until it fails."""
    found = _on_all_features(strategy, plans[0], course, walk, gives_up=len(plans) > 1)
    found = jax.tree.map(lambda x: jnp.roll(x, walk.place[0], axis=0), found)
    if len(plans) == 1:
        return found
    has_failed = Figures.of(found.figures).has_failed & (
        jnp.arange(len(found.theta)) >= walk.place[0]
    )
    place = jnp.argmax(jnp.append(has_failed, True)).astype(jnp.int32)
    last = get(found.theta, jnp.maximum(place - 1, 0))
    history = jnp.where(place > walk.place[0], last[None, None], walk.history)
    return _completed(
        strategy, plans[1:], course, walk._replace(place=place[None], history=history), found
    )


def _completed(
    strategy: Strategy, plans: list[Plan], course: Course, walk: Walk, found: Found
) -> Found:
    """`found` up to the walk's place, and from there the fits of the further methods."""
    is_done = jnp.arange(len(found.theta)) < walk.place[0]

    def join(first: Array, rest: Array) -> Array:
        return jnp.where(is_done.reshape(-1, *[1] * (rest.ndim - 1)), first, rest)

    def finish() -> Found:
        return jax.tree.map(join, found, _in_turn(strategy, plans, course, walk))

    return lax.cond(is_done.all(), lambda: found, finish)


def _on_all_features(
    strategy: Strategy, plan: Plan, course: Course, walk: Walk, gives_up: bool
) -> Found:
    """The remaining points in one round. It cannot be repeated, so every lane is confirmed."""
    count, slots = len(course.points), strategy.shape[1]
    stride = count + -count % plan.depth
    round_ = walk._replace(strict=~walk.strict | True).next_round(
        course.points, stride, plan.depth, screens=False
    )
    order = jnp.asarray(slot_order(strategy.terms, strategy.p))
    sets = everything(order, slots) if plan.listed else None
    starts = Starts(walk.starts(sets))
    if course.given is not None:
        given = course.given[round_.steps]
        starts = Starts(None, given if sets is None else sets.gather(given))
    posed = course.posed._replace(sets=sets)
    solved = solve_round(plan, posed, round_, starts, course.limits(plan, gives_up))
    theta = solved.theta if sets is None else sets.spread(solved.theta)
    return Found(jnp.asarray(theta[0, :count]), jnp.asarray(solved.figures[0, :count]))


def _on_working_sets(
    strategy: Strategy,
    plan: Plan,
    capacity: int,
    course: Course,
    walk: Walk,
    gives_up: bool,
) -> tuple[Walk, Found]:
    """Until the path ends or outgrows the capacity; or, if it `gives_up`, until a fit fails."""
    slots, stride, count = strategy.shape[1], strategy.round_shape()[1], len(course.points)
    # The last round may write past the end of the path.
    shapes = (walk.history.shape[2:], (len(Figures._fields),))
    found = Found(*(jnp.zeros((count + stride, *shape), course.tol.dtype) for shape in shapes))
    stride, depth = (stride, plan.depth) if course.given is None else (1, 1)
    plan = plan if course.given is None else Plan(plan.solver, plan.listed, plan.fused)
    order = jnp.asarray(slot_order(strategy.terms, strategy.p))
    free = ~strategy.terms.may_vanish(course.points.strengths, slots)[: strategy.p]
    limits = course.limits(plan, gives_up)

    def solve(
        course: Course, limits: Limits, order: Array, free: Numbers, walk: Walk
    ) -> tuple[WorkingSet, Solved, Bool[Array, ""]]:
        own = replace(strategy, terms=course.posed.terms)
        candidates = walk.candidates(course.points, own, free)
        sets = candidates.best(order, capacity, slots, plan.listed)
        fits = candidates.needed[0] + 2 <= capacity
        round_ = walk.next_round(course.points, stride, depth, screens=True)
        round_, posed = round_._replace(due=round_.due * fits), course.posed._replace(sets=sets)
        return sets, solve_round(plan, posed, round_, Starts(walk.starts(sets)), limits), fits

    def check(
        course: Course, walk: Walk, sets: WorkingSet, solved: Solved, products: Array
    ) -> tuple[Walk, Found]:
        terms, folds, figures = course.posed.terms, course.posed.folds, Figures.of(solved.figures)
        round_ = walk.next_round(course.points, stride, depth, screens=True)
        allowed = allowance(figures, course.tol)
        outside = Outside.of(sets, 1, terms, solved.theta)
        whole = Products(products, jnp.zeros(1, jnp.int32))
        screened = screen(plan, terms, folds, round_, outside, whole, allowed)
        passes = screened.passes(allowed)
        walk, kept = walk._replace(keys=screened.keys[:, : strategy.p]).kept(
            round_, [figures], passes
        )
        walk = walk.advance(course.points, round_, sets, solved.theta, kept)
        if course.given is not None:
            start = get(course.given, jnp.minimum(walk.place[0], len(course.given) - 1))
            walk = walk._replace(history=jnp.where(kept[0] > 0, start[None, None], walk.history))
        stacked = jnp.stack(figures.counting(screened.beyond, passes), axis=-1)
        return walk, Found(jnp.asarray(sets.spread(solved.theta))[0], stacked[0])

    def step(loop: tuple[Array, Walk, Found]) -> tuple[Array, Walk, Found]:
        _, walk, found = loop
        fuse = one_kernel if plan.fused else lambda function: function
        sets, solved, fits = fuse(solve)(course, limits, order, free, walk)
        fits &= ~(
            gives_up
            & jnp.any(Figures.of(solved.figures).has_failed)
            & ~jnp.isnan(solved.figures).any()
        )
        residual = jnp.asarray(solved.residual[0])
        products = course.posed.store.correlate(residual.reshape(-1, residual.shape[-1]))
        products = products.reshape(stride, -1, slots)
        after, lanes = fuse(check)(course, walk, sets, solved, products)
        return fits, either(fits, after, walk), _recorded(found, lanes, walk.place[0])

    def unfinished(loop: tuple[Array, Walk, Found]) -> Array:
        return loop[0] & (loop[1].place[0] < len(course.points))

    _, walk, found = lax.while_loop(unfinished, step, (jnp.asarray(True), walk, found))
    return walk, jax.tree.map(lambda x: x[:count], found)


def _recorded(found: Found, lanes: Found, place: Array) -> Found:
    """Lanes that do not stand are overwritten by a later round, but their steps still count."""
    before = lax.dynamic_slice_in_dim(found.figures, place, len(lanes.figures))
    is_steps = jnp.array([name == "steps" for name in Figures._fields])[None]
    lanes = lanes._replace(figures=lanes.figures + jnp.where(is_steps, before, 0))
    return jax.tree.map(
        lambda x, new: lax.dynamic_update_slice_in_dim(x, new, place, 0), found, lanes
    )
