"""Checks on the arguments of the pure layer, as far as their values are known."""

from dataclasses import replace
from typing import TYPE_CHECKING, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from .._data.arrays import is_bcoo
from .._data.start import numeric
from .._errors import InputError
from .._losses import Loss, NegativeBinomial
from .._losses.base import Target
from .._matrices.matrix import Matrix
from .._parts import Numbers, Packed, is_traced, namespace
from .._penalties.arguments import Layout
from .._penalties.summed import Terms
from .._problem.basis import Standardized, untouched_features

if TYPE_CHECKING:
    from jax.experimental.sparse import BCOO

PureMatrix: TypeAlias = "ArrayLike | BCOO | Matrix"

_ROWS_PER_FEATURE = 5
# A response may lie this far outside its range, so that finite differences can step past the ends.
_SLACK = 0.01


class Entries(eqx.Module):
    """Those of a `BCOO`, each only once."""

    values: Float[Numbers, " entries"]
    index: Int[Numbers, "entries 2"]
    shape: tuple[int, int] = eqx.field(static=True)


Given = Numbers | Entries | Packed[Matrix]


class Inputs(eqx.Module):
    X: Given
    weights: Float[Numbers, " n"]
    offset: Float[Numbers, "K n"]
    y: Target
    loss: Packed[Loss]
    features: int = eqx.field(static=True)
    intercept: bool = eqx.field(static=True)
    standardize: bool = eqx.field(static=True)
    untouched: Int[Numbers, " k"] | None = None  # the features that may get a new basis

    def for_terms(self, terms: Terms, layout: Layout) -> Self:
        """With the features that may get a new basis. The program for that takes a second to
        compile, so it is left out wherever it is known to gain little."""
        # In float32 the coefficients of collinear columns could not be handed back accurately.
        if self.weights.dtype != np.float64 or isinstance(self.X, Entries | Packed):
            return self
        if (features := untouched_features(terms, layout, len(self.weights))) is None:
            return self
        if is_traced(self.X):  # without a kink Newton's method runs, which hardly needs a basis
            return replace(self, untouched=features) if terms.kinked else self
        columns = np.asarray(self.X)[:, features]
        uses = np.ones(len(columns)) if is_traced(self.weights) else np.asarray(self.weights) > 0
        shares, eps = uses / max(uses.sum(), 1), float(np.finfo(float).eps)
        known = Standardized.of(columns, np.zeros(len(features)), shares, self.is_centred, eps)
        return replace(self, untouched=features) if known.is_collinear() else self

    @property
    def is_centred(self) -> bool:
        """Whether a constant can be taken off each column without changing the fit."""
        return self.intercept or not self.loss.unpack()._has_intercept


def is_outside(loss: Loss, y: Target) -> Bool[Numbers, " n"]:
    """The rows whose response the loss cannot take. `_prepare` made NaN of unknown labels."""
    xp = namespace(y)
    match loss._response:
        case "binary":
            return (y < -_SLACK) | (y > 1 + _SLACK)
        case "count":
            return y < -_SLACK
        case "positive":
            return y <= 0
        case "classes":
            return ~((xp.min(y, axis=1) >= -_SLACK) & (xp.abs(xp.sum(y, axis=1) - 1) <= _SLACK))
        case "ordered":
            return xp.isnan(y)
        case "survival":
            return (y.event != 0) & (y.event != 1)
    return np.zeros(y.shape[0], bool)


def has_invalid_response(inputs: Inputs) -> Bool[Array, ""]:
    """Whether a row with weight has a response that the loss cannot take."""
    return jnp.any(is_outside(inputs.loss.unpack(), inputs.y) & (inputs.weights > 0))


def checked_matrix(X: PyTree) -> tuple[Given, tuple[int, int], np.dtype]:
    """With its shape, and the precision of the fit."""
    X = X if is_bcoo(X) or isinstance(X, Matrix) else numeric(X, "X")
    if len(shape := X.shape) != 2 or 0 in shape:
        raise InputError(f"X must have shape (n, p) with n and p positive, not {shape}.")
    if isinstance(X, Matrix):
        dtype, X = jax.eval_shape(lambda j: X.columns(j), np.zeros(1, np.int32)).dtype, Packed.of(X)
    elif is_bcoo(X):
        X = X.update_layout(n_batch=0, n_dense=0)  # pyright: ignore
        X = X if X.unique_indices else X.sum_duplicates(X.nse)
        dtype, X = X.dtype, Entries(X.data, X.indices, shape)
    else:
        dtype = X.dtype
    dtype = jax.dtypes.canonicalize_dtype(dtype if dtype.kind == "f" else float)
    return X, shape, np.promote_types(dtype, np.float32)


def check_loss(loss: object) -> None:
    if not isinstance(loss, Loss):
        raise InputError(f"loss must be a Loss, such as fl.Logistic(), not {loss!r}.")


def _may_collapse(loss: Loss, rows: int, features: int) -> bool:
    """Fitted jointly, a dispersion is too small by at least the ratio of features to rows."""
    is_joint = isinstance(loss, NegativeBinomial) and loss._is_profiled
    return is_joint and rows < _ROWS_PER_FEATURE * features


def checked_inputs(
    X: PureMatrix,
    y: Target,
    loss: Loss,
    weights: ArrayLike | None,
    offset: ArrayLike | None,
    intercept: bool,
    standardize: bool,
) -> tuple[Inputs, Layout]:
    """Check shapes and types. Bad values show later, in the status."""
    given, (rows, features), dtype = checked_matrix(X)
    loss = loss._for_response(y)
    y = loss._prepare(y)
    shape = y.shape
    if shape[0] != rows:
        raise InputError(f"X has {rows} rows, but y has {shape[0]}.")
    if loss._response == "binary" and not is_traced(y) and is_outside(loss, np.asarray(y)).any():
        raise InputError(f"The {loss._name} loss needs y between 0 and 1; fit takes other labels.")
    if _may_collapse(loss, rows, features):
        raise InputError(
            f"The dispersion cannot be estimated together with {features:,} coefficients from "
            f"{rows:,} rows, as it would collapse toward zero. Pass a number, such as the "
            "loss.dispersion of a model from fit, which estimates it from a smaller model."
        )
    weights = np.ones(rows) if weights is None else numeric(weights, "weights")
    if weights.shape != shape[:1]:
        raise InputError(f"weights has shape {weights.shape}, but X has {rows} rows.")
    if not is_traced(weights) and (negative := np.asarray(weights) < 0).any():
        raise InputError(f"weights is negative at row {negative.argmax()}.")
    if not is_traced(loss, y, weights):
        loss._check(y, np.asarray(weights, float))
    offset = numeric(0.0 if offset is None else offset, "offset")
    if offset.shape not in ((), shape[:1], shape):
        raise InputError(f"offset has shape {offset.shape}, but the predictor has shape {shape}.")
    classes = shape[1] if len(shape) == 2 else 1
    offset = namespace(offset).broadcast_to(offset.T, (classes, rows))
    if isinstance(given, np.ndarray | jax.Array):
        given = given.astype(dtype, copy=False)
    weights, offset = weights.astype(dtype, copy=False), offset.astype(dtype, copy=False)  # pyright: ignore
    settings = (features, bool(intercept) and loss._has_intercept, bool(standardize))
    inputs = Inputs(given, weights, offset, y, Packed.of(loss), *settings)  # pyright: ignore
    return inputs, Layout((features, *shape[1:]), features + 2)
