"""`solve`, `solve_path` and `lambda_max`."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PyTree

from .._data.start import checked_start
from .._data.types import Init
from .._engine.axes import Axis, at_largest, axis_sizes, find_axes
from .._engine.grid_ends import OpenAxis
from .._engine.lanes import over
from .._engine.schedule import lanes_at
from .._engine.strategy import SOLVE_TOL, default_tol, refuse_too_many_fits
from .._errors import InputError, checked_count
from .._grid import Grid
from .._inference.threshold import Ray, selecting_position
from .._losses import Logistic, Loss, Surv
from .._losses.base import Scalar
from .._parts import Numbers, cast_floats, is_traced, namespace
from .._penalties import Penalty
from .._penalties.arguments import Layout
from .._penalties.base import check_penalty, lower, refuse_axes, refuse_learned
from .._penalties.summed import Terms
from .._penalties.terms import Theta
from .._problem.problem import Lane
from .._runtime.compiling import Program
from .._solvers import Solver, Status
from .._solvers.driver import check_settings
from .._xla.settings import jax_settings, uses_x64
from .._xla.tracing import varying_like
from .finding import Method, StaticOptions, differentiable, find, is_built_in
from .grids import AutomaticGrid, largest_strength
from .inputs import Inputs, PureMatrix, check_loss, checked_inputs, has_invalid_response
from .posing import pose
from .solution import Solution

Returned = TypeVar("Returned")

_LOGISTIC = Logistic()
_FAILURES = {
    Status.MAX_STEPS: "A fit did not converge within max_steps.",
    Status.SEPARATED: "A fit has no finite optimum: its data are separated. Add a penalty.",
    Status.NOT_FINITE: "A fit met a NaN, an infinity, or a negative weight or strength.",
    Status.STALLED: "A fit stalled before it met tol. Standardize, use float64, or raise tol.",
    Status.MAX_ACTIVE: "A fit needs more features than max_active.",
    Status.INVALID_RESPONSE: "y has values that the loss cannot take. Labels and events count "
    "from 0, a row of class shares sums to 1, counts are not negative, and a gamma response is "
    "positive.",
}


def solve(
    X: PureMatrix,
    y: ArrayLike | Surv,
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
    standardize: bool = False,
    throw: bool = False,
) -> Solution:
    """Fit one model, as a pure JAX function.

    It minimises

        loss(X @ coef + intercept + offset, y, weights) + penalty(coef)

    and works under `jit`, `vmap`, `grad`, `jvp` and `hessian`, with respect to every float input.
    Derivatives come from the optimality conditions, and not from unrolling the solver. It never
    warns, so check `converged` or set `throw`: the derivatives of an unconverged fit mean nothing.
    It computes in float32 unless you enable x64.

    Args:
        X (array, BCOO or Matrix): The features, with a row for each sample.
        y: The response: 0/1, one-hot rows, numbers, a `Surv`, or the labels 0 to K − 1 if the loss
            has `n_classes=K`.
        penalty: A penalty, or a sum of them, with a number for each strength. Strengths and weights
            may be traced.
        loss: The loss. It does not follow from `y` here.
        weights: A weight for each row. Zeros leave rows out, so a fold is a vector of weights.
        offset: A known part of the linear predictor.
        intercept: Whether to fit an intercept. It is never penalized.
        solver: The method. By default it is chosen from the problem's shape.
        init (Solution or tuple): An earlier result, or `(coef, intercept)`, to start from.
        tol: The largest `optimality` that counts as converged. The default is 1e-10 in float64, and
            2e-5 in float32.
        max_steps: The most steps that the solver may take.
        standardize: Whether the penalty sees columns scaled to unit variance under `weights`.
        throw: Whether to raise an error, when the program runs, if the fit or its derivative fails.

    Returns:
        The coefficients and how the solver ended, as a pytree of arrays.

    Examples:
        How fast the last coefficient shrinks as the lasso gets stronger:

        >>> import jax
        >>> data = fl.datasets.simulate_outliers(n_outliers=0)
        >>> def last(strength):
        ...     return fl.solve(data.X, data.y, fl.L1(strength), throw=True).coef[-1]
        >>> print(f"{last(0.02):.2f}, with the slope {jax.grad(last)(0.02):.1f}")
        1.69, with the slope -20.7
    """
    with jax_settings(uses_x64()):
        _refuse_grids(penalty, loss)
        inputs, layout = checked_inputs(X, y, loss, weights, offset, intercept, standardize)
        if tol is None and inputs.weights.dtype == np.float64:
            tol = SOLVE_TOL
        choices = StaticOptions(solver, throw=bool(throw))
        return _fit(inputs, layout, penalty, None, init, choices, tol, max_steps)


def solve_path(
    X: PureMatrix,
    y: ArrayLike | Surv,
    penalty: Penalty | None,
    *,
    max_active: int | None = None,
    loss: Loss = _LOGISTIC,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    intercept: bool = True,
    solver: Solver | None = None,
    init: Init = None,
    tol: float | None = None,
    max_steps: int | None = None,
    standardize: bool = False,
    throw: bool = False,
) -> Solution:
    """Fit a model at every value of one `Grid`, as a pure JAX function.

    It is like `solve`, but each fit starts from its neighbour, and on wide data it reads only the
    features that may be selected.

    Args:
        X (array, BCOO or Matrix): The features, with a row for each sample.
        y: The response, as for `solve`.
        penalty: A penalty, or a sum of them. It and the loss have one `Grid` between them.
            `Grid(values)` may be traced, and `Grid(size)` is worked out from the data, as by
            `path`.
        max_active: The most features that a fit may select, which makes the program smaller. A
            point with more has the status `MAX_ACTIVE`, and so may those after it.
        loss: The loss, as for `solve`.
        weights: A weight for each row.
        offset: A known part of the linear predictor.
        intercept: Whether to fit an intercept.
        solver: The method. By default it is chosen from the problem's shape.
        init (Solution or tuple): Where the first fit starts.
        tol: The largest `optimality` that counts as converged. The default is that of `path`.
        max_steps: The most steps that the solver may take for one fit.
        standardize: Whether the penalty sees columns scaled to unit variance under `weights`.
        throw: Whether to raise an error, when the program runs, if a fit or its derivative fails.

    Returns:
        The fits. Every field has the grid's axis in front, and `lambdas` holds its values.

    Examples:
        >>> data = fl.datasets.simulate_outliers(n_outliers=0)
        >>> path = fl.solve_path(data.X, data.y, fl.L1(fl.Grid([0.2, 0.1, 0.01])))
        >>> print((path.coef != 0).sum(axis=1))
        [0 1 4]
    """
    with jax_settings(uses_x64()):
        check_loss(loss)
        check_penalty(penalty)
        if len(axes := find_axes(penalty, loss)) != 1:
            found = ", ".join(axis.key for axis in axes) or "none"
            raise InputError(
                f"solve_path needs exactly one Grid, but has {found}. Use solve for one fit, and "
                "vmap for a further axis."
            )
        max_active = None if max_active is None else checked_count(max_active, "max_active")
        refuse_too_many_fits(tuple(axis_sizes(penalty, loss)))
        # The units are those of the loss at its largest value, as in `path`.
        fixed = at_largest(loss)
        inputs, layout = checked_inputs(X, y, fixed, weights, offset, intercept, standardize)
        choices = StaticOptions(solver, max_active, throw=bool(throw))
        is_null = offset is None and fixed._has_formulas
        return _fit(inputs, layout, penalty, axes[0], init, choices, tol, max_steps, is_null)


def lambda_max(
    X: PureMatrix,
    y: ArrayLike | Surv,
    penalty: Penalty,
    *,
    loss: Loss = _LOGISTIC,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    intercept: bool = True,
    standardize: bool = False,
) -> Float[Array, ""]:
    """The smallest strength at which a penalty selects nothing, as a pure JAX function.

    For the lasso it is maxⱼ |gⱼ|/vⱼ, where g is the loss's gradient in the model without penalized
    features, and v the penalty's weights.

    Args:
        X (array, BCOO or Matrix): The features, with a row for each sample.
        y: The response, as for `solve`.
        penalty: A penalty with a term that selects, whose own strength is ignored. Other terms keep
            theirs, or count as zero if they have none.
        loss: The loss, as for `solve`.
        weights: A weight for each row.
        offset: A known part of the linear predictor.
        intercept: Whether the model has an intercept.
        standardize: Whether the penalty sees columns scaled to unit variance under `weights`.

    Returns:
        That strength.

    Examples:
        >>> data = fl.datasets.simulate_outliers(n_outliers=0)
        >>> print(f"{fl.lambda_max(data.X, data.y, fl.L1()):.3f}")
        0.118
    """
    with jax_settings(uses_x64()):
        _refuse_grids(None, loss)
        inputs, layout = checked_inputs(X, y, loss, weights, offset, intercept, standardize)
        check_penalty(penalty)
        refuse_learned(penalty)
        position = selecting_position(penalty)
        if any(isinstance(t._axes().get("l1_ratio", 0), Grid) for t in penalty._terms):
            raise InputError("lambda_max needs one number as l1_ratio, not a Grid.")
        layout = replace(layout, is_rescaled=inputs.standardize)
        terms, ray = lower(penalty, layout), Ray.of(penalty, position, namespace(penalty))
        if not is_traced(ray) and not np.any(np.asarray(ray.of_proximal(terms).slope)):
            raise InputError(
                f"lambda_max needs a term that selects, and {penalty!r} is only a ridge."
            )
        return _run(_lambda_max, inputs.for_terms(terms, layout), terms, ray)


def _refuse_grids(penalty: Penalty | None, loss: Loss) -> None:
    check_loss(loss)
    check_penalty(penalty)
    for axis in find_axes(None, loss):
        raise InputError(f"solve needs one number as the loss's {axis.field}; a Grid needs path.")
    if penalty is not None:
        refuse_axes(penalty, "solve")


def _fit(
    inputs: Inputs,
    layout: Layout,
    penalty: Penalty | None,
    axis: Axis | None,
    init: Init,
    choices: StaticOptions,
    tol: float | None,
    max_steps: int | None,
    is_null: bool = False,
) -> Solution:
    refuse_learned(penalty)
    layout = replace(layout, is_rescaled=inputs.standardize)
    terms, loss, dtype = lower(penalty, layout), inputs.loss.unpack(), inputs.weights.dtype
    check_settings(choices.solver, tol, max_steps, loss, terms)
    inputs = inputs.for_terms(terms, layout)
    if axis is None or (axis.grid is not None and axis.grid.values is not None):
        given = axis and axis.grid and axis.grid.values
        level = None if given is None else namespace(given).asarray(given) * 1.0
        lanes = lanes_at(penalty, loss, {axis.key: level} if axis else {}, np.size(level))  # pyright: ignore
        grid, strengths = (level, lanes), lanes.strengths
    else:
        assert penalty is not None
        open_axis = OpenAxis.of(penalty, loss, axis, terms, layout)
        varying = open_axis.ray.of_proximal(terms).slope
        is_null &= _is_known(lambda s, t: t.may_vanish(s, layout.slots)[:-2], varying, terms)
        grid = AutomaticGrid(open_axis, axis_sizes(penalty, loss)[0], is_null)
        level, strengths = None, open_axis.ray.at(1.0)
    is_confined = _is_known(lambda s, t: t.confined(s, layout.slots)[:-2], strengths, terms)
    is_sorted = level is None or _is_known(lambda level: np.diff(level) <= 0, level)
    choices = replace(choices, may_separate=not is_confined, is_sorted=is_sorted)
    if tol is None:
        tol = default_tol(len(inputs.weights), inputs.features, True, dtype)
    start = checked_start(init, layout.coef_shape)
    if choices.throw and not is_traced(inputs, terms, grid, start, tol, max_steps):
        quiet = replace(choices, throw=False)
        found = _run(_solve, inputs, terms, grid, start, Method(quiet, tol, max_steps))  # pyright: ignore
        if worst := np.max(np.asarray(found.status)):
            raise RuntimeError(_FAILURES[Status(worst)])
        return found
    return _run(_solve, inputs, terms, grid, start, Method(choices, tol, max_steps))  # pyright: ignore


def _is_known(test: PyTree, *arguments: PyTree) -> bool:
    """Whether the values are known now, and pass everywhere."""
    return not is_traced(arguments) and bool(test(*jax.tree.map(np.asarray, arguments)).all())


def _run(program: Program[..., Returned], inputs: Inputs, terms: Terms, *rest: PyTree) -> Returned:
    arguments = jax.tree.map(
        lambda x: x if eqx.is_array(x) else np.asarray(x), (inputs, terms, *rest)
    )
    meshes = (
        jax.typeof(x).sharding.mesh for x in jax.tree.leaves(arguments) if isinstance(x, Array)
    )
    # On `jax.make_mesh`'s explicit axes, each product would need a placement.
    if mesh := next((mesh for mesh in meshes if mesh.explicit_axes), None):
        whole = jax.NamedSharding(mesh, jax.P())
        run = jax.sharding.auto_axes(program.traced, axes=mesh.explicit_axes, out_sharding=whole)
        return jax.jit(run)(*arguments)
    # A user's code may close over a traced value.
    is_plain = is_built_in(inputs.loss.unpack(), terms) and not is_traced(arguments)
    if is_plain and not jax.sharding.get_abstract_mesh().manual_axes:
        return program(*arguments)
    return program.traced(*varying_like(arguments))


@Program
def _solve(
    inputs: Inputs,
    terms: Terms,
    grid: tuple[Numbers | None, Lane] | AutomaticGrid,
    init: tuple[Numbers, Numbers] | None,
    method: Method,
) -> Solution:
    # XLA would evaluate whatever follows from a caller's constants, slowly, while it compiles.
    inputs, terms, grid = jax.tree.map(lax.optimization_barrier, (inputs, terms, grid))
    (posed, coordinates), is_invalid = pose(inputs, terms), has_invalid_response(inputs)
    dtype = posed.store.dtype
    if isinstance(grid, AutomaticGrid):
        level = grid.values(posed)
        lanes = Lane(grid.axis.ray.base[None] + level[:, None] * grid.axis.ray.slope[None], {})
    else:
        level, lanes = grid
    level, lanes = cast_floats((level, lanes), dtype)
    # A traced strength could not be refused, so a negative one gives the status NOT_FINITE.
    lanes = lanes._replace(strengths=jnp.where(lanes.strengths < 0, jnp.nan, lanes.strengths))
    method = method._replace(tol=jnp.asarray(method.tol, dtype))
    order = jnp.ones(1, dtype) if level is None else jnp.asarray(level)
    theta, optimality, steps, status = find(
        posed, order, lanes, init and coordinates.to_theta(*init), method
    )
    status = jnp.where(is_invalid, Status.INVALID_RESPONSE.value, status)
    if method.choices.throw:
        worst, messages = jnp.max(status), [_FAILURES.get(each, "") for each in Status]
        theta, status = eqx.branched_error_if((theta, status), worst > 0, worst, messages)

    def finish(lane: Lane, theta: Theta) -> tuple[PyTree, ...]:
        problem = fold.at(lane)
        theta, response = differentiable(problem, theta, method), problem.response
        eta = problem.eta(theta)
        loss = response.expand(eta).value
        coef, intercept, idle = coordinates.from_theta(theta, response)
        # Cut-points go with η as `decision_function` gives it, which lacks the idle level.
        outward = response.outward(eta - idle[:, None])
        estimates = response.loss._estimate(outward, response.y, response.weights)
        return coef, intercept, loss, loss + problem.terms.value(theta), estimates

    fold = posed.problem()
    *values, estimates = over(finish, lanes, theta, axis="points" if len(theta) > 1 else None)
    converged = status == Status.CONVERGED.value
    found = Solution(*values, optimality, steps, status, converged, level, estimates)  # pyright: ignore
    return jax.tree.map(lambda x: x[0], found) if level is None else found


@Program
def _lambda_max(inputs: Inputs, terms: Terms, ray: Ray) -> Scalar:
    return largest_strength(pose(inputs, terms)[0], ray, is_null=False)
