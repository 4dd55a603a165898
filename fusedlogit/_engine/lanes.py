"""The program that solves. A lane is one fold at one grid point, and a round has `G` folds, each
with up to `T` points in a row. No shape depends on a strength, a label or a fold."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from .._parts import Numbers, Packed, namespace
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.posed import Posed
from .._problem.problem import Lane, Problem
from .._runtime.compiling import Program
from .._runtime.indexing import get
from .._solvers import Status
from .._solvers.driver import State, minimise
from .._xla.kernel import one_kernel
from .schedule import Round
from .strategy import Plan

Thetas = Float[Numbers, "G T K m"]

_FOLDS, _POINTS = "folds", "points"


class Starts(NamedTuple):
    """Where lanes start: at the `given` points, or else on the line through the last two solutions
    of their fold."""

    history: Float[Numbers, "G 2 K m"] | None
    given: Thetas | None = None


class Limits(NamedTuple):
    tol: Float[Numbers, ""]
    max_steps: Int[Numbers, ""]
    # A fold ends its round at the first lane that fails, as another method will take over.
    gives_up: Bool[Numbers, ""]


class Solved(NamedTuple):
    theta: Thetas
    # Both have no rows if the solver does not keep them.
    eta: Float[Numbers, "G T K n"]
    residual: Float[Numbers, "G T K n"]
    figures: Float[Numbers, "G T 6"]  # a stacked `Figures`: one array is quicker to fetch


class Figures(NamedTuple):
    objective: Numbers
    optimality: Numbers
    unit: Numbers
    status: Numbers
    steps: Numbers
    was_misled: Numbers

    @classmethod
    def of(cls, stacked: Float[Numbers, "... 6"]) -> Self:
        return cls(*(stacked[..., i] for i in range(len(cls._fields))))

    @property
    def has_failed(self) -> Numbers:
        """Where another method might do better."""
        return (self.status != Status.CONVERGED.value) & (self.status != Status.SEPARATED.value)

    def counting(self, beyond: Numbers, passes: Numbers) -> Self:
        """Add to `optimality` the residual outside the working set, whose square is `beyond`."""
        xp, counts = namespace(self), passes & (self.unit > 0) & (beyond < np.inf)
        outside = xp.sqrt(xp.where(counts, beyond, 0)) / xp.where(counts, self.unit, 1)
        return self._replace(optimality=xp.hypot(self.optimality, outside))


def solve_round(plan: Plan, posed: Posed, round_: Round, starts: Starts, limits: Limits) -> Solved:
    """Solve the due lanes on their working sets, each fold's points in order."""
    solver, shared = plan.solver, None
    if solver._carries_state:
        first = jax.tree.map(lambda x: x[0, 0], round_.lanes)
        start = starts.given[0, 0] if starts.history is None else starts.history[0, 1]  # pyright: ignore
        shared = solver.init(posed.problem().at(first), jnp.asarray(start))

    def all_folds(
        posed: Posed, round_: Round, starts: Starts, limits: Limits, shared: State
    ) -> Solved:
        def one(g: Array, round_: Round, starts: Starts) -> Solved:
            return _solve_fold(plan, posed.problem(g, plan.listed), round_, starts, limits, shared)

        folds = jnp.arange(len(round_.due), dtype=jnp.int32)
        return over(one, folds, round_, starts, axis=_FOLDS if plan.together else None)

    run = one_kernel(all_folds) if plan.fused else all_folds
    return run(posed, round_, starts, limits, shared)


def _solve_fold(
    plan: Plan, fold: Problem, round_: Round, starts: Starts, limits: Limits, shared: State
) -> Solved:
    solver, depth, count = plan.solver, plan.depth, jnp.asarray(round_.due)
    axes = (_FOLDS,) * plan.together + (_POINTS,) * (depth > 1)

    def solve(t: Array, history: Array, handed: tuple[State, PyTree]) -> tuple[Solved, State]:
        state, hint = handed
        lane, reach, confirm, given = jax.tree.map(
            lambda x: get(x, t), (round_.lanes, round_.reach, round_.confirm, starts.given)
        )
        problem = fold.at(lane, axes)
        start = _extrapolate(problem.terms, history, reach) if given is None else given
        start = jnp.where(jnp.isfinite(start), start, 0)
        state = state if solver._carries_state else solver.init(problem, start)
        tol, limit = jnp.asarray(limits.tol), jnp.where(t < count, limits.max_steps, 0)
        found = minimise(solver, problem, start, state, tol, limit, confirm, hint)
        point = found.point
        figures = Figures(
            point.objective,
            point.optimality,
            point.unit,
            found.status,
            found.steps,
            found.was_misled,
        )
        stacked = jnp.stack([jnp.asarray(figure).astype(tol.dtype) for figure in figures])
        carried = found.state if solver._carries_state else None
        hint = jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0), point.hint)
        return Solved(point.theta, point.eta, point.residual, stacked), (carried, hint)

    def unfinished(loop: tuple[Array, Array, Array, State, Solved]) -> Array:
        t, has_failed, *_ = loop
        going = ((t < count) & ~(has_failed & limits.gives_up)).astype(jnp.int32)
        return (lax.pmax(going, _FOLDS) if plan.together else going) > 0

    def step(loop: tuple[Array, Array, Array, State, Solved]) -> PyTree:
        t, has_failed, history, states, results = loop
        points = t + jnp.arange(depth, dtype=t.dtype)
        axis = _POINTS if depth > 1 else None
        solved, states = over(lambda t, state: solve(t, history, state), points, states, axis=axis)
        has_failed |= jnp.any(Figures.of(solved.figures).has_failed & (points < count))
        history = jnp.concatenate([history, solved.theta])[-2:]
        results = jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(
                whole, part, t, 0, allow_negative_indices=False
            ),
            results,
            solved,
        )
        return t + depth, has_failed, history, states, results

    offset, stride = fold.response.offset, len(round_.reach)
    theta = (len(offset), len(fold.columns.gain))
    by_rows = offset.shape if solver._keeps_rows else (len(offset), 0)
    shapes = (theta, by_rows, by_rows, (len(Figures._fields),))
    blank = Solved(*(jnp.zeros((stride, *shape), offset.dtype) for shape in shapes))
    history = jnp.zeros((2, *theta), offset.dtype) if starts.history is None else starts.history
    hint = None
    if fold.terms.has_expensive_prox:
        first = fold.at(jax.tree.map(lambda x: x[0], round_.lanes))
        hint = first.hint(jnp.asarray(history[1] if starts.given is None else starts.given[0]))
    states = jax.tree.map(lambda x: jnp.broadcast_to(x, (depth, *x.shape)), (shared, hint))
    loop = (jnp.int32(0), jnp.asarray(False), jnp.asarray(history), states, blank)
    return lax.while_loop(unfinished, step, loop)[-1]


def _extrapolate(terms: Terms, history: Array, reach: Array) -> Theta:
    before, last = history
    theta = last + reach * (last - before)
    # A coefficient that would cross zero, or leave it, is more likely to stay there.
    theta = jnp.where(theta * last > 0, theta, 0)
    return terms.hold(last, theta) if terms.is_chain else theta


def each_lane(
    packed: Packed[tuple[Callable[..., Array], bool]], posed: Posed, lanes: Lane, *per_lane: Numbers
) -> Array:
    """Evaluate `function(problem, …)` for every lane of a round.

    `packed` holds the function, and whether the lanes are taken all at once or in turn.
    """
    function, at_once = packed.unpack()

    def of_fold(g: Array, lanes: Lane, *per_lane: Array) -> Array:
        fold = posed.problem(g)

        def of_lane(lane: Lane, *own: Array) -> Array:
            return function(fold.at(lane), *own)

        return over(of_lane, lanes, *per_lane, axis=_POINTS if at_once else None)

    folds = jnp.arange(len(per_lane[0]))
    return over(of_fold, folds, lanes, *per_lane, axis=_FOLDS if at_once else None)


def over(function: Callable[..., PyTree], *arguments: PyTree, axis: str | None = None) -> PyTree:
    """Map over a leading axis: in lockstep if it is given a name, and otherwise in turn."""
    if axis is not None:
        return jax.vmap(function, axis_name=axis)(*arguments)
    if len(jax.tree.leaves(arguments)[0]) == 1:
        result = function(*jax.tree.map(lambda x: x[0], arguments))
        return jax.tree.map(lambda x: x[None], result)
    return lax.map(lambda each: function(*each), arguments)


compiled_round, compiled_each_lane = Program(solve_round), Program(each_lane)
