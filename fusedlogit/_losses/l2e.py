"""The L2E loss: robust classification by minimum integrated squared error.

    w²·Σₖπₖ² − 2w·π_y,  with π the probabilities of the logistic or the multinomial model

Chi and Scott (2014), "Robust parametric classification and variable selection by a minimum
distance criterion".
"""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .._errors import InputError
from .._grid import Grid
from .._parts import Either, Numbers, namespace
from .base import Eta, Expansion, Predictor, Scalar, Target, Weights, checked_setting
from .classification import Logistic, Multinomial, check_class_count
from .rows import RowLoss, probabilities, weighted_mean


class L2E(Logistic):
    """Robust classification, for data in which some rows or labels may be wrong.

    With π the probabilities of the logistic or the multinomial model, a row's loss is

        w²·Σₖ πₖ² − 2w·π_y

    It is bounded, so a row that fits very badly stops pulling on the fit. It has several minima, so
    fits start from a likelihood fit of the central rows unless `init=` is given. Deviances and
    likelihoods are those of the logistic or multinomial model.

    Args:
        w (float, Grid or str): The share of rows that follow the model, in (0, 1]. 1 is already
            robust. "estimate" fits it with the coefficients, which makes them vary more.
        n_classes: As for `Multinomial`.

    Examples:
        The true coefficients are 1, 0.5, 1 and 2, and 20 of the 220 rows are outliers.

        >>> data = fl.datasets.simulate_outliers()
        >>> fl.fit(data.X, data.y).coef.round(1)
        array([-0.4, -0.5, -0.3,  0.9])
        >>> fl.fit(data.X, data.y, loss=fl.L2E()).coef.round(1)
        array([0.7, 0.6, 0.7, 2.2])
    """

    _w: PyTree  # a number or a Grid; None if it is estimated
    _estimated: bool = eqx.field(static=True, default=False)
    n_classes: int | None = eqx.field(static=True, default=None)

    _is_convex = False
    # With many outliers, the robust fit appears only at strengths below the usual 0.05 of λmax.
    _min_ratio = 0.02

    def __init__(self, w: ArrayLike | Grid | str = 1.0, n_classes: int | None = None):
        check_class_count(n_classes)
        self._estimated = isinstance(w, str) and w == "estimate"
        rule = "L2E's w must be a number in (0, 1]"
        self._w = None if self._estimated else checked_setting(w, rule, _is_share)
        self.n_classes = n_classes

    @property
    def w(self) -> ArrayLike | Grid | str:
        """The share of rows that follow the model."""
        return "estimate" if self._estimated else self._w

    def _arguments(self) -> dict[str, PyTree]:
        return {"w": self.w} | ({"n_classes": self.n_classes} if self.n_classes else {})

    def _replace(self, **changes: object) -> Self:
        if "w" in changes:
            changes |= {"_w": changes.pop("w"), "_estimated": False}
        return super()._replace(**changes)

    def __call__(self, eta: Eta, y: Array, weights: Weights | None = None) -> Scalar:
        labels = Multinomial(n_classes=self.n_classes)._one_hot(y)
        return RowLoss.__call__(self._for_response(labels), eta, labels, weights)

    # The model of the probabilities.

    def _pilot(self) -> RowLoss:
        return Multinomial(n_classes=self.n_classes) if self.n_classes else Logistic()

    def _for_response(self, y: Target) -> Self:
        has_columns = getattr(y, "ndim", 1) == 2 and y.shape[1] > 1
        return self._replace(n_classes=y.shape[1]) if has_columns and not self.n_classes else self

    @property
    def _response(self) -> str:  # pyright: ignore
        return "classes" if self.n_classes else "binary"

    @property
    def _shift_invariant(self) -> bool:  # pyright: ignore
        return bool(self.n_classes)

    def _prepare(self, y: Target) -> Target:
        return self._pilot()._prepare(y) if self.n_classes else super()._prepare(y)

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        return self._pilot()._rows(eta, y)

    def _saturated(self, y: np.ndarray) -> np.ndarray | float:
        return self._pilot()._saturated(y)

    def _chance(self, eta: Either) -> Either:
        if isinstance(eta, np.ndarray):
            return probabilities(eta, bool(self.n_classes))
        return jax.nn.softmax(eta) if self.n_classes else jax.nn.sigmoid(eta)

    # The loss.

    def _parts(self, eta: Either, y: Either) -> tuple[Either, Either]:
        """Each row's `Σₖπₖ²` and `π_y`."""
        chance = self._chance(eta)
        if self.n_classes:
            return (xp := namespace(chance)).sum(chance**2, axis=-1), xp.sum(y * chance, axis=-1)
        return chance**2 + (1 - chance) ** 2, y * chance + (1 - y) * (1 - chance)

    def _share(self, mass: Either, agreement: Either) -> Either:
        if isinstance(self._w, Grid):
            raise InputError("w is a Grid, which needs path or cross_validate; give one number.")
        return namespace(mass).minimum(agreement / mass, 1) if self._estimated else self._w

    def _value_and_share(self, eta: Eta, y: Array, shares: Weights) -> tuple[Scalar, Scalar]:
        mass, agreement = (jnp.sum(shares * part) for part in self._parts(eta, y))
        w = self._share(mass, agreement)
        return w**2 * mass - 2 * w * agreement, w

    def _average(self, eta: Eta, y: Array, shares: Weights) -> Scalar:
        return self._value_and_share(eta, y, shares)[0]

    def _terms(self, eta: Array, y: Array, weights: Weights) -> tuple[Scalar, Array, Array]:
        shares = weights / jnp.sum(weights)
        value, w = self._value_and_share(eta, y, shares)
        slope, curvature = two_class_slopes(self._chance(eta), y, w)
        # Dropping the negative curvature also keeps steps short, and so within their basin.
        return value, shares * slope, shares * jnp.maximum(curvature, 0)

    def _expand(self, eta: Predictor, y: Array, weights: Weights) -> Expansion:
        if not (self.n_classes and self._has_formulas):
            return super()._expand(eta, y, weights)
        shares, outward = weights / jnp.sum(weights), self._masked(eta.T, weights)
        (value, w), chance = self._value_and_share(outward, y, shares), self._chance(outward).T
        slope, mass = (shares[None] * part for part in class_slopes(chance, y.T, w))
        mass = jnp.maximum(mass, 0)

        def hessian(direction: Predictor) -> Predictor:
            direction = self._masked(direction.T, weights).T
            pull = mass * (direction - _total(chance * direction))
            return pull - chance * _total(pull)

        # The rows' sums of the absolute values in each term of the Hessian majorise it.
        reach = 2 * mass * (1 - chance)
        bound = reach * (1 - 2 * chance) + chance * _total(reach)
        return Expansion(value, slope, jnp.maximum(bound, 0), hessian, is_bound=True)

    @property
    def curvature_bound(self) -> ArrayLike:  # pyright: ignore
        w, a = 1.0 if self._estimated else self._w, 0.3
        if self.n_classes:  # each mass is at most 2.25·w·πₖ, and the multinomial bound is a half
            return 1.125 * w
        # The maximum is at a root of the derivative, 6wa³ − 3a² − 4wa + 1, found by Newton.
        for _ in range(6):
            a -= (6 * w * a**3 - 3 * a**2 - 4 * w * a + 1) / (18 * w * a**2 - 6 * a - 4 * w)
        return w / 2 * (1.5 * w * a**4 - a**3 - 2 * w * a**2 + a + w / 2)

    def _null_intercept(self, y: Numbers, weights: Numbers, offset: Numbers) -> Numbers:
        w = 1.0 if self._estimated else self._w
        shares = (y - (1 - w) / (self.n_classes or 2)) / w
        return self._pilot()._null_intercept(shares, weights, offset)

    def _estimate(self, eta: Eta, y: Array, weights: Weights) -> dict[str, Array]:
        if not self._estimated:
            return {}
        shares = weights / jnp.sum(weights)
        return {"w": self._value_and_share(self._masked(eta, weights), y, shares)[1]}

    def _check(self, y: np.ndarray, weights: np.ndarray) -> None:
        if self._estimated:
            return
        if np.ndim(self._w):
            raise InputError("L2E's w is a vector. For a path, wrap it as Grid(values).")
        w = np.min(np.asarray(self._w.values if isinstance(self._w, Grid) else self._w))
        sizes = weighted_mean(np.asarray(y), weights)
        sizes = sizes if self.n_classes else np.array([sizes, 1 - sizes])
        if w <= (imbalance := 1 - len(sizes) * sizes.min()) < 1:
            raise InputError(
                f"L2E's w={w:g} is too small for these classes: the smallest one would not be "
                f"fitted. w must exceed {imbalance:.4g}; the smallest that works, to three "
                f"decimals, is {(np.floor(imbalance * 1000 + 1e-9) + 1) / 1000:g}."
            )


def two_class_slopes(chance: Either, y: Either, w: Either) -> tuple[Either, Either]:
    """Each row's slope and curvature."""
    a, v = 2 * chance - 1, 2 * y - 1
    return w / 2 * (1 - a**2) * (w * a - v), w / 4 * (1 - a**2) * (w * (1 - 3 * a**2) + 2 * a * v)


def class_slopes(chance: Either, y: Either, w: Either) -> tuple[Either, Either]:
    """Each row's gradient, and the masses of its Hessian `Σₖ massₖ·(eₖ − π)(eₖ − π)ᵀ`."""
    error = 2 * w * (w * chance - y)
    slope = chance * (error - _total(chance * error))
    return slope, 2 * (w * chance) ** 2 + slope


def _total(by_class: Either) -> Either:
    return namespace(by_class).sum(by_class, axis=0, keepdims=True)


def _is_share(values: np.ndarray) -> np.ndarray:
    return (values > 0) & (values <= 1)
