"""Anderson acceleration of the prox-gradient map, with a memory that outlasts the problem.

The memory holds recent moves and the changes that they made in the loss's gradient. Those do not
depend on the strengths or on which features are active, so they serve the next grid point too. Each
step passes them through the Jacobian of the prox as it is now, and takes the combination that
leaves the shortest prox-gradient step.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._penalties.terms import Theta
from .columns import dot, dot_rows
from .dense import eliminate
from .driver import either
from .problem import Problem, Scalar, residual_norm
from .shortcut import Approach, Shortcut, first_order_target, may_climb

_FIRST_STEP = 0.3
_GROWTH = 1.5
_EASY_STEPS = 25
# A step that multiplies the residual by more than this is taken back.
_SETBACK = 2.0
_RIDGE = 1e-5


class _Memory(NamedTuple):
    pairs: Float[Array, "size 2 K m"]  # unit moves, and the changes in the loss's gradient
    stored: Scalar  # how many pairs, ever
    step: Scalar


class _Pace(NamedTuple):
    stored: Scalar
    step: Scalar
    trust: Scalar  # the share of the extrapolation that is taken
    residual: Scalar
    taken: Scalar


class _State(NamedTuple):
    point: Theta
    gradient: Theta
    pairs: Array
    pace: Array  # a stacked `_Pace`


@dataclass(frozen=True)
class Multisecant(Shortcut):
    """For convex problems with a cheap prox. It needs a third of the gradients that FISTA does."""

    size: int

    max_steps = 300

    def begin(self, problem: Problem, start: Theta) -> tuple[Any, Approach]:
        pairs = jnp.zeros((self.size, 2, *start.shape), start.dtype)
        return _Memory(pairs, *jnp.array([0, _FIRST_STEP], start.dtype)), _approach


def _approach(
    problem: Problem, start: Theta, memory: _Memory, tol: Scalar, limit: Any
) -> tuple[Theta, _Memory]:
    terms, metric = problem.terms, problem.metric
    first = problem.evaluate(start)
    target = first_order_target(problem, first, tol)

    def unfinished(state: _State) -> Array:
        pace = _Pace(*state.pace)
        # Slow progress shows poor conditioning, where the same residual is a larger error.
        wanted = target * jnp.clip(_EASY_STEPS / pace.taken, 0.25, 1)
        going = (pace.residual > wanted) & (pace.taken < limit)
        return problem.across_lanes(lax.pmax, going.astype(jnp.int32)) > 0

    def iterate(state: _State) -> _State:
        old = _Pace(*state.pace)
        trial = _extrapolate(problem, state, old)
        gradient = problem.gradient(trial)
        residual = residual_norm(terms, metric, trial, gradient, trial)
        accepted = residual < _SETBACK * old.residual
        accepted &= ~may_climb(problem, first, state.point, trial, gradient)

        move, change = trial - state.point, gradient - state.gradient
        length = jnp.sqrt(jnp.sum(metric * move**2))
        safe = jnp.sum(move * change) / jnp.sum(jnp.where(move != 0, change**2 / metric, 0))
        is_sound = (safe > 0) & (safe < jnp.inf)
        pair = jnp.stack([move, terms.add_gradient(change, -move)]) / length
        place = old.stored.astype(jnp.int32) % len(state.pairs)
        pairs = lax.dynamic_update_index_in_dim(state.pairs, jnp.where(is_sound, pair, 0), place, 0)

        step = jnp.where(is_sound, jnp.clip(safe, old.step / 10, _GROWTH * old.step), old.step)
        step = jnp.where(accepted | is_sound, step, old.step / 10)
        trust = jnp.where(accepted, 1, old.trust / 3)
        pace = _Pace(
            old.stored + 1, step, trust, jnp.where(accepted, residual, old.residual), old.taken + 1
        )
        point, gradient = either(accepted, (trial, gradient), state[:2])
        return _State(point, gradient, pairs, jnp.stack(pace))

    one = jnp.ones_like(tol)
    pace = _Pace(memory.stored, memory.step, one, first.optimality * first.unit, 0 * one)
    state = _State(start, first.gradient, memory.pairs, jnp.stack(pace))
    state = lax.while_loop(unfinished, iterate, state)
    end = _Pace(*state.pace)
    # A last short step gives exact zeros and ties without undoing the accuracy reached.
    step = jnp.minimum(end.step, 1) / 4 / metric
    final = terms.prox(state.point - step * state.gradient, step, state.point)
    return jnp.where(end.taken == 0, start, final), _Memory(state.pairs, end.stored, end.step)


def _extrapolate(problem: Problem, state: _State, pace: _Pace) -> Theta:
    terms, step, root = problem.terms, pace.step / problem.metric, jnp.sqrt(problem.metric)
    moves, changes = state.pairs[:, 0], state.pairs[:, 1]
    # How the prox's argument, and then the prox-gradient step, would change with each move.
    pushes = moves - step * jax.vmap(terms.add_gradient)(changes, moves)
    argument = state.point - step * state.gradient
    landed, jacobian = jax.linearize(lambda v: terms.prox(v, step, state.point), argument)
    effects = root * (moves - jax.vmap(jacobian)(pushes))
    gap = root * (state.point - landed)

    def best_shift(effects: Array, pushes: Array, gap: Theta) -> Theta:
        effects, pushes = (rows.reshape(len(moves), -1) for rows in (effects, pushes))
        system = jnp.column_stack([dot_rows(effects, effects), dot(effects, gap.ravel())])
        return dot(_least_squares(system), pushes).reshape(gap.shape)

    # The branch also keeps XLA from fusing the reshapes into the arithmetic, which unvectorises it.
    shift = lax.cond(pace.stored > 0, best_shift, lambda *_: 0 * gap, effects, pushes, gap)
    return terms.prox(argument - pace.trust * shift, step, state.point)


def _least_squares(system: Float[Array, "size size+1"]) -> Float[Array, " size"]:
    """Solve normal equations, whose right side is the last column, with a slight ridge."""
    diagonal = np.eye(*system.shape, dtype=bool)
    ridged = system * (1 + _RIDGE) + jnp.finfo(system).tiny ** 0.5
    return eliminate(jnp.where(diagonal, ridged, system))[:, 0]
