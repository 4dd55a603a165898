"""The one derivative rule, which holds whichever solver found the optimum.

The optimum is a fixed point of the prox-gradient map. With `J` the Jacobian of the prox and `H`
the Hessian of the smooth part, both in units of the metric, a change `b` in that map moves the
optimum by `b + J·u`, where `(J − J² + J·H·J)·u = J·(I − H)·b`. That system is symmetric, lives on
the active pattern, and is solved by products alone. Bertrand and others (2022), "Implicit
differentiation for fast hyperparameter selection in non-smooth convex learning".
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool

from .._numerics.krylov import least_norm_solve
from .._penalties.terms import Theta
from .._problem.problem import Problem
from .._solvers.gram import ThetaProduct
from .._xla.settings import jax_settings, uses_x64


class Linearised(NamedTuple):
    """The optimality conditions near a solution, for coefficients multiplied by `root`."""

    root: Theta
    jacobian: ThetaProduct
    hessian: ThetaProduct

    @classmethod
    def at(
        cls, problem: Problem, theta: Theta, hessian: ThetaProduct | None = None
    ) -> "Linearised":
        """`hessian` stands in for that of the loss in η."""
        step, root, eta = 1 / problem.metric, jnp.sqrt(problem.metric)[None], problem.eta(theta)
        columns, terms, response = problem.columns, problem.terms, problem.response
        of_loss = columns.adjoint(response.expand(eta).gradient)
        gradient, of_terms = jax.linearize(lambda x: terms.add_gradient(of_loss, x), theta)
        in_eta = response.exact_hessian(eta) if hessian is None else hessian

        def product(u: Theta) -> Theta:
            d = u / root
            return (columns.adjoint(in_eta(columns.apply(d))) + of_terms(d)) / root

        # The metric is constant within blocks, so it commutes with the Jacobian.
        _, jacobian = jax.linearize(
            lambda v: terms.prox(v, step, theta), theta - step[None] * gradient
        )
        return cls(root, jacobian, product)

    def system(self, u: Theta) -> Theta:
        active = self.jacobian(u)
        return active + self.jacobian(self.hessian(active) - active)


# Solves that system, given the problem, its solution, a tolerance, where `J` is not zero, and the
# right side.
LinearSolver = Callable[[Problem, Theta, ArrayLike, Bool[Array, " m"], Theta], Theta]


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def implicit(
    problem: Problem, theta: Theta, rtol: ArrayLike = 0.0, solver: LinearSolver | None = None
) -> Theta:
    """`theta`, the optimum of `problem`, with the derivatives that being the optimum implies."""
    return theta


@implicit.defjvp
def _implicit_jvp(
    solver: LinearSolver | None,
    primals: tuple[Problem, Theta, Array],
    tangents: tuple[Problem, Theta, Array],
) -> tuple[Theta, Theta]:
    problem, found, rtol = primals

    def prox_gradient_map(problem: Problem) -> Theta:
        step = 1 / problem.metric
        return problem.terms.prox(theta - step[None] * problem.gradient(theta), step, theta)

    def solve(system: ThetaProduct, rhs: Theta) -> Theta:
        if solver is None:
            return least_norm_solve(system, rhs, rtol)
        is_active = (theta != 0) | (local.jacobian(jnp.ones_like(theta)) != 0)
        return solver(problem, theta, rtol, is_active.any(axis=0), rhs)

    with jax_settings(uses_x64()):
        theta = implicit(problem, found, rtol, solver)  # so that it can be differentiated in turn
        local = Linearised.at(problem, theta)
        change = local.root * jax.jvp(prox_gradient_map, (problem,), (tangents[0],))[1]
        rhs = local.jacobian(change - local.hessian(change))
        correction = lax.custom_linear_solve(local.system, rhs, solve, symmetric=True)
        return theta, (change + local.jacobian(correction)) / local.root
