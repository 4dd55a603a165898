"""The statistics of the built-in losses with parameters of their own, which fits may estimate."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._errors import InputError
from .._grid import Grid
from .._losses import L2E, NegativeBinomial, Ordinal, ProfiledLoss
from .._losses.base import Scalar, Target
from .._losses.few_unknowns import Square, Unknowns, derivatives
from .._losses.l2e import class_slopes, two_class_slopes
from .._losses.rows import weighted_sum
from .._parts import Packed
from .._runtime.compiling import light_program
from .._xla.settings import jax_settings
from .base import Estimates, Etas, Rows, Score, padded
from .quadratic import Block, Expand, Quadratic, of_classes, of_rows
from .rows import RowFamily

OwnLoss = TypeVar("OwnLoss", bound=Ordinal | NegativeBinomial, covariant=True)


class _ProfiledFamily(RowFamily[OwnLoss]):
    def in_columns(self, Z: Block, y: np.ndarray, weights: Rows) -> Expand:
        """With the loss's own parameters minimised out. Every row here must have weight."""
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


class L2EFamily(RowFamily[L2E]):
    """Deviances and likelihoods are those of its logistic or multinomial model."""

    default_metric = "l2e"

    def needs_training_rows(self, kind: Score) -> bool:
        return kind == "loss" and self.loss._estimated

    def held_out(
        self, kind: Score, eta: Etas, y: np.ndarray, train: Rows | None, test: Rows
    ) -> np.ndarray:
        if kind != "loss":
            return super().held_out(kind, eta, y, train, test)
        mass, agreement = self._mean_parts(eta, y, test)
        w = self.loss._share(*self._mean_parts(eta, y, test if train is None else train))
        return w**2 * mass - 2 * w * agreement

    def estimates(self, eta: Etas, y: np.ndarray, weights: Rows) -> Estimates:
        if not self.loss._estimated:
            return {}
        return {"w": self.loss._share(*self._mean_parts(eta, y, weights))}

    def _mean_parts(self, eta: Etas, y: np.ndarray, weights: Rows) -> list[np.ndarray]:
        return [weighted_sum(part, weights) / weights.sum() for part in self.loss._parts(eta, y)]

    def in_columns(self, Z: Block, y: np.ndarray, weights: Rows) -> Expand:
        def expand(eta: np.ndarray) -> Quadratic:
            w, chance, (mass, agreement) = self.loss._w, self.mean(eta), self.loss._parts(eta, y)
            values = w**2 * mass - 2 * w * agreement
            if y.ndim == 1:
                return of_rows(Z, weights, values, *two_class_slopes(chance, y, w))
            slope, masses = class_slopes(chance.T, y.T, w)
            return of_classes(Z, weights, values, slope.T, masses.T, chance)

        return expand

    def refuse_intervals(self, y: np.ndarray) -> None:
        super().refuse_intervals(y)
        if isinstance(self.loss.w, str | Grid):
            raise InputError(
                "infer needs one number as L2E's w, as its intervals do not allow for choosing it. "
                "Fix it, as in L2E(0.9)."
            )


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
