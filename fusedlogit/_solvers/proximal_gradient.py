"""Accelerated proximal gradient descent, on the objective itself or on a quadratic model of it.

    θ ← prox(v − t·∇f(v), t),  v ← θ + k/(k + 3)·(θ − θ_before)

This is FISTA (Beck and Teboulle, 2009) with the gradient restarts of O'Donoghue and Candès (2015).
The step length follows the curvature seen between successive gradients, so each iteration costs one
gradient and the method speeds up where the loss is flat.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from .._losses.base import Scalar
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.problem import Point, Problem, prox_step
from .driver import Goal, Proposal, Solver

_FIRST_STEP = 0.3
_GROWTH = 1.1
_EASY_STEPS = 25


class ProximalGradient(Solver):
    """Accelerated proximal gradient descent (FISTA), for any penalty.

    Each step is β ← prox(β − t·gradient, t), with momentum that restarts, and a length t that
    follows the local curvature. It costs two products with `X` and forms no matrix, so it suits
    wide data and many classes.

    Examples:
        >>> data = fl.datasets.simulate_outliers(n_outliers=0)
        >>> fl.fit(data.X, data.y, fl.L1(0.05), solver=fl.ProximalGradient()).coef.round(2)
        array([0.34, 0.32, 0.35, 1.59])
    """

    _max_steps = 100_000
    _at_once: ClassVar[int] = 1

    def _in_lockstep(self, terms: Terms) -> bool:
        return True

    def step(self, problem: Problem, point: Point, state: None, goal: Goal) -> Proposal:
        residual = 0.8 * goal.optimality * point.unit
        patience = 1000 if problem.columns.precision == jnp.float64 else 50
        if point.theta.dtype != jnp.float64:  # only the objective can confirm a point
            patience += goal.taken
        stop = Stop(residual, goal.steps, patience, cautious=True, at_once=self._at_once)
        theta, steps, hint = accelerate(problem.gradient, problem, point, stop, goal.damping)
        return Proposal(theta, None, jnp.maximum(steps, 1), hint=hint)


class InBursts(ProximalGradient):
    """For an accelerator, where each test of a loop's condition makes the host wait."""

    _at_once = 8


class Stop(NamedTuple):
    """When the iteration ends."""

    residual: Scalar
    steps: ArrayLike
    # Rounding can keep the residual from falling. The iteration gives up once it has run for twice
    # as long as it took to reach its best residual, plus this many steps.
    patience: ArrayLike
    # If set, a run that needs many steps aims for a residual up to four times smaller. Many steps
    # are a sign of poor conditioning, where the same residual hides a larger error.
    cautious: bool = False
    at_once: int = 1  # iterations between two tests of whether to go on


class _Pace(NamedTuple):
    """The iteration's scalars. All are floats, so that they can be stacked in one array."""

    step: Scalar  # the step length
    streak: Scalar  # iterations since the momentum was reset
    taken: Scalar  # iterations so far
    residual: Scalar
    best: Scalar  # the least residual so far
    best_count: Scalar  # the iteration at which that was reached
    going: Scalar  # 1 until this lane has finished, and then 0


class _State(NamedTuple):
    trial: Theta  # where the next gradient is taken
    landed: Theta  # the last output of the prox
    point: Theta  # the last trial that was accepted
    gradient: Theta
    hint: PyTree
    pace: Array  # a stacked `_Pace`: one array compiles and runs faster than seven


def accelerate(
    gradient_at: Callable[[Theta], Theta],
    problem: Problem,
    origin: Point,
    goal: Stop,
    damping: ArrayLike = 0.0,
) -> tuple[Theta, Array, PyTree]:
    """The point reached, the steps, and a hint. A start that meets the goal is kept as it is."""
    terms, metric, inverse = problem.terms, problem.metric[None], 1 / problem.metric
    start = origin.theta

    def unfinished(state: _State) -> Array:
        # Lanes stop together, which spares masking every array at every step.
        return problem.largest_of_lanes(_Pace(*state.pace).going) > 0

    def iterate(state: _State) -> _State:
        old = _Pace(*state.pace)
        new_gradient = gradient_at(state.trial).astype(start.dtype)
        safe = _safe_step(state.trial - state.point, new_gradient - state.gradient, inverse[None])
        first = old.taken == 0
        accepted = (first | (safe > old.step / 4)) & (old.going > 0)
        longer = jnp.minimum(jnp.where(old.taken == 1, 100, _GROWTH) * old.step, 0.9 * safe)
        step = jnp.where(accepted, longer, jnp.fmax(0.9 * safe, old.step / 10))
        step = jnp.where(first | (old.going == 0), old.step, jnp.minimum(step, 1e15))
        point = jnp.where(accepted, state.trial, state.point)
        gradient = jnp.where(accepted, new_gradient, state.gradient)

        landed, hint = terms.hinted_prox(
            point - step * inverse[None] * gradient, step * inverse, state.hint, point
        )
        uphill = jnp.sum(metric * (point - landed) * (landed - state.landed)) > 0
        streak = jnp.where(uphill | ~accepted | first, 0, old.streak + 1)
        trial = landed + streak / (streak + 3) * (landed - state.landed)

        if terms.has_expensive_prox:  # the last step is a free estimate of the residual
            residual = jnp.sqrt(jnp.sum(metric * (landed - point) ** 2)) / step
        else:
            residual = problem.norm(prox_step(terms, problem.metric, point, gradient, hint)[0])
        count = old.taken + old.going
        best_count = jnp.where(residual < old.best, count, old.best_count)
        wanted = goal.residual * (jnp.clip(_EASY_STEPS / count, 0.25, 1) if goal.cautious else 1)
        going = (residual > wanted) & (count <= jnp.asarray(goal.steps, count.dtype))
        going = going & (old.going > 0) & (count < goal.patience + 2 * best_count)
        best = jnp.minimum(residual, old.best)
        pace = _Pace(step, streak, count, residual, best, best_count, going.astype(step.dtype))
        return _State(trial, landed, point, gradient, hint, jnp.stack(pace))

    pace = jnp.array(_Pace(_FIRST_STEP / (1 + damping), 0, 0, jnp.inf, jnp.inf, 0, 1), start.dtype)  # pyright: ignore

    def several(state: _State) -> _State:
        return lax.fori_loop(0, goal.at_once, lambda _, state: iterate(state), state)

    state = _State(start, start, start, start, origin.hint, pace)
    state = lax.while_loop(unfinished, iterate if goal.at_once == 1 else several, state)
    end = _Pace(*state.pace)
    # A last short step gives exact zeros and ties without undoing the accuracy reached.
    step = end.step / 4 * inverse
    final, hint = terms.hinted_prox(state.point - step[None] * state.gradient, step, state.hint)
    steps = end.taken.astype(jnp.int32) - 1
    return jnp.where(steps == 0, start, final), steps, hint


def _safe_step(move: Theta, change: Theta, inverse: Array) -> Scalar:
    """The inverse of the curvature along the last move; NaN or zero if the gradient overflowed."""
    change = jnp.where(move != 0, change, 0 * change)
    change_sq = jnp.sum(inverse * change**2)
    return jnp.where(change_sq == 0, jnp.inf, jnp.abs(jnp.sum(move * change)) / change_sq)
