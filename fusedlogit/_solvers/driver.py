"""The one loop that every solver runs in. A solver proposes, and the driver judges: it alone owns
the step limit, the stopping rule and the status.

A small prox-gradient residual `r` does not bound the error in the objective, which is `r²/σ` along
a direction of curvature σ. So a point within the tolerance is *confirmed*: the solver goes on until
the residual has fallen at least thirty times further, or it has taken an exact Newton step. What
the objective gains meanwhile estimates the Newton decrement, and the point stands if that is small.

float32 cannot show so small a residual. There a point that came quickly is taken on trust, since a
flat direction would have slowed the solver. Any other stands if as many steps again gain little.
"""

import abc
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int, PyTree

from .._errors import InputError
from .._losses import Loss
from .._losses.base import Scalar
from .._parts import either
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.problem import Point, Problem
from .._xla.kernel import inside_kernel
from .status import Status

Count = Int[Array, ""]
Flag = Bool[Array, ""]
State = PyTree

_NUMBERS = (int, float, np.integer, np.floating)
# To confirm a point, its residual must fall by at least this factor.
_FURTHER = 30
# In float32, a point that took more steps than this has to be confirmed. Past the second
# number the problem is so flat that rounding swallows the steps, and nothing can confirm it.
_QUICK, _HOPELESS = 200, 10_000
_PATIENCE = 12
_MOST_DAMPING = 1e20


class Goal(NamedTuple):
    """What the driver asks of a step."""

    optimality: Scalar  # there is no need to go below this
    steps: Count  # how many are left
    taken: Count  # and how many came before
    rejected: Flag  # the last proposal raised the objective, and was dropped
    damping: Scalar  # Levenberg's: it rises tenfold with each rejection, and falls with success


class Proposal(NamedTuple):
    theta: Theta
    state: State = None
    steps: ArrayLike = 1
    # True if `theta` minimises the exact quadratic model. What the objective gains is then the
    # Newton decrement, which measures the distance to the optimum.
    is_exact: ArrayLike = False
    hint: PyTree = None  # a warm start for an iterative prox at `theta`, if the solver has one


class Solver(eqx.Module):
    """The base class of methods that minimise the objective. Subclass it for your own.

    `solver=None` picks a method from the problem's shape, and is seldom beaten. A subclass needs
    `step`, and `init` if it keeps a state. It only proposes points: the stopping rule, paths and
    derivatives are the same for all solvers. Its fields must be hashable.

    Examples:
        >>> class Ista(fl.Solver):
        ...     def step(self, problem, point, state, goal):
        ...         step = 0.2 / (1 + goal.damping) / problem.metric
        ...         return problem.prox(point.theta - step * point.gradient, step), state
        >>> data = fl.datasets.simulate_outliers(n_outliers=0)
        >>> fl.fit(data.X, data.y, fl.L1(0.05), solver=Ista()).coef.round(2)
        array([0.34, 0.32, 0.35, 1.59])
    """

    _max_steps: ClassVar[int] = 10_000
    # Its state is made once for a round of neighbouring problems, and handed from each to the next.
    _carries_state: ClassVar[bool] = False
    # Nothing but an exact Newton step confirms a point.
    _is_exact: ClassVar[bool] = False

    def init(self, problem: Problem, theta: Theta) -> State:
        """The state before the first step from `theta`."""
        return None

    @abc.abstractmethod
    def step(self, problem: Problem, point: Point, state: State, goal: Goal) -> tuple[PyTree, ...]:
        """`(theta, state)`: a better point than `point.theta`, and the next state."""

    def _check(self, loss: Loss, terms: Terms) -> None:
        """Refuse a loss or a penalty that this method cannot handle."""

    @property
    def _keeps_rows(self) -> bool:
        """False if its points go without `eta` and `residual`, which for many lanes of tall data
        take longer to copy than to compute."""
        return True

    def _in_lockstep(self, terms: Terms) -> bool:
        """Whether lanes may advance together; not if each needs large matrices of its own."""
        return False


def check_settings(
    solver: object, tol: object, max_steps: object, loss: Loss, terms: Terms
) -> None:
    """Refuse a solver, tolerance or step limit that cannot work. Traced values pass."""
    if solver is not None:
        if not isinstance(solver, Solver):
            raise InputError(f"solver must be None or a solver like fl.Newton(), not {solver!r}.")
        if any(map(eqx.is_array, jax.tree.leaves(solver))):
            raise InputError("A solver's fields must be plain numbers or text, not arrays.")
        solver._check(loss, terms)
    if isinstance(tol, str) or (isinstance(tol, _NUMBERS) and not 0 <= tol < np.inf):
        raise InputError(f"tol must be a finite number that is not negative, not {tol!r}.")
    if isinstance(max_steps, str) or (
        isinstance(max_steps, _NUMBERS) and not (1 <= max_steps < 2**31 and max_steps % 1 == 0)
    ):
        raise InputError(f"max_steps must be a whole number of at least 1, not {max_steps!r}.")


class Outcome(NamedTuple):
    point: Point
    state: State
    steps: Count
    status: Count
    was_misled: Flag  # a point within the tolerance was found to be far from the optimum


class _Progress(NamedTuple):
    steps: Count
    damping: Scalar
    rejected: Flag
    best: Scalar  # the least optimality so far
    # The number of recent steps that lowered neither the objective nor the residual. Useful steps
    # count against it, so a long run earns more patience. Past `_PATIENCE` the solver has stalled.
    idle: Count
    # Set when a point is first within the tolerance: the smaller optimality that will confirm that
    # point, and the objective there, from which the gain is measured. Both are infinite before.
    mark: tuple[Scalar, Scalar]
    is_done: Flag
    was_misled: Flag
    has_escaped: Flag  # the coefficients are running off to infinity


_Loop = tuple[Point, _Progress, Proposal]


def minimise(
    solver: Solver,
    problem: Problem,
    start: Theta,
    state: State,
    tol: Scalar,
    max_steps: Count,
    confirm: ArrayLike = True,
    hint: PyTree = None,
) -> Outcome:
    """Step until the tolerance is met, the limit is reached, or no progress can be made."""
    certain = 0.0 if solver._is_exact else _least_residual(problem)
    # While a point is being confirmed, the objective may fall by this share of its size. That is at
    # most a fifth of the promised accuracy. A larger fall shows that the residual was misleading.
    allowance = jnp.maximum(jnp.maximum(tol / 150, 200 * tol**2), 1e-10)
    is_single = start.dtype != jnp.float64

    def kept(point: Point) -> Point:
        none = jnp.zeros((len(start), 0), start.dtype)
        return point if solver._keeps_rows else point._replace(eta=none, residual=none)

    def judge(point: Point, old: _Progress, proposal: Proposal) -> _Loop:
        candidate = problem.evaluate(proposal.theta, proposal.hint)
        steps = jnp.maximum(old.steps, 0) + proposal.steps

        def accept() -> tuple[Point, _Progress]:
            optimality, objective = candidate.optimality, candidate.objective
            rounding, gain = problem.rounding(objective), point.objective - objective
            allowed = allowance * problem.size(objective) + rounding
            is_within, is_confirming = optimality <= tol, old.mark[0] <= tol
            # Along a flat direction the error is the residual times the distance to the optimum.
            # Large coefficients may have far to go, so they need a still smaller residual.
            reach = _FURTHER * allowed / (candidate.unit * problem.norm(candidate.theta))
            further = jnp.where(is_within, jnp.fmin(optimality / _FURTHER, reach), jnp.inf)
            was_misled = is_confirming & (old.mark[1] - objective > allowed)
            goes_on = is_confirming & ~was_misled
            is_shown = (proposal.is_exact & (gain <= allowed)) | (optimality < certain)
            if not solver._is_exact:
                is_shown |= goes_on & (optimality <= old.mark[0])
            if is_single:
                # An accelerated method needs about 1/√σ steps, so this limits the error r²/σ.
                is_bounded = optimality * steps <= jnp.maximum(500 * tol, 1e-2)
                is_shown = (is_shown | goes_on | (steps <= _QUICK)) & is_bounded
                is_shown &= steps < _HOPELESS
            else:
                is_shown |= ~jnp.asarray(confirm)
            achieved = (optimality < old.best) | (gain > rounding)
            return kept(candidate), _Progress(
                steps,
                old.damping / 10,
                jnp.asarray(False),
                jnp.minimum(optimality, old.best),
                jnp.where(achieved, jnp.minimum(old.idle, 0) - 1, old.idle + 1),
                either(goes_on, old.mark, (further, objective)),
                is_within & is_shown,
                old.was_misled | was_misled,
                jnp.asarray(problem.escapes(candidate)),
            )

        def reject() -> tuple[Point, _Progress]:
            damping = jnp.maximum(10 * old.damping, 1e-3)
            return point, old._replace(steps=steps, damping=damping, rejected=jnp.asarray(True))

        # Unlike selects, a branch keeps XLA from compiling each test again for every field.
        accepted = problem.improves(candidate, point) | (old.steps < 0)
        return *lax.cond(accepted, accept, reject), proposal

    def has_stalled(progress: _Progress) -> Flag:
        is_stuck = (progress.idle > _PATIENCE) | (progress.damping > _MOST_DAMPING)
        return is_stuck | (progress.steps >= _HOPELESS) if is_single else is_stuck

    def unfinished(loop: _Loop) -> Flag:
        point, progress, _ = loop
        going = ~progress.is_done & ~has_stalled(progress) & (progress.steps < max_steps)
        return going & ~progress.has_escaped & ~jnp.isnan(point.optimality)

    def propose(loop: _Loop, is_needed: Flag) -> Proposal:
        point, progress, last = loop
        further = jnp.maximum(progress.mark[0], certain)
        wanted = jnp.where(is_needed, jnp.minimum(tol, further), jnp.inf)
        left = max_steps - progress.steps
        if is_single:
            is_confirming = progress.mark[0] <= tol
            left = jnp.minimum(left, jnp.where(is_confirming, progress.steps, _HOPELESS))
        goal = Goal(wanted, left, progress.steps, progress.rejected, progress.damping)
        return _typed(Proposal(*solver.step(problem, point, last.state, goal)), point)

    def advance(old: _Loop) -> _Loop:
        """The start counts as a proposal, so that `judge` is compiled only once."""
        point, progress, last = loop = judge(*old)
        # Under `vmap`, lanes that had finished come through here too.
        is_needed = unfinished(old) & unfinished(loop)
        return point, progress, _when(is_needed, lambda: propose(loop, is_needed), last)

    point, progress, last = _unevaluated(problem, problem.feasible(start), state, hint)
    point, progress, last = lax.while_loop(unfinished, advance, (kept(point), progress, last))
    failure = jnp.where(has_stalled(progress), Status.STALLED.value, Status.MAX_STEPS.value)
    status = jnp.where(progress.is_done, Status.CONVERGED.value, failure)
    status = jnp.where(jnp.isnan(point.optimality), Status.NOT_FINITE.value, status)
    # Rounding the columns to float32 moves η in proportion to the coefficients. If that could
    # matter, the fit counts as stalled, and the engine solves it again in float64.
    blur = float(jnp.finfo(problem.columns.store.dtype).eps) * problem.norm(point.theta)
    is_blurred = (blur**2 > allowance * problem.size(point.objective) / 1e3) & progress.is_done
    status = jnp.where(is_blurred & _is_mixed(problem), Status.STALLED.value, status)
    status = jnp.where(progress.has_escaped, Status.SEPARATED.value, status)
    return Outcome(point, last.state, progress.steps, status.astype(jnp.int32), progress.was_misled)


def _when(is_needed: Flag, compute: Callable[[], Proposal], otherwise: Proposal) -> Proposal:
    """Under `vmap` a branch always runs, but a loop of one trip runs only if some lane needs it."""
    if inside_kernel():
        return lax.cond(is_needed, compute, lambda: otherwise)
    loop = (is_needed, otherwise)
    return lax.while_loop(lambda loop: loop[0], lambda loop: (~loop[0], compute()), loop)[1]


def _is_mixed(problem: Problem) -> bool:
    return problem.columns.store.dtype != problem.metric.dtype


def _least_residual(problem: Problem) -> float:
    """A residual below this needs no confirming.

    In float64 it leaves a negligible error even far from the optimum. With float32 columns it is
    the smallest that their precision can show.
    """
    if not _is_mixed(problem):
        return 3e-10
    return 1e-7 if problem.columns.precision == jnp.float64 else 1.5e-6


def _typed(proposal: Proposal, point: Point) -> Proposal:
    steps, is_exact = jnp.asarray(proposal.steps, jnp.int32), jnp.asarray(proposal.is_exact)
    hint = point.hint if proposal.hint is None else proposal.hint
    return proposal._replace(steps=steps, is_exact=is_exact, hint=hint)


def _unevaluated(problem: Problem, start: Theta, state: State, hint: PyTree) -> _Loop:
    """The start, as a proposal that cannot be rejected."""
    unknown, eta = jnp.asarray(jnp.inf, start.dtype), jnp.zeros_like(problem.response.offset)
    no, zero = jnp.asarray(False), jnp.zeros_like(unknown)
    hint = problem.hint(start) if hint is None else hint
    point = Point(start, eta, eta, start, start, unknown, unknown, unknown, unknown, hint)
    mark = (unknown, unknown)
    progress = _Progress(jnp.int32(-1), zero, no, unknown, jnp.int32(0), mark, no, no, no)
    return point, progress, _typed(Proposal(start, state, 0), point)
