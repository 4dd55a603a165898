"""One optimisation problem, and what is known at a point of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._losses import Loss
from .._parts import Internal, Packed
from .._penalties.terms import PerSlot, Terms, Theta
from .columns import Columns, Predictor

Scalar = Float[Array, ""]


class Point(NamedTuple):
    """An iterate. `optimality` is NaN if the objective is not finite."""

    theta: Theta
    eta: Predictor
    residual: Predictor  # the loss's gradient in eta
    gradient: Theta  # of the loss and the quadratic terms
    objective: Scalar
    optimality: Scalar
    unit: Scalar  # what `optimality` is relative to


class Response(Internal):
    """The loss as a function of a `(K, n)` predictor."""

    packed_loss: Packed
    y: Any
    weights: Float[Array, " n"]
    offset: Predictor

    @property
    def loss(self) -> Loss:
        return self.packed_loss.unpack()

    def outward(self, eta: Predictor) -> Array:
        """In the layout that losses take."""
        return eta[0] if len(self.loss._eta_shape(self.y)) == 1 else eta.T

    def inward(self, values: Array) -> Predictor:
        return (values[None] if values.ndim == 1 else values.T).astype(self.weights.dtype)

    def _arguments(self, eta: Predictor) -> tuple[Array, Any, Array]:
        return self.loss._masked(self.outward(eta), self.weights), self.y, self.weights

    def value(self, eta: Predictor) -> Scalar:
        return jnp.asarray(self.loss._value_by_class(eta, self.y, self.weights), eta.dtype)

    def hessian(self, eta: Predictor, for_df: bool = False) -> Callable[[Predictor], Predictor]:
        """A product that is never indefinite, and is the Hessian's if the loss is convex."""
        product = (self.loss._df_hessian if for_df else self.loss._hessian)(*self._arguments(eta))
        return lambda d: self.inward(product(self.loss._masked(self.outward(d), self.weights)))

    def curvature(self, eta: Predictor) -> Predictor:
        return self.inward(self.loss._curvature(*self._arguments(eta)))


class Units(NamedTuple):
    """Typical sizes at the model without features, which make steps and tolerances unit-free."""

    curvature: Scalar
    objective: Scalar
    flattest: Scalar  # the least share of `curvature` that the data's precision can resolve
    ceiling: Scalar  # well above the loss at `theta` = 0


def null_model(response: Response) -> tuple[Float[Array, " K"], Units]:
    """The intercept of the model without features, and the units that it sets."""
    weights, offset = response.weights, response.offset
    intercept = response.loss._null_intercept(response.y, weights, response.outward(offset))
    intercept = jnp.reshape(intercept, -1).astype(offset.dtype)
    eta = offset + intercept[:, None]
    curvature = jnp.sum(response.curvature(eta)) / len(eta)
    curvature = jnp.where(curvature > 0, curvature, 1)
    shares = jnp.where(weights > 0, weights / jnp.sum(weights), 1)
    objective = jnp.sum(jax.grad(response.value)(eta) ** 2 / shares) / curvature / len(eta)
    flattest = jnp.asarray(1e-3 if eta.dtype == jnp.float64 else 0.25, eta.dtype)
    objective, at_zero = jnp.where(objective > 0, objective, 1), response.value(offset)
    ceiling = at_zero + jnp.abs(at_zero) + 10 * objective
    return intercept, Units(curvature, objective, flattest, ceiling)


class Problem(Internal):
    """Minimise `response.value(columns.apply(θ) + offset) + terms.value(θ)`."""

    columns: Columns
    response: Response
    terms: Terms
    units: Units
    loss_diagonal: PerSlot  # the loss's typical curvature in each slot
    metric: PerSlot  # the same with the quadratic terms, and constant within blocks
    # The names of any `vmap` axes over which lanes advance in lockstep, and may share matrices.
    lanes: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(
        self,
        columns: Columns,
        response: Response,
        terms: Terms,
        units: Units,
        variance: PerSlot,
        lanes: tuple[str, ...] | None = None,
    ):
        self.columns, self.response, self.terms, self.lanes = columns, response, terms, lanes
        self.units = lax.stop_gradient(units)
        self.loss_diagonal = lax.stop_gradient(units.curvature * variance)
        self.metric = lax.stop_gradient(diagonal_metric(terms, units, variance))

    def eta(self, theta: Theta) -> Predictor:
        return self.columns.apply(theta) + self.response.offset

    def objective(self, theta: Theta, eta: Predictor) -> Scalar:
        return self.response.value(eta) + self.terms.value(theta)

    def gradient(self, theta: Theta) -> Theta:
        residual = jax.grad(self.response.value)(self.eta(theta))
        return self.terms.add_gradient(self.columns.adjoint(residual), theta)

    def evaluate(self, theta: Theta, eta: Predictor | None = None) -> Point:
        eta = self.eta(theta) if eta is None else eta
        loss, residual = jax.value_and_grad(self.response.value)(eta)
        gradient = self.terms.add_gradient(self.columns.adjoint(residual), theta)
        objective = loss + self.terms.value(theta)
        size = residual_norm(self.terms, self.metric, theta, gradient, theta)
        unit = self.residual_unit(theta, eta, objective)
        size = jnp.where(self._is_lost(theta, objective, unit), jnp.maximum(size, unit), size)
        optimality = jnp.where(jnp.isfinite(objective + size / unit), size / unit, jnp.nan)
        return Point(theta, eta, residual, gradient, objective, optimality, unit)

    def residual_unit(self, theta: Theta, eta: Predictor, objective: Scalar) -> Scalar:
        """What `optimality` is relative to. Its square is then about the objective's error."""
        eps, typical = jnp.finfo(theta.dtype).eps, self.units.objective
        size = jnp.clip(jnp.maximum(jnp.abs(objective), 1), eps**0.5 * typical, typical)
        # Where the loss has flattened, as near separation, the same residual is a larger error.
        flatness = jnp.sum(self.response.curvature(eta)) / (len(eta) * self.units.curvature)
        size *= jnp.clip(flatness, self.units.flattest, 1)
        # Rounding large coefficients leaves a residual that no solver can remove.
        return jnp.sqrt(size) + eps**0.3 * jnp.sqrt(jnp.sum(self.metric * theta**2))

    def _is_lost(self, theta: Theta, objective: Scalar, unit: Scalar) -> Array:
        """Whether the coefficients are so large that rounding hides the residual, at a point that
        is far worse than zero."""
        ceiling = self.units.ceiling + self.terms.value(jnp.zeros_like(theta))
        return (unit**2 > 4 * self.units.objective) & (objective > ceiling)

    def rounding(self, objective: Scalar) -> Scalar:
        """How far two objectives can differ through rounding alone."""
        typical = jnp.minimum(self.units.objective, 1)
        return 16 * jnp.finfo(objective.dtype).eps * (jnp.abs(objective) + typical)

    def improves(self, new: Point, old: Point) -> Array:
        """Near the optimum the objective is too flat to tell, and the residual decides."""
        eps = jnp.finfo(new.theta.dtype).eps
        rise, rounding = new.objective - old.objective, self.rounding(old.objective)
        closer = (new.optimality < old.optimality) & (rise <= rounding * eps**-0.4)
        return ((rise <= rounding) | closer) & ~jnp.isnan(new.optimality)

    def feasible(self, theta: Theta) -> Theta:
        constraints = Terms(term for term in self.terms.proximal if term.constrains)
        return constraints.prox(theta, jnp.zeros_like(self.metric))

    def across_lanes(self, collective: Callable[..., Any], values: Any) -> Any:
        return values if self.lanes is None else collective(values, self.lanes)


def diagonal_metric(terms: Terms, units: Units, variance: PerSlot) -> PerSlot:
    diagonal = terms.block_max(units.curvature * variance + terms.diagonal(variance))
    return jnp.where(diagonal > 0, diagonal, units.curvature)


def residual_norm(
    terms: Terms, metric: PerSlot, theta: Theta, gradient: Theta, hint: Theta
) -> Scalar:
    """The length, in the metric, of one prox-gradient step."""
    step = 1 / metric
    moved = terms.prox(theta - step * gradient, step, hint) - theta
    return jnp.sqrt(jnp.sum(metric * moved**2))
