"""Checks on the arguments of penalties, and their placing on slots."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from .._errors import InputError
from .._grid import Grid
from .._parts import Numbers, is_traced, namespace
from .terms import INFINITE_WEIGHT

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix

# As a penalty holds them, under any of JAX's transformations. A strength is a number, a Grid or
# None. The others are None, one value, a value for each feature, or a mapping from column names.
Strength = PyTree
PerFeature = PyTree
Labels = PyTree
# As users give them.
StrengthLike = float | np.number | np.ndarray | jax.Array | Grid | None
NumbersLike = ArrayLike | Mapping[Hashable, float] | Mapping[str, float] | None
WeightsLike = NumbersLike | Literal["adaptive"] | Callable[..., ArrayLike]
LabelsLike = ArrayLike | Iterable[object] | None
MatrixLike: TypeAlias = "ArrayLike | sparray | spmatrix | None"
# The columns that a term covers: a name or a glob, several names or indices, or a mask.
ColumnNames = str | int | Iterable[object] | None
Covered = str | tuple[str | int, ...] | None

ADAPTIVE = "adaptive"

_MISSING = ("nan", "<NA>", "NaT")


class Frozen:
    """Labels, edges, a mask or a matrix, hashable so as to be a static field of a pytree."""

    def __init__(self, values: Labels):
        self.values = values
        if isinstance(values, dict):
            self._key: Hashable = tuple(values.items())
        elif hasattr(values, "indptr"):
            parts = (values.indptr, values.indices, values.data)
            self._key = (values.shape, *(part.tobytes() for part in parts))
        elif values.dtype == object:
            self._key = (values.shape, tuple(values.ravel().tolist()))
        else:
            self._key = (values.shape, values.dtype.str, values.tobytes())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._key == other._key


def freeze(labels: Labels, what: str) -> Frozen | None:
    if labels is None:
        return None
    if is_traced(labels):
        raise InputError(f"{what} must be known before tracing; close over it, or make it static.")
    named = _as_mapping(labels)
    return Frozen(np.array(labels) if named is None else named)


def thaw(frozen: Frozen | None) -> Labels:
    return None if frozen is None else frozen.values


def _is_series(value: object) -> bool:
    """Whether this is a pandas Series, without importing pandas."""
    return hasattr(value, "to_dict") and getattr(value, "ndim", 0) == 1


def _as_mapping(value: PerFeature) -> dict[Hashable, object] | None:
    """A mapping, or a pandas Series that is indexed by names."""
    if isinstance(value, Mapping):
        return dict(value)
    if _is_series(value) and len(value):
        return value.to_dict() if isinstance(value.index[0], str) else None
    return None


def numbers(
    value: PerFeature, what: str, low: float = 0, high: float = np.inf, finite: bool = True
) -> PerFeature:
    """A number, an array or a mapping of numbers, checked as far as its values are known."""
    if value is None or is_traced(value):
        return value
    if isinstance(value, Grid):
        raise InputError(f"{what} cannot be a Grid.")
    if (named := _as_mapping(value)) is not None:
        return {k: numbers(v, f"{what}[{k!r}]", low, high, finite) for k, v in named.items()}
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numeric, not {value!r}.") from error
    bad = ~((array >= low) & (array <= high)) | (finite & np.isinf(array))
    if bad.any():
        where = f" at position {np.argwhere(bad)[0].tolist()}" if array.ndim else ""
        rule = "a number" if low < 0 else f"{'finite' if finite else 'a number'} and not negative"
        rule = f"between {low:g} and {high:g}" if high < np.inf else rule
        raise InputError(f"{what} is {array[bad][0]}{where}; it must be {rule}.")
    if isinstance(value, jax.Array) and value.dtype.kind == "f":
        return value
    return array if array.ndim else float(array)


def is_learned(weights: PerFeature) -> bool:
    """Whether these weights are worked out on each training set."""
    return callable(weights) or (isinstance(weights, str) and weights == ADAPTIVE)


def covered_columns(on: ColumnNames) -> Covered:
    """`on` in a form that can be a static field."""
    if on is None or isinstance(on, str):
        return on
    keys = list(on) if isinstance(on, Iterable) else [on]
    keys = [key.item() if isinstance(key, np.generic) else key for key in keys]
    if not keys or not all(isinstance(key, str | int) for key in keys):
        raise InputError(f'on must name columns, as in ["age", "grade"] or "mrna.*", not {on!r}.')
    return tuple(keys)  # pyright: ignore[reportReturnType]


def group_weights_of(weights: PerFeature, what: str) -> PerFeature:
    """Groups may be numbered, so any index of a Series but the default one holds their labels."""
    is_labelled = _is_series(weights) and list(weights.index) != list(range(len(weights)))
    return numbers(weights.to_dict() if is_labelled else weights, what, finite=False)


def capped(weights: Numbers) -> Numbers:
    """An infinite weight, which leaves its features out, becomes a huge one."""
    return namespace(weights).where(weights == np.inf, INFINITE_WEIGHT, weights)


@dataclass(frozen=True)
class Layout:
    """How coefficients sit on slots: the features come first, then unpenalized extra slots."""

    coef_shape: tuple[int, ...]
    slots: int
    unpenalized: Frozen | None = None
    is_rescaled: bool = False  # the slots will hold the coefficients of standardized columns
    covers: tuple[tuple[Covered, Frozen], ...] = ()  # the features that each term's `on` names

    def covered(self, on: Covered) -> np.ndarray:
        """A flag for each feature. Without a table, `on` can hold only positions or a mask."""
        if on is None:
            return np.ones(self.features, bool)
        if (known := dict(self.covers).get(on)) is not None:
            return known.values
        if isinstance(on, str) or any(isinstance(key, str) for key in on):
            raise InputError("on uses column names, which need a table and fit, path or CV.")
        flags = np.zeros(self.features, bool)
        try:
            flags[np.array(on)] = True
        except IndexError as error:
            raise InputError(f"on does not fit the {self.features} features: {error}.") from None
        return flags

    def within(self, on: Covered) -> Self:
        """As a term that covers these columns sees it: to that term the others are unpenalized."""
        if on is None:
            return self
        is_inside = self.penalized[: self.features] & self.covered(on)
        return replace(self, unpenalized=Frozen(~is_inside))

    @property
    def features(self) -> int:
        return self.coef_shape[0]

    @property
    def classes(self) -> int:
        return self.coef_shape[1] if len(self.coef_shape) == 2 else 1

    @property
    def penalized(self) -> np.ndarray:
        """A flag for each slot."""
        flags = np.arange(self.slots) < self.features
        if self.unpenalized is not None:
            flags[: self.features] &= ~self.unpenalized.values
        return flags

    def place(self, values: PerFeature, what: str, default: float, outside: float = 0) -> Numbers:
        """Per-feature or per-parameter values as `(1 or K, slots)`, with `outside` elsewhere."""
        refuse_names(values, what)
        xp = namespace(values)
        values = xp.asarray(default if values is None else values)
        if values.shape not in ((), self.coef_shape[:1], self.coef_shape):
            raise InputError(
                f"{what} has shape {values.shape}, but there are {self.features} features; "
                f"give one value per feature, or shape {self.coef_shape}."
            )
        rows = values.T if values.ndim == 2 else xp.broadcast_to(values, (1, self.features))
        return xp.where(
            self.penalized[None], xp.pad(rows, ((0, 0), (0, self.slots - self.features))), outside
        )

    def codes(self, labels: Labels, what: str) -> np.ndarray:
        """Number the features' labels in sorted order, or as they come if they cannot be sorted."""
        refuse_names(labels, what)
        if labels.shape != (self.features,):
            raise InputError(
                f"{what} has shape {labels.shape}, but there are {self.features} features; "
                "give one label per feature."
            )
        if labels.dtype.kind in "biuU" or (labels.dtype.kind == "f" and np.isfinite(labels).all()):
            if labels.dtype.kind != "U" or not np.isin(labels, _MISSING).any():
                return np.unique(labels, return_inverse=True)[1]
        listed = labels.tolist()
        missing = [j for j, label in enumerate(listed) if _is_missing(label)]
        if missing := [j for j in missing if self.penalized[j]]:
            raise InputError(f"{what} has no label for feature {missing[0]}.")
        distinct = list(dict.fromkeys(label for label in listed if not _is_missing(label)))
        if len({isinstance(label, str) for label in distinct}) == 1:
            distinct.sort()
        code = {label: i for i, label in enumerate(distinct)}
        return np.array([-1 if _is_missing(label) else code[label] for label in listed])

    def links(self, chains: Labels, weights: PerFeature, owner: str) -> tuple[np.ndarray, Numbers]:
        """Whether each slot is the neighbour of the next, and the weight of that tie."""
        linked = np.append(self.penalized[:-1] & self.penalized[1:], False)
        pairs = np.ones(max(self.features - 1, 0), bool)
        if chains is not None:
            pairs = np.diff(self.codes(chains, f"{owner}'s chains")) == 0
        linked[: len(pairs)] &= pairs
        if weights is None:
            return linked, linked * 1.0
        refuse_names(weights, f"{owner}'s weights")
        xp, shape = namespace(weights), np.shape(weights)
        if shape == (pairs.sum(),) and pairs.any():
            weights = weights[np.maximum(np.cumsum(pairs) - 1, 0)]
        elif shape not in ((), pairs.shape):
            raise InputError(
                f"{owner}'s weights has shape {shape}; give one per pair of neighbours "
                f"({pairs.sum()}) or per pair of consecutive features ({len(pairs)})."
            )
        return linked, linked * xp.pad(weights * xp.ones(len(pairs)), (0, self.slots - len(pairs)))


def _is_missing(label: object) -> bool:
    return label is None or str(label) in _MISSING


def refuse_names(value: object, what: str) -> None:
    if isinstance(value, dict):
        raise InputError(f"{what} uses column names, which need a table and fit, path or CV.")
