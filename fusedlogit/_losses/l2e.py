"""The L2E loss: robust logistic regression by minimum integrated squared error.

    w²·(π² + (1 − π)²) − 2w·P(y),  π = σ(η)

Chi and Scott (2014), "Robust parametric classification and variable selection by a minimum
distance criterion".
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .._errors import InputError
from .._grid import Grid
from .._parts import Either, is_traced, namespace
from .base import Eta, Loss, Predictor, Product, Scalar, Weights
from .logistic import Logistic
from .rows import scaled, weighted_sum


class L2E(Logistic):
    """`w²(π² + (1−π)²) − 2w·P(y)` with `π = σ(η)`, for `y` in {0, 1}.

    `w` in (0, 1] is the share of rows that follow the model: a number, a `Grid` of values, or
    `"estimate"`. The loss has several minima, so fits start from a logistic fit of the central
    rows unless `init=` is given. Deviances and likelihoods are those of the logistic model.
    """

    _w: PyTree  # a number or a Grid; None if it is estimated
    _estimated: bool = eqx.field(static=True)

    _default_metric = "l2e"
    _is_convex = False
    _min_ratio = 0.05

    def __init__(self, w: ArrayLike | Grid | str = 1.0):
        self._estimated = isinstance(w, str) and w == "estimate"
        self._w = None if self._estimated else _checked_share(w)

    @property
    def w(self) -> ArrayLike | Grid | str:
        """The share of rows that follow the model."""
        return "estimate" if self._estimated else self._w

    def _arguments(self) -> dict[str, PyTree]:
        return {"w": self.w}

    def _replace(self, **changes: object) -> "L2E":
        return super()._replace(_w=changes["w"], _estimated=False) if changes else self

    def _average(self, eta: Eta, y: Array, shares: Weights) -> Scalar:
        mass, agreement = (jnp.sum(shares * part) for part in _parts(jax.nn.sigmoid(eta), y))
        w = self._share(mass, agreement)
        return w**2 * mass - 2 * w * agreement

    def _share(self, mass: Either, agreement: Either) -> Either:
        if isinstance(self._w, Grid):
            raise InputError("w is a Grid, which needs path or cross_validate; give one number.")
        return namespace(mass).minimum(agreement / mass, 1) if self._estimated else self._w

    def _terms(self, eta: Array, y: Array, weights: Weights) -> tuple[Scalar, Array, Array]:
        shares, probability = weights / jnp.sum(weights), jax.nn.sigmoid(eta)
        mass, agreement = (jnp.sum(shares * part) for part in _parts(probability, y))
        w = self._share(mass, agreement)
        a, v = 2 * probability - 1, 2 * y - 1
        slope = w / 2 * (1 - a**2) * (w * a - v)
        # Dropping the negative curvature also keeps steps short, and so within their basin.
        curvature = jnp.maximum(w / 4 * (1 - a**2) * (w * (1 - 3 * a**2) + 2 * a * v), 0)
        return w**2 * mass - 2 * w * agreement, shares * slope, shares * curvature

    def _df_hessian(self, eta: Predictor, y: Array, weights: Weights) -> Product:
        # The published criterion counts as for least squares.
        return lambda direction: scaled((weights / jnp.sum(weights))[None], direction)

    @property
    def curvature_bound(self) -> ArrayLike:
        # The maximum is at a root of the derivative, 6wa³ − 3a² − 4wa + 1, found by Newton.
        w, a = 1.0 if self._estimated else self._w, 0.3
        for _ in range(6):
            a -= (6 * w * a**3 - 3 * a**2 - 4 * w * a + 1) / (18 * w * a**2 - 6 * a - 4 * w)
        return w / 2 * (1.5 * w * a**4 - a**3 - 2 * w * a**2 + a + w / 2)

    def _null_probability(self, y: Array, weights: Weights) -> Scalar:
        w = 1.0 if self._estimated else self._w
        return (super()._null_probability(y, weights) - (1 - w) / 2) / w

    def _pilot(self) -> Loss:
        return Logistic()

    def _check(self, y: np.ndarray, weights: np.ndarray) -> None:
        if self._estimated:
            return
        if np.ndim(self._w):
            raise InputError("L2E's w is a vector. For a path, wrap it as Grid(values).")
        w = np.min(np.asarray(self._w.values if isinstance(self._w, Grid) else self._w))
        imbalance = abs(2 * weighted_sum(np.asarray(y), weights) / weights.sum() - 1)
        if w <= imbalance < 1:
            raise InputError(
                f"L2E's w={w:g} is too small for these classes: the larger one alone would be "
                f"fitted. w must exceed {imbalance:.4g}; the smallest that works, to three "
                f"decimals, is {(np.floor(imbalance * 1000 + 1e-9) + 1) / 1000:g}."
            )

    def _needs_training_rows(self, kind: str) -> bool:
        return kind == "loss" and self._estimated

    def _held_out(
        self, kind: str, eta: np.ndarray, y: np.ndarray, train: np.ndarray | None, test: np.ndarray
    ) -> np.ndarray:
        if kind != "loss":
            return super()._held_out(kind, eta, y, train, test)
        mass, agreement = self._mean_parts(eta, y, test)
        w = self._share(*self._mean_parts(eta, y, test if train is None else train))
        return w**2 * mass - 2 * w * agreement

    def _held_out_value(self, eta: Eta, y: Array, train: Weights, test: Weights) -> Scalar:
        mass, agreement = _parts(jax.nn.sigmoid(eta), y)
        w = self._share(jnp.sum(train * mass), jnp.sum(train * agreement))
        return jnp.sum(test * (w**2 * mass - 2 * w * agreement))

    def _estimates(
        self, eta: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> dict[str, np.ndarray]:
        return {"w": self._share(*self._mean_parts(eta, y, weights))} if self._estimated else {}

    def _mean_parts(self, eta: np.ndarray, y: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        return [weighted_sum(part, weights) / weights.sum() for part in _parts(self._mean(eta), y)]


def _parts(probability: Either, y: Either) -> tuple[Either, Either]:
    """`π² + (1−π)²` and `P(y)`."""
    rest = 1 - probability
    return probability**2 + rest**2, y * probability + (1 - y) * rest


def _checked_share(w: ArrayLike | Grid | str) -> PyTree:
    if is_traced(w.values if isinstance(w, Grid) else w):
        return w
    values = np.asarray(w.values if isinstance(w, Grid) else w)
    if values.dtype.kind not in "fiu":
        raise InputError(f'L2E\'s w must be a number, a Grid of values or "estimate", not {w!r}.')
    if not np.all((values > 0) & (values <= 1)):
        raise InputError(f"L2E's w must lie in (0, 1], not {w!r}.")
    if isinstance(w, Grid | jax.Array):
        return w
    return values.astype(float)[()]  # a NumPy number is traced, so that a new w compiles nothing
