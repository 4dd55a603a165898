"""The logistic loss, and the multinomial loss in the symmetric parametrisation.

Nelder and Wedderburn (1972), "Generalized linear models"; Friedman, Hastie and Tibshirani (2010),
"Regularization paths for generalized linear models via coordinate descent".
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._parts import Numbers, is_traced, namespace
from .base import Eta, Expansion, Loss, Predictor, Scalar, Target, Weights
from .rows import RowLoss, scaled, weighted_mean
from .survival import Surv

# Keeps the logistic start finite when a training fold holds one class.
_RAREST = 1e-5
# A class that is absent from a training fold starts so low that its gradient is negligible.
_RAREST_CLASS = 1e-12


class Logistic(RowLoss):
    """Logistic regression, for two classes. It is the default for two labels.

    A row's loss is

        log(1 + e^η) − y·η

    for y in {0, 1}. `y` may also be a proportion, with its number of trials as the row's weight. A
    coefficient is the log of an odds ratio.

    Examples:
        >>> doses = {"dose": [0, 1, 2, 3], "dead": [0.05, 0.2, 0.6, 0.9], "n": [20] * 4}
        >>> fl.fit(doses, "dead", weights="n", loss=fl.Logistic()).coef.round(2)
        array([1.75])
    """

    curvature_bound = 0.25
    _response = "binary"
    _link = "logit"

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        if isinstance(eta, jax.Array):
            return _softplus(eta) - y * eta
        return np.maximum(eta, 0) - y * eta + np.log1p(np.exp(-np.abs(eta)))

    def _saturated(self, y: np.ndarray) -> np.ndarray | float:
        return -sum(share * np.log(np.where(share > 0, share, 1)) for share in (y, 1 - y))

    def _derivatives(self, eta: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        xp = namespace(eta)
        tail = xp.exp(xp.where(eta >= 0, -eta, eta))
        larger = 1 / (1 + tail)
        slope = xp.where(eta >= 0, (1 - y) - tail * larger, tail * larger - y)
        return slope, tail * larger**2

    def _null_intercept(self, y: Numbers, weights: Numbers, offset: Numbers) -> Numbers:
        xp = namespace(y, weights, offset)
        share = xp.clip(weighted_mean(y, weights), _RAREST, 1 - _RAREST)
        return xp.log(share / (1 - share)) - weighted_mean(offset, weights)


@jax.custom_jvp
def _softplus(eta: Array) -> Array:
    """By `log(1 + t) = 2·atanh(t/(2 + t))`: XLA's own logarithm in float64 is not vectorised."""
    tail = jnp.exp(-jnp.abs(eta))
    ratio, series = tail / (2 + tail), 0.0
    for power in range(33 if eta.dtype == jnp.float64 else 15, 0, -2):
        series = series * ratio**2 + 2 / power
    return jnp.maximum(eta, 0) + ratio * series


# Smooth at zero, unlike the formula.
_softplus.defjvps(lambda change, _, eta: jax.nn.sigmoid(eta) * change)


class Multinomial(RowLoss):
    """Multinomial regression, for unordered classes. It is the default for over two labels.

    With a linear predictor ηₖ for each class, a row's loss is

        log Σₖ e^ηₖ − η_y

    No class is a reference: `coef` has a column for each, and the intercepts sum to zero.

    Args:
        n_classes: Only for `solve` and `solve_path`, if `y` holds the labels 0 to K − 1. Without it
            they need a one-hot `y`, of shape `(n, K)`.

    Examples:
        >>> data = fl.datasets.simulate_classes(90, 30, n_classes=3)
        >>> fl.fit(data.X, data.y, fl.Group(0.1), loss=fl.Multinomial()).coef.shape
        (30, 3)
    """

    # By keyword only, so that the fields of a subclass come first.
    n_classes: int | None = eqx.field(static=True, default=None, kw_only=True)

    curvature_bound = 0.5
    _response = "classes"
    _link = "logit"
    _shift_invariant = True

    def __check_init__(self) -> None:
        check_class_count(self.n_classes)

    def __call__(self, eta: Eta, y: Array, weights: Weights | None = None) -> Scalar:
        return super().__call__(eta, self._one_hot(y), weights)

    def _prepare(self, y: Target) -> Target:
        y = super()._prepare(self._one_hot(y))
        if self.n_classes not in (None, y.shape[1]):
            raise InputError(f"n_classes is {self.n_classes}, but y has {y.shape[1]} classes.")
        return y

    def _one_hot(self, y: Target) -> Target:
        if self.n_classes is None or isinstance(y, Surv) or np.ndim(y) != 1:
            return y
        xp = namespace(y)
        y = xp.asarray(y)
        flags = y[:, None] == xp.arange(self.n_classes)[None]
        return xp.where(is_label(y, self.n_classes)[:, None], flags, np.nan)

    def _rows(self, eta: Numbers, y: Numbers) -> Numbers:
        if isinstance(eta, jax.Array):
            return _softmax(eta.T, jnp.asarray(y).T)[0]
        centred = eta - eta.max(axis=-1, keepdims=True)
        return np.log(np.exp(centred).sum(axis=-1)) - np.einsum("...k,...k->...", centred, y)

    def _expand(self, eta: Predictor, y: Array, weights: Weights) -> Expansion:
        if not self._has_formulas:
            return Loss._expand(self, eta, y, weights)
        shares = (weights / jnp.sum(weights))[None]
        eta = jnp.where((shares > 0) | (jnp.abs(eta) < self._safe_eta), eta, 0)
        rows, probability = _softmax(eta, y.T)
        mass = shares * jnp.sum(y, axis=1)[None]
        expected = mass * probability

        def hessian(direction: Predictor) -> Predictor:
            pull = scaled(expected, direction)
            return pull - probability * jnp.sum(pull, axis=0, keepdims=True)

        # A row's Hessian is `diag(π) − ππᵀ`. Both `π` and `2π(1 − π)` bound it, and each class
        # takes the smaller.
        bound = expected * jnp.minimum(1, 2 * (1 - probability))
        value = jnp.sum(shares[0] * rows)
        return Expansion(value, expected - shares * y.T, bound, hessian, is_bound=True)

    def _null_intercept(self, y: Numbers, weights: Numbers, offset: Numbers) -> Numbers:
        xp = namespace(y, weights, offset)
        logs = xp.log(xp.maximum(weighted_mean(y, weights), _RAREST_CLASS))
        logs -= weighted_mean(offset, weights)
        return logs - xp.mean(logs)


def check_class_count(count: object) -> None:
    if count is not None and not (isinstance(count, int | np.integer) and count >= 2):
        raise InputError(f"n_classes must be a whole number of at least 2, not {count!r}.")


def is_label(y: Numbers, count: int) -> Numbers:
    """Which values are labels. Another is refused; if traced, it gives the status NOT_FINITE."""
    is_known = (y[:, None] == namespace(y).arange(count)[None]).any(axis=1)
    if not is_traced(y) and not (known := np.asarray(is_known)).all():
        raise InputError(
            f"y is {np.asarray(y)[known.argmin()]} at row {known.argmin()}, but the labels must "
            f"be 0 to {count - 1}."
        )
    return is_known


def _softmax(eta: Predictor, y: Predictor) -> tuple[Float[Array, " n"], Predictor]:
    """Each row's loss, and its probabilities."""
    centred = eta - jax.lax.stop_gradient(jnp.max(eta, axis=0, keepdims=True))
    odds = jnp.exp(centred)
    total = jnp.sum(odds, axis=0)
    return jnp.log(total) * jnp.sum(y, axis=0) - jnp.sum(y * centred, axis=0), odds / total[None]
