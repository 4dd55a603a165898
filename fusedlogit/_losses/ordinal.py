"""The proportional odds model for ordered classes, `P(y ≤ k) = σ(cₖ − η)`.

    −log P(y) = softplus(η − c_y) + softplus(c_{y−1} − η) − log(1 − exp(c_{y−1} − c_y))

It is convex in η and the cut-points together. McCullagh (1980), "Regression models for ordinal
data"; Pratt (1981), "Concavity of the log likelihood".
"""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._errors import InputError
from .._parts import Numbers, is_traced, namespace
from .base import Eta, Scalar, Target, Weights
from .classification import Logistic, check_class_count, is_label
from .few_unknowns import Slopes, Unknowns
from .profiled import ProfiledLoss, Unravel
from .rows import RowLoss

_BINARY = Logistic()


class Ordinal(ProfiledLoss, RowLoss):
    """The proportional odds model, for ordered classes such as a tumour's grade.

    A row's loss is −log P(y), where

        P(y ≤ k) = 1 / (1 + e^(η − cₖ))

    Each feature has one coefficient, and a positive one favours the higher classes. The cut-points
    cₖ take the intercept's place. The everyday calls take numbers or an ordered categorical as `y`.

    Args:
        n_classes: Only for `solve` and `solve_path`, whose `y` holds the ranks 0 to K − 1. They
            need it if `y` is traced.
        cuts (array): The cut-points. Every fit estimates them anew, so given here they only serve
            to evaluate the loss.

    Examples:
        >>> tumours = {"size": [1, 2, 3, 4, 5, 6], "grade": [1, 2, 1, 3, 2, 3]}
        >>> model = fl.fit(tumours, "grade", loss=fl.Ordinal())
        >>> model.coef.round(1), model.loss.cuts.round(1)
        (array([1.1]), array([2.5, 4.9]))
    """

    n_classes: int | None = eqx.field(static=True)
    cuts: Float[Numbers, " K-1"] | None

    curvature_bound = 0.5
    _response = "ordered"
    _link = "logit"
    _has_intercept = False

    def __init__(self, n_classes: int | None = None, cuts: ArrayLike | None = None):
        check_class_count(n_classes)
        self.cuts = None if cuts is None else _checked_cuts(cuts, n_classes)
        self.n_classes = n_classes if self.cuts is None else len(self.cuts) + 1

    def __call__(self, eta: Eta, y: Array, weights: Weights | None = None) -> Scalar:
        if self.cuts is not None:
            return super().__call__(eta, y, weights)
        return self._for_response(y)._at_best(eta, y, weights)

    def start(self, eta: Eta, y: Array, weights: Weights) -> dict[str, ArrayLike]:
        """The logits of the cumulative shares, widened by the spread of η."""
        shares = weights / jnp.sum(weights)
        sizes = jnp.maximum(self._by_class(y, shares), _rarest(eta))[None]
        is_below = np.tri(sizes.size - 1, sizes.size, dtype=bool)
        below, above = (jnp.sum(jnp.where(side, sizes, 0), 1) for side in (is_below, ~is_below))
        center = jnp.sum(shares * eta)
        spread = jnp.sum(shares * jnp.abs(eta - center))
        return {"cuts": center + jnp.log(below / above) * jnp.sqrt(1 + 0.55 * spread**2)}

    def _for_response(self, y: Target) -> Self:
        if self.n_classes is not None:
            return self
        if is_traced(y):
            raise InputError("A traced y cannot be counted. Use Ordinal(n_classes=K).")
        ranks = np.asarray(super()._prepare(y))
        largest = np.max(ranks, where=np.isfinite(ranks), initial=1)
        return self._replace(n_classes=int(min(largest, len(ranks))) + 1)

    def _prepare(self, y: Target) -> Target:
        y = super()._prepare(y)
        return namespace(y).where(is_label(y, self._count), y, np.nan)

    @property
    def _count(self) -> int:
        assert self.n_classes is not None
        return self.n_classes

    def _by_class(self, y: Array, values: Numbers) -> Float[Array, " K"]:
        is_member = y[None] == np.arange(self._count, dtype=y.dtype)[:, None]
        return jnp.sum(jnp.where(is_member, values[None], 0), axis=1)

    def _sides(self, eta: Numbers, y: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """How far η lies past its class's upper and lower cut-points, and the loss of their gap."""
        xp = namespace(eta)
        cuts = xp.asarray(self.cuts, eta.dtype)
        gaps = -xp.log(-xp.expm1(cuts[..., :-1] - cuts[..., 1:]))

        def of_class(values: Numbers, first: int) -> Numbers:
            is_own = y[:, None] == np.arange(first, first + values.shape[-1], dtype=y.dtype)
            # An unknown label is NaN, and stays so.
            return xp.sum(xp.where(is_own, values, 0), axis=-1) + 0 * y

        return eta - of_class(cuts, 0), of_class(cuts, 1) - eta, of_class(gaps, 1)

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        xp, (above, below, gap) = namespace(eta), self._sides(eta, y)
        upper, lower = (_BINARY._rows(side, 0 * side) for side in (above, below))
        return xp.where(y < self._count - 1, upper, 0) + xp.where(y > 0, lower, 0) + gap

    def _of_sides(self, eta: Numbers, y: Numbers) -> list[list[Numbers]]:
        """The slope and the curvature of the term of the upper cut-point, then of the lower."""
        xp, sides = namespace(eta), self._sides(eta, y)[:2]
        return [
            [xp.where(exists, part, 0) for part in _BINARY._derivatives(side, 0 * y)]
            for side, exists in zip(sides, (y < self._count - 1, y > 0), strict=True)
        ]

    def _derivatives(self, eta: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        upper, lower = self._of_sides(eta, y)
        return upper[0] - lower[0], upper[1] + lower[1]

    def _average(self, eta: Eta, y: Array, shares: Weights) -> Scalar:
        gaps = jnp.diff(jnp.asarray(self.cuts, eta.dtype))
        barrier = _barrier(self._by_class(y, shares)) * jnp.sum(gaps - jnp.log(gaps))
        return super()._average(eta, y, shares) + barrier

    def _slopes(
        self, own: Unknowns, unravel: Unravel, eta: Eta, y: Array, weights: Weights
    ) -> Slopes:
        shares, gaps = weights / jnp.sum(weights), jnp.diff(own)
        upper, lower = (
            [self._by_class(y, shares * part) for part in side]
            for side in self._at(own, unravel)._of_sides(eta, y)
        )
        sizes, odds = self._by_class(y, shares), jnp.exp(-gaps) / -jnp.expm1(-gaps)
        push = sizes[1:-1] * odds + _barrier(sizes) * (1 / gaps - 1)
        stiffness = sizes[1:-1] * odds * (1 + odds) + _barrier(sizes) / gaps**2
        push = jnp.pad(jnp.where(gaps > 0, push, jnp.nan), 1)
        stiffness = jnp.pad(stiffness, 1)
        diagonal = upper[1][:-1] + lower[1][1:] + stiffness[1:] + stiffness[:-1]
        bands = {-1: -stiffness[None, 1:], 0: diagonal[None], 1: -stiffness[None, :-1]}
        hessian = sum(jnp.where(np.eye(len(own), k=k, dtype=bool), v, 0) for k, v in bands.items())
        return Slopes(lower[0][1:] - upper[0][:-1] + jnp.diff(push), jnp.asarray(hessian))


def _rarest(eta: Array) -> Scalar:
    return jnp.asarray(1e-9 if eta.dtype == jnp.float64 else 1e-5, eta.dtype)


def _barrier(sizes: Float[Array, " K"]) -> Scalar:
    """The weight of `gap − log gap`, which keeps cut-points finite if a fold lacks a class."""
    return jnp.where(jnp.min(sizes) > 0, 0, _rarest(sizes))


def _checked_cuts(given: ArrayLike, n_classes: int | None) -> Numbers:
    cuts = namespace(given).asarray(given)
    if cuts.dtype.kind not in "fiu" or cuts.ndim != 1 or not len(cuts):
        raise InputError(f"Ordinal's cuts must be a vector of numbers, not {given!r}.")
    if n_classes not in (None, len(cuts) + 1):
        raise InputError(f"{n_classes} classes need one cut-point fewer, not {len(cuts)}.")
    if not is_traced(cuts) and (np.diff(cuts) <= 0).any():
        raise InputError(f"Ordinal's cuts must increase, but are {given!r}.")
    return cuts * 1.0
