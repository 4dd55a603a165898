"""The loss on given rows, and the model without features."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._losses import Expansion, Loss
from .._losses.base import Predictor, Product, Target
from .._parts import Numbers, Packed


class Response(NamedTuple):
    """The loss as a function of a `(K, n)` predictor."""

    packed_loss: Packed[Loss]
    y: Target
    weights: Float[Array, " n"]
    offset: Predictor

    @property
    def loss(self) -> Loss:
        return self.packed_loss.unpack()

    def outward(self, eta: Numbers) -> Array:
        """In the layout that users see."""
        return jnp.asarray(eta[0] if len(self.y.shape) == 1 else eta.T)

    def expand(self, eta: Predictor) -> Expansion:
        return self.loss._expand(eta, self.y, self.weights)

    def exact_hessian(self, eta: Predictor) -> Product:
        return jax.linearize(lambda eta: self.expand(eta).gradient, eta)[1]


class Units(NamedTuple):
    """Typical sizes at the model without features, which make steps and tolerances unit-free."""

    curvature: Float[Numbers, "*G"]
    objective: Float[Numbers, "*G"]
    ceiling: Float[Numbers, "*G"]  # well above the loss of that model


class NullModel(NamedTuple):
    intercept: Float[Numbers, "*G K"]
    units: Units
    residual: Float[Numbers, "*G K n"]


def null_model(response: Response, intercept: Array | bool) -> NullModel:
    weights, offset = response.weights, response.offset
    level = response.loss._null_intercept(response.y, weights, response.outward(offset))
    level = jnp.where(intercept, jnp.reshape(level, -1).astype(offset.dtype), 0)
    loss = response.expand(offset + level[:, None])
    curvature = jnp.sum(loss.curvature) / len(offset)
    curvature = jnp.where(curvature > 0, curvature, 1)
    shares = jnp.where(weights > 0, weights / jnp.sum(weights), 1)
    objective = jnp.sum(loss.gradient**2 / shares[None]) / curvature / len(offset)
    objective = jnp.where(objective > 0, objective, 1)
    ceiling = loss.value + jnp.abs(loss.value) + 10 * objective
    return NullModel(level, Units(curvature, objective, ceiling), loss.gradient)
