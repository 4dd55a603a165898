"""Proximal Newton steps by matrix products.

    θ ← argmin  gᵀd + ½·dᵀ(XᵀHX + damping)d + penalty(θ + d)

Lee, Sun and Saunders (2014), "Proximal Newton-type methods for minimizing composite functions".
"""

import jax.numpy as jnp

from .._losses.base import Scalar
from .._penalties.terms import Theta
from .._problem.problem import Point, Problem
from .driver import Goal, Proposal, Solver
from .gram import ThetaProduct, curvature_product, stored_gram
from .proximal_gradient import Stop, accelerate

_INNER_STEPS = 2000


class ProximalNewton(Solver):
    """Newton's method for any penalty. It suits tall data with correlated columns.

    Each step minimises a quadratic model of the loss plus the penalty, by accelerated gradient
    steps on that model. A step that raises the objective is taken again with more damping.

    Examples:
        >>> data = fl.datasets.simulate_outliers(n_outliers=0)
        >>> fl.fit(data.X, data.y, fl.L1(0.05), solver=fl.ProximalNewton()).coef.round(2)
        array([0.34, 0.32, 0.35, 1.59])
    """

    _max_steps = 500

    def step(self, problem: Problem, point: Point, state: None, goal: Goal) -> Proposal:
        hessian = problem.response.expand(point.eta).hessian
        gram = stored_gram(problem.columns, hessian, len(point.theta))
        product = curvature_product(problem.columns, hessian, gram)

        def damped(direction: Theta) -> Theta:
            return product(direction) + goal.damping * problem.metric[None] * direction

        return Proposal(minimise_model(problem, point, damped, model_goal(point, goal)))


def model_goal(point: Point, goal: Goal, least: float = 1e-3) -> Scalar:
    """The residual at which to stop minimising a model.

    It is a share of the point's own residual. The share shrinks near the optimum, where the model
    is accurate, as in Dembo, Eisenstat and Steihaug (1982).
    """
    forcing = jnp.clip(point.optimality, least, 0.1)
    return point.unit * jnp.maximum(forcing * point.optimality, 0.4 * goal.optimality)


def minimise_model(
    problem: Problem, point: Point, product: ThetaProduct, residual: Scalar
) -> Theta:
    """Minimise the penalty plus the loss's model at `point`, whose Hessian is `product`."""

    of_loss = problem.terms.add_gradient(point.gradient, -point.theta)

    def gradient(theta: Theta) -> Theta:
        return problem.terms.add_gradient(of_loss + product(theta - point.theta), theta)

    return accelerate(gradient, problem, point, Stop(residual, _INNER_STEPS, 100))[0]
