"""The statistics of the built-in losses with parameters of their own."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._losses import NegativeBinomial, Ordinal, ProfiledLoss
from .._losses.base import Scalar, Target
from .._losses.few_unknowns import Square, Unknowns, derivatives
from .._parts import Packed
from .._runtime.compiling import light_program
from .._xla.settings import jax_settings
from .base import Etas, Rows, padded
from .quadratic import Block, Expand, Quadratic
from .rows import RowFamily

OwnLoss = TypeVar("OwnLoss", bound=Ordinal | NegativeBinomial, covariant=True)


class _ProfiledFamily(RowFamily[OwnLoss]):
    def in_columns(self, Z: Block, y: np.ndarray, weights: Rows) -> Expand:
        """Of the profile, with the efficient scores. Every row here has weight."""
        if not self.loss._is_profiled:
            return super().in_columns(Z, y, weights)
        rows, shares = padded(weights)

        def expand(eta: np.ndarray) -> Quadratic:
            with jax_settings(True):
                found = _joint_rows(Packed.of(self.loss), eta[rows], y[rows], shares)
            values, slopes, hessians = (np.asarray(part)[: len(eta)] for part in found)
            hessians = weights[:, None, None] * hessians
            cross = Z.T @ hessians[:, 0, 1:]
            follows = cross @ np.linalg.pinv(np.nan_to_num(hessians[:, 1:, 1:].sum(axis=0)))
            scores = Z * slopes[:, :1] - slopes[:, 1:] @ follows.T
            hessian = (Z.T * hessians[:, 0, 0]) @ Z - follows @ cross.T
            return Quadratic(float(weights @ values), scores, hessian)

        return expand


class OrdinalFamily(_ProfiledFamily[Ordinal]):
    @property
    def is_unfitted(self) -> bool:
        return self.loss.cuts is None

    def class_scores(self, eta: Etas) -> np.ndarray:
        """The logarithms of the classes' probabilities."""
        cuts = np.asarray(self.loss.cuts, float)
        past, ends = eta[..., None] - cuts, [(0, 0)] * eta.ndim
        gaps = np.zeros_like(past[..., 1:]) + np.log(-np.expm1(-np.diff(cuts)))
        upper, lower = np.logaddexp(0, past), np.logaddexp(0, -past)
        sides = np.pad(upper, [*ends, (0, 1)]) + np.pad(lower, [*ends, (1, 0)])
        return np.pad(gaps, [*ends, (1, 1)]) - sides

    def mean(self, eta: Etas) -> np.ndarray:
        """The expected rank."""
        return np.exp(self.class_scores(eta)) @ np.arange(self.loss._count)


class NegativeBinomialFamily(_ProfiledFamily[NegativeBinomial]):
    @property
    def is_unfitted(self) -> bool:
        return self.loss._is_profiled

    def residuals(self, eta: Etas, y: np.ndarray, weights: Rows) -> np.ndarray:
        """Against the saturated model of the same dispersion, as is usual."""
        gain = self.rows(eta, y) - self.rows(np.log(np.maximum(y, 1e-300)), y)
        return np.sqrt(2 * np.maximum(gain, 0)) * np.sign(y - self.mean(eta))


@light_program
def _joint_rows(
    loss: Packed[ProfiledLoss], eta: ArrayLike, y: Target, weights: ArrayLike
) -> tuple[Array, Array, Array]:
    """Each row's loss, with its gradient and Hessian in its η and then the best unknowns."""
    own, unravel = loss.unpack()._best(eta := jnp.asarray(eta), y, jnp.asarray(weights))

    def of_row(eta: Scalar, y: Scalar) -> tuple[Scalar, Unknowns, Square]:
        def value(both: Unknowns) -> Scalar:
            return loss.unpack()._at(both[1:], unravel)._rows(both[:1], y[None])[0]  # pyright: ignore

        return derivatives(value, jnp.append(eta, own))

    return jax.vmap(of_row)(eta, y)
