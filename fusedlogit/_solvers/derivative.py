"""The one derivative rule, which holds whichever solver found the optimum.

The optimum is a fixed point of the prox-gradient map. With `J` the Jacobian of the prox and `H`
the Hessian of the smooth part, both in units of the metric, a change `b` in that map moves the
optimum by `b + J·u`, where `(J − J² + J·H·J)·u = J·(I − H)·b`. That system is symmetric, lives on
the active pattern, and is solved by products alone.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .._penalties.terms import Theta
from .gram import Product
from .krylov import least_norm_solve
from .problem import Problem


class Linearised(NamedTuple):
    """The optimality conditions near a solution, for coefficients multiplied by `root`."""

    root: Any
    jacobian: Product
    hessian: Product

    @classmethod
    def at(cls, problem: Problem, theta: Theta, hessian: Product | None = None) -> "Linearised":
        """`hessian` stands in for that of the loss and the quadratic terms."""
        step, root = 1 / problem.metric, jnp.sqrt(problem.metric)
        gradient, exact = jax.linearize(problem.gradient, theta)
        product = exact if hessian is None else hessian
        # The metric is constant within blocks, so it commutes with the Jacobian.
        _, jacobian = jax.linearize(
            lambda v: problem.terms.prox(v, step, theta), theta - step * gradient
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
def _implicit_jvp(primals: tuple[Problem, Theta], tangents: tuple[Any, Any]) -> tuple[Theta, Theta]:
    problem, found = primals
    theta = implicit(problem, found)  # so that the rule can be differentiated in turn

    def prox_gradient_map(problem: Problem) -> Theta:
        step = 1 / problem.metric
        return problem.terms.prox(theta - step * problem.gradient(theta), step, theta)

    local = Linearised.at(problem, theta)
    change = local.root * jax.jvp(prox_gradient_map, (problem,), (tangents[0],))[1]
    rhs = local.jacobian(change - local.hessian(change))
    correction = lax.custom_linear_solve(local.system, rhs, least_norm_solve, symmetric=True)
    return theta, (change + local.jacobian(correction)) / local.root
