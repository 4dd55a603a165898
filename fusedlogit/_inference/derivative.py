"""The one derivative rule, which holds whichever solver found the optimum.

The optimum is a fixed point of the prox-gradient map. With `J` the Jacobian of the prox and `H`
the Hessian of the smooth part, both in units of the metric, a change `b` in that map moves the
optimum by `b + J·u`, where `(J − J² + J·H·J)·u = J·(I − H)·b`. That system is symmetric, lives on
the active pattern, and is solved by products alone. Bertrand and others (2022), "Implicit
differentiation for fast hyperparameter selection in non-smooth convex learning".
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .._penalties.terms import Theta
from .._problem.problem import Problem, prox_step
from .._solvers.gram import Product
from .._solvers.krylov import least_norm_solve


class Linearised(NamedTuple):
    """The optimality conditions near a solution, for coefficients multiplied by `root`."""

    root: Theta
    jacobian: Product
    hessian: Product

    @classmethod
    def at(cls, problem: Problem, theta: Theta, hessian: Product | None = None) -> "Linearised":
        """`hessian` stands in for that of the loss and the quadratic terms."""
        step, root = 1 / problem.metric, jnp.sqrt(problem.metric)[None]
        gradient, exact = jax.linearize(problem.gradient, theta)
        product = exact if hessian is None else hessian
        # The metric is constant within blocks, so it commutes with the Jacobian.
        _, jacobian = jax.linearize(
            lambda v: problem.terms.prox(v, step, theta), theta - step[None] * gradient
        )
        return cls(root, jacobian, lambda u: product(u / root) / root)

    def system(self, u: Theta) -> Theta:
        active = self.jacobian(u)
        return active + self.jacobian(self.hessian(active) - active)


@jax.custom_jvp
def implicit(problem: Problem, theta: Theta) -> Theta:
    """`theta`, the optimum of `problem`, with the derivatives that being the optimum implies."""
    return theta


@implicit.defjvp
def _implicit_jvp(
    primals: tuple[Problem, Theta], tangents: tuple[Problem, Theta]
) -> tuple[Theta, Theta]:
    problem, found = primals
    theta = implicit(problem, found)  # so that the rule can be differentiated in turn

    def prox_gradient_map(problem: Problem) -> Theta:
        return prox_step(problem.terms, problem.metric, theta, problem.gradient(theta), theta)

    local = Linearised.at(problem, theta)
    change = local.root * jax.jvp(prox_gradient_map, (problem,), (tangents[0],))[1]
    rhs = local.jacobian(change - local.hessian(change))
    correction = lax.custom_linear_solve(local.system, rhs, least_norm_solve, symmetric=True)
    return theta, (change + local.jacobian(correction)) / local.root
