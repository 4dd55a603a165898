"""The ridge fits from which adaptive weights come, for many folds at once.

The strength is `c·Σⱼ var(xⱼ)/n`, where `c` is the loss's curvature without features. On wide data
that about halves a typical direction. On tall data it vanishes as `1/n`, as the adaptive lasso
needs. So strong a ridge takes only some tens of conjugate gradient steps (Polak and Ribière, 1969).
Each is two products with `X`, which all the folds share and NumPy does. The engine's own methods
would take five times as long, and compile for each new size of table.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._errors import ConvergenceWarning, warn
from .._parts import Numbers
from .._problem.response import Response
from .._runtime.compiling import light_program
from .._runtime.threads import usable_threads
from .._xla.devices import fetch
from .folds import fold_scaling, null_of
from .job import Job
from .steps import FoldWeights

# A fold is done once its gradient has fallen by this factor.
_TOL, _MOST_STEPS = 2e-5, 2000

Thetas = Float[np.ndarray, "G K p+1"]  # with the intercept last


def ridge_fits(
    job: Job, weights: FoldWeights, kept: Bool[np.ndarray, "G p"]
) -> Float[np.ndarray, "G p *K"]:
    """Each fold's coefficients, on the scale on which they are penalized."""
    job = job.changed(loss=job.loss._pilot() or job.loss)  # a convex loss has one optimum
    (loss, y, offset, _), p, padded = job.on_device, job.design.p, job.padded(weights)
    responses = [Response(loss, y, row, offset) for row in padded.astype(job.dtype)]  # pyright: ignore
    nulls = [null_of(job, response.weights) for response in responses]
    columns = _Columns(job, weights, kept)
    curvature = np.array([fetch(null.units.curvature) for null in nulls])[:, None, None]
    is_penalized = np.append(job.layout.penalized[:p], False)
    total = np.sum(columns.variance * is_penalized, axis=2, keepdims=True)
    ridge = is_penalized * curvature * total / np.count_nonzero(weights, axis=1)[:, None, None]
    diagonal = curvature * columns.variance + ridge
    inverse = np.divide(1, diagonal, np.zeros_like(diagonal), where=diagonal > 0)

    eta = np.stack([job.offset + fetch(null.intercept)[:, None] for null in nulls])
    residual = np.stack([fetch(null.residual) for null in nulls])
    theta, direction, last = np.zeros((3, len(weights), len(job.offset), p + 1))
    first = last_size = None
    for _ in range(_MOST_STEPS):
        gradient = columns.adjoint(residual) + ridge * theta
        size = _dot(gradient, scaled := inverse * gradient)
        first = size if first is None else first
        if not (is_going := size > _TOL**2 * first).any():
            break
        change = (
            0 if last_size is None else (size - _dot(scaled, last)) / np.maximum(last_size, 1e-300)
        )
        direction = is_going * (np.maximum(change, 0) * direction - scaled)
        image, last, last_size = columns.apply(direction), gradient, size
        pulls = np.hstack([_dot(direction, ridge * theta), _dot(direction, ridge * direction)])
        for g in np.flatnonzero(is_going):
            moved = _along(responses[g], eta[g], image[g], pulls[g, :, 0].astype(job.dtype))
            step, eta[g], residual[g] = map(fetch, moved)
            theta[g] += step * direction[g]
    else:
        warn("The ridge fit behind the adaptive weights has not converged.", ConvergenceWarning)
    return np.moveaxis(theta[..., :p], 1, 2).reshape(len(weights), *job.layout.coef_shape)


def _dot(first: Thetas, second: Thetas) -> Float[np.ndarray, "G 1 1"]:
    return np.einsum("gkp,gkp->g", first, second)[:, None, None]


class _Columns:
    """The features and the intercept, as each fold centres and scales them."""

    def __init__(self, job: Job, weights: FoldWeights, kept: Bool[np.ndarray, "G p"]):
        self._job, self._slots = job, np.append(np.arange(job.design.p), -1)
        scaling, is_kept = fold_scaling(job, weights), np.c_[kept, np.ones(len(kept))][:, None]
        self._center, gain, variance = (
            np.asarray(x)[:, None, self._slots]
            for x in (scaling.center, scaling.gain, scaling.variance)
        )
        self._gain, self.variance = gain * is_kept, variance * is_kept

    def apply(self, theta: Thetas) -> Float[np.ndarray, "G K rows"]:
        design, coef = self._job.design, theta * self._gain
        eta = np.zeros((*theta.shape[:2], design.rows), self._job.dtype)
        image = design.image(np.concatenate(coef[..., :-1]).astype(design.quickest))
        level = coef[..., -1:] - np.sum(coef * self._center, axis=2, keepdims=True)
        eta[..., : design.n] = image.reshape(*theta.shape[:2], -1) + level
        return eta

    def adjoint(self, residual: Float[np.ndarray, "G K rows"]) -> Thetas:
        design = self._job.design
        product = design.product(np.concatenate(residual).astype(design.quickest), usable_threads())
        product = fetch(product)[:, self._slots].reshape(*residual.shape[:2], -1)
        return (product - product[..., -1:] * self._center) * self._gain


@light_program
def _along(response: Response, eta: Array, image: Array, pull: Numbers) -> tuple[Array, ...]:
    """One Newton step in `t` for the loss at `eta + t·image`, plus the ridge, whose slope and
    curvature are `pull`. It gives the step, and η and the loss's gradient there."""
    start, (slope, bend) = response.expand(eta), pull
    curvature = jnp.maximum(jnp.sum(image * start.hessian(image)), 0) + bend
    newton = -(jnp.sum(image * start.gradient) + slope) / jnp.where(curvature > 0, curvature, 1)
    highest = start.value + 64 * jnp.finfo(eta.dtype).eps * (jnp.abs(start.value) + 1)

    def overshoots(step: Array) -> Array:
        value = response.expand(eta + step * image).value + step * (slope + step * bend / 2)
        return ~(value <= highest) & (jnp.abs(step) > 1e-12 * jnp.abs(newton))

    step = lax.while_loop(overshoots, lambda step: step / 2, newton)
    return step, eta + step * image, response.expand(eta + step * image).gradient
