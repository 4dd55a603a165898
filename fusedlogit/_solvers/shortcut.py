"""Quick methods for a run of neighbouring problems. They promise nothing: the caller checks."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from .._penalties.terms import Terms, Theta
from .accelerate import Goal, accelerate
from .problem import Point, Problem, Scalar

_CLIMB = 0.01

# (problem, start, what earlier problems have taught, tolerance, step limit) -> (theta, memory)
Approach = Callable[[Problem, Theta, Any, Scalar, Any], tuple[Theta, Any]]


@dataclass(frozen=True)
class Shortcut(abc.ABC):
    """A method that may run in float32, and carry what it learns from one problem to the next."""

    max_steps: ClassVar[int]
    # Lanes in lockstep share more than the reading of the columns.
    shares_work: ClassVar[bool] = False

    @abc.abstractmethod
    def begin(self, problem: Problem, start: Theta) -> tuple[Any, Approach]:
        """The first memory and the method, given the first problem of the run."""


class Accelerated(Shortcut):
    """The steps of `ProximalGradient`. They only go downhill, so they stay in their basin."""

    max_steps = 5000

    def begin(self, problem: Problem, start: Theta) -> tuple[Any, Approach]:
        def approach(problem: Problem, start: Theta, _: None, tol: Scalar, limit: Any) -> Any:
            target = first_order_target(problem, problem.evaluate(start), tol)
            goal = Goal(target, limit, patience=50, cautious=True, lanes=problem.lanes)
            found = accelerate(problem.gradient, problem.terms, problem.metric, start, goal)
            return found[0], None

        return None, approach


def first_order_target(problem: Problem, start: Point, tol: Scalar) -> Scalar:
    """The residual at which a method without a Hessian may stop."""
    slots, rows = problem.columns.block.shape
    # Few, collinear columns leave coefficients loose long after the objective has settled.
    return tol * start.unit / jnp.asarray(3 if rows >= 8 * slots else 1, tol.dtype)


def may_climb(problem: Problem, first: Point, old: Theta, new: Theta, gradient: Theta) -> Array:
    """Whether a step might raise a convex objective by much, given the gradient at its end.

    The residual cannot tell: where the loss is flat it stays small, however far a step goes.
    """
    penalty = Terms(problem.terms.proximal)
    most = jnp.sum(gradient * (new - old)) + penalty.value(new) - penalty.value(old)
    return most > _CLIMB * first.unit**2
