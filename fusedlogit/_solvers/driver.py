"""The one loop that every solver runs in. It owns the step limit, the NaN check and the status."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from .._losses import Loss
from .._parts import Internal
from .._penalties.terms import Terms, Theta
from .problem import Point, Problem, Scalar
from .status import Status

Count = Int[Array, ""]
# (point, the solver's memory, steps left) -> (point, memory, steps taken)
Step = Callable[[Point, Any, Count], tuple[Point, Any, Any]]


class Solver(Internal):
    """A method for minimising the objective. `solver=None` picks one from the problem's shape."""

    _max_steps: ClassVar[int]

    @abc.abstractmethod
    def _begin(self, problem: Problem, start: Theta, tol: Scalar) -> tuple[Point, Any, Step]:
        """The first point, the first memory, and the step.

        What stays fixed belongs in the step's closure: under `vmap`, memory is copied per lane.
        """

    def _check(self, loss: Loss, terms: Terms) -> None:
        """Refuse a loss or a penalty that this method cannot handle."""

    def _in_lockstep(self, terms: Terms) -> bool:
        """Whether lanes should advance together; not if each needs large matrices of its own."""
        return False


class Outcome(NamedTuple):
    point: Point
    steps: Count
    status: Count


def minimise(
    solver: Solver, problem: Problem, start: Theta, tol: Scalar, max_steps: Any
) -> Outcome:
    """Step until the tolerance is met, the limit is reached or the objective is not finite."""

    def unfinished(state: tuple[Point, Any, Count]) -> Array:
        point, _, steps = state
        return (point.optimality > tol) & (steps < max_steps)

    def advance(state: tuple[Point, Any, Count]) -> tuple[Point, Any, Count]:
        point, memory, steps = state
        point, memory, taken = step(point, memory, max_steps - steps)
        return point, memory, (steps + taken).astype(jnp.int32)

    point, memory, step = solver._begin(problem, problem.feasible(start), tol)
    point, _, steps = lax.while_loop(unfinished, advance, (point, memory, jnp.int32(0)))
    return Outcome(point, steps, status_of(point, tol))


def status_of(point: Point, tol: Scalar) -> Count:
    status = jnp.where(point.optimality <= tol, Status.CONVERGED.value, Status.MAX_STEPS.value)
    return jnp.where(jnp.isnan(point.optimality), Status.NOT_FINITE.value, status).astype(jnp.int32)


def either(condition: Array, first: Any, second: Any) -> Any:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
