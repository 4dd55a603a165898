"""The interface of a loss, with defaults that need nothing but its value."""

import abc
import re
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from .._errors import InputError
from .._parts import Numbers, Part, namespace
from .._xla.settings import jax_settings
from .quadratic import Columns, Expand

Eta = Float[Array, "n *K"]
Predictor = Float[Array, "K n"]  # as solvers hold it: a row for each class
Weights = Float[Array, " n"]
Scalar = Float[Array, ""]
Product = Callable[[Predictor], Predictor]
# The response: an array, unless the loss has a type of its own for it.
Target = PyTree
# The fields of a loss that some fits estimated, by name, with the fits' axes in front.
Estimates = dict[str, np.ndarray]

_ONE_HOT = "one-hot, of shape (n, K), or as labels with n_classes=K"
# A response may lie this far outside its range, so that finite differences can step past the ends.
_SLACK = 0.01


class Expansion(NamedTuple):
    """A loss to second order around a predictor. What a solver does not read is never computed."""

    value: Scalar
    gradient: Predictor
    curvature: Predictor  # the Hessian's diagonal, never negative
    # The product with the Hessian or, if the loss is not convex, with a semi-definite stand-in.
    hessian: Product
    # A row's Hessian is `diag(curvature + coupling²) − coupling·couplingᵀ`.
    coupling: Predictor | None = None
    # `curvature` only majorises the Hessian, which has other entries too.
    is_bound: bool = False


class Baseline(NamedTuple):
    """The cumulative hazard at `eta = 0`, at the event times in (stratum, time) order."""

    time: np.ndarray
    stratum: np.ndarray
    cumulative_hazard: np.ndarray


class Loss(Part):
    """The weighted mean loss of a linear predictor. A subclass needs only `__call__`.

    ```python
    class Huber(fl.Loss):
        def __call__(self, eta, y, weights=None):
            size = jnp.abs(y - eta)
            return jnp.average(jnp.where(size < 1, size**2 / 2, size - 0.5), weights=weights)
    ```
    """

    _response: ClassVar[str] = "any"
    _default_metric: ClassVar[str] = "deviance"
    _has_probabilities: ClassVar[bool] = False
    _has_intercept: ClassVar[bool] = True
    # Known to be convex, so that a method may take any route to a stationary point.
    _is_convex: ClassVar[bool] = False
    # Its infimum can lie at infinity.
    _can_separate: ClassVar[bool] = True
    # A sum over rows: held-out rows can be scored alone, and rows can live on different devices.
    _by_rows: ClassVar[bool] = True
    # Adding one number to every class changes nothing.
    _shift_invariant: ClassVar[bool] = False
    # Where automatic grids end, if the loss has a view on it.
    _min_ratio: ClassVar[float | None] = None
    # A zero-weight row whose predictor is beyond this might overflow.
    _safe_eta: ClassVar[float] = 60.0

    @abc.abstractmethod
    def __call__(self, eta: Eta, y: Target, weights: Weights | None = None) -> Scalar:
        """`Σ wᵢ·lossᵢ(ηᵢ, yᵢ) / Σ wᵢ`."""

    @property
    def _name(self) -> str:
        kind = type(self)
        if not kind.__module__.startswith("fusedlogit."):
            return kind.__name__
        return re.sub("(?<=[a-z])(?=[A-Z])", "_", kind.__name__).lower()

    @property
    def _depends_on_differences(self) -> bool:
        """Whether adding one number to both `y` and `eta` changes nothing."""
        return False

    @property
    def _is_profiled(self) -> bool:
        """Whether fits estimate fields without which no row can be scored."""
        return False

    @property
    def _is_unfitted(self) -> bool:
        """Whether such fields have no value yet."""
        return False

    def _for_response(self, y: Target) -> Self:
        """With any setting that is read off the response, such as the number of classes."""
        return self

    # What the solvers use: pure JAX, with `y` as `_prepare` returns it.

    def _prepare(self, y: Target) -> Target:
        """Do once whatever depends on the response alone."""
        if not hasattr(y, "ndim") and not isinstance(y, list | tuple):
            raise InputError(f"The {self._name} loss needs an array as y, not {type(y).__name__}.")
        y = namespace(y).asarray(y)
        if y.dtype.kind not in "fiub":
            raise InputError("y must hold numbers here; fit and cross_validate take labels.")
        dimensions = {"any": (1, 2), "real": (1, 2), "classes": (2,)}.get(self._response, (1,))
        if y.ndim not in dimensions:
            wanted = _ONE_HOT if dimensions == (2,) else "of shape (n,)"
            raise InputError(f"The {self._name} loss needs y {wanted}, not of shape {y.shape}.")
        return y.astype(float) if y.dtype.kind != "f" else y

    def _is_outside(self, y: Target) -> Bool[Numbers, " n"]:
        """The rows whose response this loss cannot take. `_prepare` made NaN of unknown labels."""
        xp = namespace(y)
        match self._response:
            case "binary":
                return (y < -_SLACK) | (y > 1 + _SLACK)
            case "count":
                return y < -_SLACK
            case "classes":
                return ~((xp.min(y, axis=1) >= -_SLACK) & (xp.abs(xp.sum(y, axis=1) - 1) <= _SLACK))
            case "ordered":
                return xp.isnan(y)
            case "survival":
                return (y.event != 0) & (y.event != 1)
        return np.zeros(self._eta_shape(y)[0], bool)

    def _eta_shape(self, y: Target) -> tuple[int, ...]:
        return y.shape

    def _value(self, eta: Eta, y: Target, weights: Weights) -> Scalar:
        return self(eta, y, weights)

    def _expand(self, eta: Predictor, y: Target, weights: Weights) -> Expansion:
        """By differentiating the value. Built-in losses have formulas, which compile faster."""

        def value(eta: Predictor) -> Scalar:
            outward = eta[0] if len(self._eta_shape(y)) == 1 else eta.T
            return jnp.asarray(self._value(self._masked(outward, weights), y, weights), eta.dtype)

        (loss, gradient), change = jax.linearize(jax.value_and_grad(value), eta)
        outputs = jnp.eye(len(eta), dtype=eta.dtype)[:, :, None] * jnp.ones_like(eta)[None]
        diagonal = jax.vmap(lambda unit: jnp.sum(unit * change(unit)[1], axis=0))(outputs)
        return Expansion(
            loss, gradient, jnp.maximum(diagonal, 0), lambda d: change(d)[1], is_bound=len(eta) > 1
        )

    @property
    def _has_formulas(self) -> bool:
        """False for a user's loss, also if it overrides a built-in one."""
        return all(
            kind.__module__.startswith("fusedlogit.") or "__call__" not in vars(kind)
            for kind in type(self).__mro__[:-1]
        )

    def _masked(self, eta: Eta, weights: Weights) -> Eta:
        """Keep zero-weight rows from overflowing.

        Harmless ones keep their value, so that the derivative in their weight is right.
        """
        counts = (weights > 0).reshape((-1,) + (1,) * (eta.ndim - 1))
        return jnp.where(counts | (jnp.abs(eta) < self._safe_eta), eta, 0)

    def _df_hessian(self, eta: Predictor, y: Target, weights: Weights) -> Product:
        """The Hessian by which degrees of freedom are counted."""
        return self._expand(eta, y, weights).hessian

    def _least_squares(self, weights: Weights) -> Product:
        """The Hessian of least squares, in the directions of η that matter."""
        shares = (weights / jnp.sum(weights))[None]

        def hessian(direction: Predictor) -> Predictor:
            direction = jnp.where(shares > 0, direction, 0)
            if self._shift_invariant:
                direction -= jnp.mean(direction, axis=0, keepdims=True)
            if not self._has_intercept:
                direction -= jnp.sum(shares * direction, axis=1, keepdims=True)
            return shares * direction

        return hessian

    def _estimate(self, eta: Eta, y: Target, weights: Weights) -> dict[str, Array]:
        """The best values of the fields that are fitted with the coefficients."""
        return {}

    @property
    def curvature_bound(self) -> ArrayLike | None:
        """An upper bound on one row's second derivative, or None. `MM` needs it."""
        return None

    def _null_intercept(self, y: Target, weights: Numbers, offset: Numbers) -> Numbers:
        """A good intercept for a model without features, in NumPy or in JAX."""
        return namespace(offset).zeros(offset.shape[1:], offset.dtype)

    def _has_exact_null(self, has_offset: bool) -> bool:
        """Whether that intercept is the best one."""
        return False

    def _has_run_away(self, eta: Eta, y: Target, weights: Weights) -> ArrayLike:
        """Whether a fit that stalled here did so by running out of floating-point range."""
        return False

    def _pilot(self) -> "Loss | None":
        """A convex loss whose fit on the central rows is the start, if this loss needs one."""
        return None

    # What the everyday layer uses: NumPy, with any grid axes in front of `eta`.

    def _check(self, y: Target, weights: np.ndarray) -> None:
        """Refuse settings that cannot work for this response."""

    def _mean(self, eta: np.ndarray) -> np.ndarray:
        return eta

    def _class_scores(self, eta: np.ndarray) -> np.ndarray:
        """Log odds, or a score for each class whose softmax is its probability."""
        return eta

    def _mean_loss(self, eta: np.ndarray, y: Target, weights: np.ndarray) -> np.ndarray:
        lead = eta.shape[: eta.ndim - y.ndim]
        with jax_settings(True):
            values = _values(self, eta.reshape(-1, *y.shape), y, weights)
        return np.asarray(values).reshape(lead)

    def _log_likelihood(self, eta: np.ndarray, y: Target, weights: np.ndarray) -> np.ndarray:
        return -self._mean_loss(eta, y, weights) * weights.sum()

    def _row_deviance(self, eta: np.ndarray, y: Target, weights: np.ndarray) -> np.ndarray:
        return 2 * self._rows_and_slopes(eta, y)[0]

    def _residuals(self, eta: np.ndarray, y: Target, weights: np.ndarray) -> np.ndarray:
        values, slopes = self._rows_and_slopes(eta, y)
        return np.sqrt(2 * np.maximum(values, 0)) * (-np.sign(slopes) if y.ndim == 1 else 1)

    def _rows_and_slopes(self, eta: np.ndarray, y: Target) -> tuple[np.ndarray, np.ndarray]:
        lead = eta.shape[: eta.ndim - y.ndim]
        with jax_settings(True):
            values, slopes = _each_row(self, eta.reshape(-1, *y.shape), y)
        return np.asarray(values).reshape(*lead, len(y)), np.asarray(slopes).reshape(eta.shape)

    def _criterion_scale(self, deviance: np.ndarray, outputs: int) -> np.ndarray:
        """From a typical row's deviance to the scale of `−2·log-likelihood/n`."""
        return deviance

    def _needs_training_rows(self, kind: str) -> bool:
        return False

    def _held_out(
        self, kind: str, eta: np.ndarray, y: Target, train: np.ndarray | None, test: np.ndarray
    ) -> np.ndarray:
        """Score the `test` weights by "deviance", "cvl" or "loss"."""
        if kind == "cvl":
            return self._log_likelihood(eta, y, test)
        return self._mean_loss(eta, y, test) * (2 if kind == "deviance" else 1)

    def _held_out_value(self, eta: Eta, y: Target, train: Weights, test: Weights) -> Scalar:
        """The held-out loss, summed over `test`, as a function that `tune` can differentiate."""
        return self._value(self._masked(eta, test), y, test) * jnp.sum(test)

    def _estimates(self, eta: np.ndarray, y: Target, weights: np.ndarray) -> Estimates:
        """`_estimate` for each fit along the first axis of `eta`."""
        return {}

    def _fitted_to(self, eta: np.ndarray, y: Target, weights: np.ndarray) -> Self:
        """With the estimates of one fit."""
        found = self._estimates(eta[None], y, weights)
        return self._replace(**{name: values[0] for name, values in found.items()})

    def _of_fits(
        self, score: Callable[[Self, np.ndarray], np.ndarray], eta: np.ndarray, found: Estimates
    ) -> np.ndarray:
        """`score(loss, eta)` of many fits, each with its own estimates.

        Built-in formulas broadcast their fields against the axes of fits and rows.
        """
        if self._has_formulas or not found:
            return score(self._replace(**{name: v[:, None] for name, v in found.items()}), eta)
        each = (self._replace(**{k: v[i] for k, v in found.items()}) for i in range(len(eta)))
        return np.concatenate([score(loss, eta[i : i + 1]) for i, loss in enumerate(each)])

    def _in_columns(self, Z: Columns, y: Target, weights: np.ndarray) -> Expand:
        """The function from η to the exact expansion in the coefficients of `Z`."""
        raise NotImplementedError

    def _guess(self, y: Target) -> np.ndarray:
        """A predictor from which Newton's method on that expansion is safe."""
        return np.zeros(y.shape)

    def _refuse_intervals(self, y: Target) -> None:
        """Unless the variance of an estimate is known."""
        if not self._has_formulas:
            raise InputError(
                f"infer does not know the variance of an estimate under the {self._name} loss. It "
                "takes only the built-in losses."
            )

    def _baseline(self, eta: np.ndarray, y: Target, weights: np.ndarray) -> Baseline | None:
        return None


def require_shapes(eta: Array, expected: tuple[int, ...], weights: Array) -> None:
    """Broadcasting a column against a vector would give a wrong number, and no error."""
    if eta.shape != expected:
        raise InputError(f"eta has shape {eta.shape}, but y needs {expected}.")
    if weights.shape != expected[:1]:
        raise InputError(f"weights has shape {weights.shape}, but eta has shape {eta.shape}.")


@eqx.filter_jit
def _values(loss: Loss, etas: np.ndarray, y: Target, given: np.ndarray) -> Array:
    weights = jnp.asarray(given)
    return jax.vmap(lambda eta: loss(loss._masked(eta, weights), y, weights))(etas)


@eqx.filter_jit
def _each_row(loss: Loss, etas: np.ndarray, y: Target) -> tuple[Array, Array]:
    row = jax.value_and_grad(lambda eta, y: loss(eta[None], y[None], jnp.ones(1)))
    return jax.vmap(lambda eta: jax.vmap(row)(eta, y))(etas)
