"""The statistics of any loss, from nothing but its value."""

from collections.abc import Callable
from typing import Generic, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._losses import Loss
from .._losses.base import Eta, Scalar, Target, Weights
from .._parts import Numbers, Packed
from .._runtime.compiling import light_program
from .._xla.settings import jax_settings
from .quadratic import Block, Expand

OwnLoss = TypeVar("OwnLoss", bound=Loss, covariant=True)
# The predictors of many fits: any axes of fits come first, then the rows, then any classes.
Etas = Float[np.ndarray, "..."]
Rows = Float[np.ndarray, " n"]
Score = Literal["deviance", "cvl", "loss"]
# The fields of a loss that some fits estimated, by name, with the fits' axes in front.
Estimates = dict[str, np.ndarray]


class Family(Generic[OwnLoss]):
    default_metric = "deviance"
    has_scale = False

    def __init__(self, loss: OwnLoss):
        self.loss = loss

    @property
    def has_probabilities(self) -> bool:
        return self.loss._response in ("binary", "classes", "ordered")

    def mean(self, eta: Etas) -> np.ndarray:
        return eta

    def class_scores(self, eta: Etas) -> np.ndarray:
        """Log odds, or a score for each class whose softmax is its probability."""
        return eta

    def has_exact_null(self, has_offset: bool) -> bool:
        """Whether the loss's intercept for the model without features is the best one."""
        return False

    def mean_loss(self, eta: Etas, y: Target, weights: Rows) -> np.ndarray:
        with jax_settings(True):
            values = _values(Packed.of(self.loss), eta.reshape(-1, *y.shape), y, weights)
        return np.asarray(values).reshape(eta.shape[: eta.ndim - y.ndim])

    def log_likelihood(self, eta: Etas, y: Target, weights: Rows) -> np.ndarray:
        return -self.mean_loss(eta, y, weights) * weights.sum()

    def row_deviance(self, eta: Etas, y: Target, weights: Rows) -> np.ndarray:
        return 2 * self._rows_and_slopes(eta, y)[0]

    def residuals(self, eta: Etas, y: Target, weights: Rows) -> np.ndarray:
        values, slopes = self._rows_and_slopes(eta, y)
        return np.sqrt(2 * np.maximum(values, 0)) * (-np.sign(slopes) if y.ndim == 1 else 1)

    def _rows_and_slopes(self, eta: Etas, y: Target) -> tuple[np.ndarray, np.ndarray]:
        fits = eta.shape[: eta.ndim - y.ndim]
        with jax_settings(True):
            values, slopes = _each_row(Packed.of(self.loss), eta.reshape(-1, *y.shape), y)
        return np.asarray(values).reshape(*fits, len(y)), np.asarray(slopes).reshape(eta.shape)

    def criterion_scale(self, deviance: np.ndarray, outputs: int) -> np.ndarray:
        """From a typical row's deviance to the scale of `−2·log-likelihood/n`."""
        return deviance

    def needs_training_rows(self, kind: Score) -> bool:
        """Whether `held_out` reads `train`."""
        return False

    def held_out(
        self, kind: Score, eta: Etas, y: Target, train: Rows | None, test: Rows
    ) -> np.ndarray:
        """Score the rows with the weights `test`, for fits that had the weights `train`."""
        if kind == "cvl":
            return self.log_likelihood(eta, y, test)
        return self.mean_loss(eta, y, test) * (2 if kind == "deviance" else 1)

    def traced_held_out(self, eta: Eta, y: Target, train: Weights, test: Weights) -> Scalar:
        """The held-out loss, summed over `test`, in a form that `tune` can differentiate."""
        loss = self.loss._replace(**self.loss._estimate(eta, y, train))
        return loss(loss._masked(eta, test), y, test) * jnp.sum(test)

    @property
    def is_unfitted(self) -> bool:
        """Whether the loss has fields that fits estimate, and no value for them yet."""
        return False

    def estimates(self, eta: Etas, y: Target, weights: Rows) -> Estimates:
        """The loss's own fields, for each fit along the first axis of `eta`."""
        if not self.loss._is_profiled:
            return {}
        rows, weights = padded(weights)
        loss, y = Packed.of(self.loss), np.asarray(y[rows], float)
        with jax_settings(True):
            found = [_estimate(loss, np.asarray(fit[rows], float), y, weights) for fit in eta]
        return {name: np.stack([np.asarray(fit[name]) for fit in found]) for name in found[0]}

    def fitted_to(self, eta: Etas, y: Target, weights: Rows) -> Loss:
        """The loss with the estimates of one fit."""
        found = self.estimates(eta[None], y, weights)
        return self.loss._replace(**{name: values[0] for name, values in found.items()})

    def of_fits(
        self, score: Callable[[Loss, Etas], np.ndarray], eta: Etas, found: Estimates
    ) -> np.ndarray:
        """`score(loss, eta)` of many fits, each with its own estimates.

        Built-in formulas broadcast their fields against the axes of fits and rows.
        """
        loss = self.loss
        if loss._has_formulas or not found:
            return score(loss._replace(**{name: v[:, None] for name, v in found.items()}), eta)
        each = (loss._replace(**{k: v[i] for k, v in found.items()}) for i in range(len(eta)))
        return np.concatenate([score(own, eta[i : i + 1]) for i, own in enumerate(each)])

    def refuse_intervals(self, y: Target) -> None:
        """Unless the variance of an estimate is known."""
        if not self.loss._has_formulas:
            raise InputError(
                f"infer does not know the variance of an estimate under the {self.loss._name} "
                "loss. It takes only the built-in losses."
            )

    def in_columns(self, Z: Block, y: Target, weights: Rows) -> Expand:
        """The function from η to the exact expansion in the coefficients of `Z`."""
        raise NotImplementedError

    def guess(self, y: Target) -> np.ndarray:
        """A predictor from which Newton's method on that expansion is safe."""
        return np.zeros(y.shape)


def padded(weights: Rows) -> tuple[np.ndarray, Rows]:
    """The rows with weight, and their weights, at a standard size so that programs are shared."""
    rows = np.flatnonzero(weights)
    extra = (0, max(1 << (len(rows) - 1).bit_length(), 128) - len(rows))
    return np.pad(rows, extra, "edge"), np.pad(weights[rows].astype(float), extra)


@light_program
def _values(packed: Packed[Loss], etas: Numbers, y: Target, given: Numbers) -> Array:
    loss, weights = packed.unpack(), jnp.asarray(given)
    return jax.vmap(lambda eta: loss(loss._masked(eta, weights), y, weights))(etas)


@light_program
def _each_row(loss: Packed[Loss], etas: Numbers, y: Target) -> tuple[Array, Array]:
    row = jax.value_and_grad(lambda eta, y: loss.unpack()(eta[None], y[None], jnp.ones(1)))
    return jax.vmap(lambda eta: jax.vmap(row)(eta, y))(etas)


@light_program
def _estimate(loss: Packed[Loss], eta: Numbers, y: Target, weights: Numbers) -> dict[str, Array]:
    return loss.unpack()._estimate(jnp.asarray(eta), y, jnp.asarray(weights))
