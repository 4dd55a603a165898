"""One optimisation problem, and what is known at a point of it."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from .._losses.base import Predictor, Scalar
from .._matrices.columns import Columns, columns_of
from .._matrices.stores import Dense
from .._parts import Numbers, Packed
from .._penalties.summed import Terms
from .._penalties.terms import PerSlot, Theta, WorkingSet
from .._runtime.indexing import take
from .response import Response, Units


class Point(NamedTuple):
    """An iterate. `optimality` is NaN if the objective is not finite."""

    theta: Theta
    eta: Predictor
    residual: Predictor  # the loss's gradient in eta
    gradient: Theta  # of the loss and the quadratic terms
    move: Theta  # of one prox-gradient step
    objective: Scalar
    optimality: Scalar
    unit: Scalar  # what `optimality` is relative to
    flatness: Scalar  # the loss's curvature here, as a share of that in the null model
    hint: PyTree  # a warm start for the prox, if that is iterative; otherwise None


class Lane(NamedTuple):
    """The values at one point of a grid. Leading axes hold several points."""

    strengths: Float[Numbers, "*T terms"]
    loss_fields: dict[str, Float[Numbers, "*T"]]
    support: Bool[Numbers, "*T m"] | None = None  # the slots that a relaxed refit may use


class Problem(eqx.Module):
    """Minimise `loss(columns.apply(θ) + offset) + terms.value(θ)`."""

    columns: Columns
    response: Response
    terms: Terms
    units: Units
    loss_diagonal: PerSlot  # the loss's typical curvature in each slot
    metric: PerSlot  # the same with the quadratic terms, and constant within blocks
    # The names of any `vmap` axes over which lanes advance in lockstep, and may share matrices.
    lanes: tuple[str, ...] = eqx.field(static=True)

    def at(self, lane: Lane, axes: tuple[str, ...] = ()) -> "Problem":
        """With the strengths of a grid point, and the metric that follows from them."""
        loss = Packed.of(self.response.loss._replace(**lane.loss_fields))
        terms = self.terms.with_strengths(lane.strengths)
        if lane.support is not None:
            terms = terms.on_support(jnp.asarray(lane.support))
        metric = lax.stop_gradient(diagonal_metric(terms, self.units, self.loss_diagonal))
        response = self.response._replace(packed_loss=loss)
        return Problem(self.columns, response, terms, self.units, self.loss_diagonal, metric, axes)

    def eta(self, theta: Theta) -> Predictor:
        return self.columns.apply(theta) + self.response.offset

    def objective(self, theta: Theta, eta: Predictor) -> Scalar:
        return self.response.expand(eta).value + self.terms.value(theta)

    def gradient(self, theta: Theta) -> Theta:
        residual = self.response.expand(self.eta(theta)).gradient
        return self.terms.add_gradient(self.columns.adjoint(residual), theta)

    def prox(self, v: Theta, step: PerSlot) -> Theta:
        """The prox of the terms that are not smooth. `step` must be a multiple of `1/metric`."""
        return self.terms.prox(v, step)

    def restrict(self, chosen: WorkingSet) -> "Problem":
        """The same problem on a working set, with the other slots held at zero."""
        center, gain, diagonal, metric = (
            take(x, chosen.members)
            for x in (self.columns.center, self.columns.gain, self.loss_diagonal, self.metric)
        )
        store = self.columns.store
        store = Dense(store.values) if isinstance(store, Dense) else store
        columns, terms = columns_of(store, chosen, center, gain, True), self.terms.restrict(chosen)
        return Problem(columns, self.response, terms, self.units, diagonal, metric, self.lanes)

    def hint(self, theta: Theta) -> PyTree:
        return self.terms.hint(theta) if self.terms.has_expensive_prox else None

    def evaluate(self, theta: Theta, hint: PyTree = None) -> Point:
        eta = self.eta(theta)
        loss = self.response.expand(eta)
        gradient = self.terms.add_gradient(self.columns.adjoint(loss.gradient), theta)
        objective = loss.value + self.terms.value(theta)
        hint = self.hint(theta) if hint is None else hint
        move, hint = prox_step(self.terms, self.metric, theta, gradient, hint)
        flatness = jnp.sum(loss.curvature) / (len(eta) * self.units.curvature)

        # Where the loss has flattened, as near separation, the same residual is a larger error.
        flattest = 1e-3 if theta.dtype == jnp.float64 else 0.25
        unit = jnp.sqrt(self.size(objective) * jnp.clip(flatness, flattest, 1))
        # Rounding large coefficients leaves a residual that no solver can remove.
        unit += float(jnp.finfo(theta.dtype).eps) ** 0.3 * self.norm(theta)
        # That must not excuse a point that is far worse than the model without features.
        ceiling = self.units.ceiling + self.terms.value(jnp.zeros_like(theta))
        is_lost = (unit**2 > 4 * self.units.objective) & (objective > ceiling)
        optimality = jnp.maximum(self.norm(move) / unit, is_lost.astype(unit.dtype))
        optimality = jnp.where(jnp.isfinite(objective + optimality), optimality, jnp.nan)
        return Point(
            theta, eta, loss.gradient, gradient, move, objective, optimality, unit, flatness, hint
        )

    def norm(self, theta: Theta) -> Scalar:
        return jnp.sqrt(jnp.sum(self.metric[None] * theta**2))

    def size(self, objective: Scalar) -> Scalar:
        """What errors in the objective are relative to."""
        eps, typical = float(jnp.finfo(objective.dtype).eps), self.units.objective
        return jnp.clip(jnp.maximum(jnp.abs(objective), 1), eps**0.5 * typical, typical)

    def rounding(self, objective: Scalar) -> Scalar:
        """How far two objectives can differ through rounding alone."""
        eps = float(jnp.finfo(self.columns.precision).eps)
        return 16 * eps * (jnp.abs(objective) + jnp.minimum(self.units.objective, 1))

    def improves(self, new: Point, old: Point) -> Bool[Array, ""]:
        """Whether to accept a new point. Near the optimum the objective changes by no more than
        its rounding, so there a smaller residual decides."""
        eps = float(jnp.finfo(new.theta.dtype).eps)
        rise, rounding = new.objective - old.objective, self.rounding(old.objective)
        slack = jnp.maximum(rounding, 16 * eps**0.6 * self.size(old.objective))
        closer = (new.optimality < old.optimality) & (rise <= slack)
        return ((rise <= rounding) | closer) & ~jnp.isnan(new.optimality)

    def escapes(self, point: Point) -> Bool[Array, ""] | bool:
        """Whether the fit is running off to infinity under a concave penalty.

        Such a penalty stops shrinking large coefficients. If those alone separate the classes, no
        finite optimum exists, and following them would only waste steps.
        """
        loss = self.response.loss
        if self.terms.is_convex or not (loss._can_separate and loss._is_convex):
            return False
        image = self.columns.apply(self.terms.free(point.theta, point.theta))
        far = self.response.expand(point.eta + 1e3 * image).gradient
        is_exact = jnp.sum(jnp.abs(far)) <= 1e-6 * jnp.sum(jnp.abs(point.residual))
        return is_exact & (jnp.max(jnp.abs(image) * (self.response.weights > 0)[None]) > 1)

    def feasible(self, theta: Theta) -> Theta:
        constraints = Terms(term for term in self.terms.with_prox if term.constrains)
        return constraints.prox(theta, jnp.zeros_like(self.metric))

    def largest_of_lanes(self, values: Array) -> Array:
        return lax.pmax(values, self.lanes) if self.lanes else values


def diagonal_metric(terms: Terms, units: Units, loss_diagonal: PerSlot) -> PerSlot:
    diagonal = terms.block_max(loss_diagonal + terms.diagonal(loss_diagonal))
    return jnp.where(diagonal > 0, diagonal, units.curvature)


def prox_step(
    terms: Terms, metric: PerSlot, theta: Theta, gradient: Theta, hint: PyTree
) -> tuple[Theta, PyTree]:
    """The move of one prox-gradient step, and the hint for the next prox.

    The move is zero at the optimum, and its length in the metric is the optimality residual.
    """
    step = 1 / metric
    moved, hint = terms.hinted_prox(theta - step[None] * gradient, step, hint, theta)
    return moved - theta, hint
