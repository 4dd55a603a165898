"""The pure layer: `solve` and `lambda_max`."""

import functools
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from .._data.start import checked_start
from .._data.types import Init
from .._engine.strategy import SINGLE_TOL, product_solver
from .._errors import InputError
from .._grid import Grid
from .._inference.derivative import implicit
from .._inference.separation import with_separation
from .._inference.threshold import INFINITE, Ray, selecting_position, threshold
from .._losses import Logistic, Loss
from .._losses.base import Scalar, Target
from .._matrices.design import evenly_spaced
from .._parts import Numbers, Packed, is_traced, namespace
from .._penalties import Penalty
from .._penalties.base import check_penalty, lower, lower_fixed
from .._penalties.terms import Terms, Theta
from .._problem.problem import Lane, Problem, Restricted
from .._problem.robust_start import PILOT_TOL, ROWS_FOR_CENTRE, central_weights, squared_distances
from .._runtime.compiling import Program
from .._solvers.driver import Outcome, Solver, check_settings, minimise
from .._solvers.status import Status
from .inputs import Inputs, Posed, checked_inputs, pose

Result = TypeVar("Result")

_LOGISTIC = Logistic()
_DOUBLE_TOL = 1e-10


class Solution(eqx.Module):
    """What `solve` returns: a pytree of arrays.

    `loss` is the mean loss and `objective` adds the penalty. `optimality` is the length of the
    prox-gradient residual over all features, in units in which its square is about the error in
    the objective. `converged` says that it is within `tol`, at a finite optimum.
    """

    coef: Float[Array, "p *K"]
    intercept: Float[Array, "*K"]
    loss: Float[Array, ""]
    objective: Float[Array, ""]
    optimality: Float[Array, ""]
    steps: Int[Array, ""]
    status: Int[Array, ""]
    converged: Bool[Array, ""]


class _Method(NamedTuple):
    solver: Solver
    tol: float
    max_steps: int


def solve(
    X: ArrayLike,
    y: Target,
    penalty: Penalty | None = None,
    *,
    loss: Loss = _LOGISTIC,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    intercept: bool = True,
    solver: Solver | None = None,
    init: Init = None,
    tol: float | None = None,
    max_steps: int | None = None,
) -> Solution:
    """Minimise `loss(X @ coef + intercept + offset, y, weights) + penalty(coef)`.

    This is a pure function of dense arrays: it works under `jit`, `vmap`, `grad`, `jvp` and
    `hessian`, with respect to every float input. It does not standardize or read labels: `y` is
    0/1, one-hot, numeric or a `Surv`. It never warns, so check `status` or `converged`; the
    derivatives of an unconverged fit are those of no optimum.

    `init` is an earlier result or `(coef, intercept)`. `tol` defaults to 1e-10 in float64 and 2e-5
    in float32.
    """
    inputs, layout = checked_inputs(X, y, loss, weights, offset, intercept)
    terms = lower_fixed(penalty, layout, "solve")
    check_settings(solver, tol, max_steps, loss, terms)
    method = _method(inputs, terms, solver, tol, max_steps)
    return _run(_solve, inputs, terms, checked_start(init, layout.coef_shape), method)


def lambda_max(
    X: ArrayLike,
    y: Target,
    penalty: Penalty,
    *,
    loss: Loss = _LOGISTIC,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    intercept: bool = True,
) -> Float[Array, ""]:
    """The smallest strength of the term that selects at which it selects nothing.

    That term's own strength is ignored. Other terms keep theirs, or count as zero if they have
    none. Like `solve`, this is pure and does not standardize.
    """
    inputs, layout = checked_inputs(X, y, loss, weights, offset, intercept)
    check_penalty(penalty)
    position = selecting_position(penalty)
    if any(isinstance(t._axes().get("l1_ratio", 0), Grid) for t in penalty._terms):
        raise InputError("lambda_max needs one number as l1_ratio, not a Grid.")
    terms = lower(penalty, layout)
    ray = Ray.of(penalty, position, terms, namespace(penalty))
    if not is_traced(ray) and not np.any(np.asarray(ray.slope)):
        raise InputError(f"lambda_max needs a term that selects, and {penalty!r} is only a ridge.")
    return _run(_lambda_max, inputs, terms, ray, _method(inputs, terms, None, None, None))


def _run(program: Program[..., Result], *arguments: PyTree) -> Result:
    arguments = jax.tree.map(lambda x: x if eqx.is_array(x) else np.asarray(x), arguments)
    return program.traced(*arguments) if is_traced(arguments) else program(*arguments)


def _method(
    inputs: Inputs, terms: Terms, solver: Solver | None, tol: float | None, max_steps: int | None
) -> _Method:
    rows, features = inputs.X.shape
    solver = solver or product_solver(terms, rows, features + 1, len(inputs.offset))
    if tol is None:
        tol = _DOUBLE_TOL if inputs.X.dtype == np.float64 else SINGLE_TOL
    return _Method(solver, tol, solver._max_steps if max_steps is None else max_steps)


def _problem(posed: Posed) -> Problem:
    strengths = jnp.array([term.strength for term in posed.model.terms.weighted], posed.null.dtype)
    return Restricted.of(posed.model, posed.fold, posed.store, None).problem(Lane(strengths, {}))


def _find(problem: Problem, start: Theta, method: _Method) -> Outcome:
    problem, start, tol = lax.stop_gradient((problem, start, method.tol))
    limit = jnp.asarray(method.max_steps, jnp.int32)
    state = method.solver.init(problem, start)
    return minimise(method.solver, problem, start, state, jnp.asarray(tol, start.dtype), limit)


def _pilot_start(problem: Problem, start: Theta, pilot: Loss) -> Theta:
    problem = lax.stop_gradient(problem)
    response, block = problem.response, problem.columns.store.values
    sample = evenly_spaced(np.arange(block.shape[1]), ROWS_FOR_CENTRE)
    distances = squared_distances(block[:-1], sample, response.weights)
    weights = central_weights(distances, response.y, response.weights)
    central = eqx.tree_at(
        lambda p: (p.response.packed_loss, p.response.weights), problem, (Packed.of(pilot), weights)
    )
    solver = product_solver(problem.terms, block.shape[1], len(block), len(start))
    return _find(central, start, _Method(solver, PILOT_TOL, solver._max_steps)).point.theta


@Program
def _solve(
    inputs: Inputs, terms: Terms, init: tuple[Numbers, Numbers] | None, method: _Method
) -> Solution:
    posed = pose(inputs, terms)
    problem, start = _problem(posed), posed.null if init is None else posed.to_theta(*init)
    if init is None and (pilot := problem.response.loss._pilot()) is not None:
        start = _pilot_start(problem, start, pilot)
    point, _, steps, status, _ = _find(problem, start, method)
    status = with_separation(lax.stop_gradient(problem), point, status)
    theta = implicit(problem, point.theta)
    loss = problem.response.expand(problem.eta(theta)).value
    coef, intercept = posed.from_theta(theta, inputs.X.shape[1])
    objective = loss + problem.terms.value(theta)
    converged = status == Status.CONVERGED.value
    return Solution(coef, intercept, loss, objective, point.optimality, steps, status, converged)


@Program
def _lambda_max(inputs: Inputs, terms: Terms, ray: Ray, method: _Method) -> Scalar:
    ray = jax.tree.map(functools.partial(jnp.asarray, dtype=inputs.X.dtype), ray)
    posed = pose(inputs, terms.with_strengths(ray.at(INFINITE)))
    problem = _problem(posed)
    point, _, _, status, _ = _find(problem, posed.null, method)
    theta = implicit(problem, point.theta)
    gradient = problem.columns.adjoint(problem.response.expand(problem.eta(theta)).gradient)
    found = jnp.where(jnp.any(ray.slope), threshold(problem.terms, ray, theta, gradient), jnp.inf)
    return jnp.where(status == Status.CONVERGED.value, found, jnp.nan)
