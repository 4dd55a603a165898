"""The interface of a loss, with defaults that need nothing but its value."""

import abc
import re
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from .._errors import InputError
from .._grid import Grid
from .._parts import Numbers, Part, is_traced, namespace

Eta = Float[Array, "n *K"]
Predictor = Float[Array, "K n"]  # as solvers hold it: a row for each class
Weights = Float[Array, " n"]
Scalar = Float[Array, ""]
Product = Callable[[Predictor], Predictor]
# The response: an array, unless the loss has a type of its own for it.
Target = PyTree
ResponseKind = Literal[
    "binary", "classes", "ordered", "real", "positive", "count", "survival", "any"
]

_ONE_HOT = "one-hot, of shape (n, K), or as labels with n_classes=K"


class Expansion(NamedTuple):
    """A loss to second order around a predictor. What a solver does not read is never computed."""

    value: Scalar
    gradient: Predictor
    curvature: Predictor  # the Hessian's diagonal, never negative
    # The product with the Hessian or, if the loss is not convex, with a semi-definite stand-in.
    hessian: Product
    # `curvature` only majorises the Hessian, which has other entries too.
    is_bound: bool = False


class Loss(Part):
    """The base class of losses. Subclass it for a loss of your own.

    A subclass needs only `__call__(eta, y, weights=None)`, the weighted mean over the rows, written
    in `jax.numpy`. It should be convex in `eta`, with a continuous first derivative. It then works
    in fits, paths, cross-validation and derivatives. Its settings are fields, as in any Equinox
    module.

    Examples:
        >>> import jax.numpy as jnp
        >>> class Expectile(fl.Loss):
        ...     def __call__(self, eta, y, weights=None):
        ...         rows = jnp.where(y > eta, 0.9, 0.1) * (y - eta) ** 2
        ...         return jnp.average(rows, weights=weights)
        >>> model = fl.fit([[0], [0], [1], [1]], [0.0, 1.0, 2.0, 3.0], loss=Expectile())
        >>> model.decision_function([[0], [1]]).round(2)
        array([0.9, 2.9])
    """

    # This class holds what a solver needs. Scores, residuals and intervals are in `_families`.

    _response: ClassVar[ResponseKind] = "any"
    _has_intercept: ClassVar[bool] = True
    # Whether it is known to be convex. If not, solvers take care to stay near their start.
    _is_convex: ClassVar[bool] = False
    # Its infimum can lie at infinity.
    _can_separate: ClassVar[bool] = True
    # A sum over rows: held-out rows can be scored alone, and rows can live on different devices.
    _by_rows: ClassVar[bool] = True
    # Adding one number to every class changes nothing.
    _shift_invariant: ClassVar[bool] = False
    # Where an automatic grid ends, as a share of its start; None for the usual end.
    _min_ratio: ClassVar[float | None] = None
    # A zero-weight row whose predictor is beyond this might overflow.
    _safe_eta: ClassVar[float] = 60.0

    # It has no annotation, so that it is no field, and a subclass may make it a property.
    curvature_bound = cast(ArrayLike | None, None)
    """An upper bound on one row's second derivative, or None. `MM` needs it."""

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
    def _is_profiled(self) -> bool:
        """Whether fits estimate fields without which no row can be scored."""
        return False

    def _for_response(self, y: Target) -> Self:
        """With any setting that is read off the response, such as the number of classes."""
        return self

    def _prepare(self, y: Target) -> Target:
        """Do once whatever depends on the response alone. The methods below get this as `y`."""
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

    def _expand(self, eta: Predictor, y: Target, weights: Weights) -> Expansion:
        """By differentiating the value. Built-in losses have formulas, which compile faster."""

        def value(eta: Predictor) -> Scalar:
            outward = eta[0] if len(y.shape) == 1 else eta.T
            return jnp.asarray(self(self._masked(outward, weights), y, weights), eta.dtype)

        (loss, gradient), change = jax.linearize(jax.value_and_grad(value), eta)
        outputs = jnp.eye(len(eta), dtype=eta.dtype)[:, :, None] * jnp.ones_like(eta)[None]
        diagonal = jax.vmap(lambda unit: jnp.sum(unit * change(unit)[1], axis=0))(outputs)
        return Expansion(
            loss, gradient, jnp.maximum(diagonal, 0), lambda d: change(d)[1], is_bound=len(eta) > 1
        )

    @property
    def _has_formulas(self) -> bool:
        """False for a user's loss, also if it overrides a built-in one."""
        return not self._is_overridden("__call__")

    @property
    def _curvature_jumps(self) -> bool:
        """Whether the second derivative may jump, so that one fit says little about how flat the
        next one is. Nothing is known of a user's loss, so that counts too."""
        return not self._has_formulas

    def _masked(self, eta: Eta, weights: Weights) -> Eta:
        """Set `eta` to zero in the rows without weight where it might overflow.

        The others keep their value, so that the derivative in their weight is right.
        """
        counts = (weights > 0).reshape((-1,) + (1,) * (eta.ndim - 1))
        return jnp.where(counts | (jnp.abs(eta) < self._safe_eta), eta, 0)

    def _estimate(self, eta: Eta, y: Target, weights: Weights) -> dict[str, Array]:
        """The best values of the fields that are fitted with the coefficients."""
        return {}

    def _null_intercept(self, y: Target, weights: Numbers, offset: Numbers) -> Numbers:
        """A good intercept for a model without features, in NumPy or in JAX."""
        return namespace(offset).zeros(offset.shape[1:], offset.dtype)

    def _pilot(self) -> "Loss | None":
        """A convex loss whose fit on the central rows is the start, if this loss needs one."""
        return None

    def _check(self, y: Target, weights: np.ndarray) -> None:
        """Refuse settings that cannot work for this response."""


def checked_inputs(
    eta: Eta, weights: Weights | None, shape: tuple[int, ...]
) -> tuple[Eta, Weights]:
    """The predictor and the weights of a direct call, for a response of this shape.

    Broadcasting a column against a vector would give a wrong number, and no error.
    """
    eta = jnp.asarray(eta) * 1.0
    weights = jnp.ones(shape[:1], eta.dtype) if weights is None else jnp.asarray(weights)
    if eta.shape != shape:
        raise InputError(f"eta has shape {eta.shape}, but y needs {shape}.")
    if weights.shape != shape[:1]:
        raise InputError(f"weights has shape {weights.shape}, but eta has shape {eta.shape}.")
    return eta, weights


def checked_setting(
    given: ArrayLike | Grid | str, rule: str, is_valid: Callable[[np.ndarray], np.ndarray]
) -> PyTree:
    """A number or a Grid, for a setting that could also be estimated. Traced values pass."""
    values = given.values if isinstance(given, Grid) else given
    if is_traced(values):
        return given
    values = np.asarray(values)
    if values.dtype.kind not in "fiu" or not is_valid(values).all():
        raise InputError(f'{rule}, a Grid of values or "estimate", not {given!r}.')
    # A NumPy number is an argument of a program, so that a new value compiles nothing.
    return given if isinstance(given, Grid | jax.Array) else values.astype(float)[()]
