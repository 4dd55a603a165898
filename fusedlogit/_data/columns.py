"""One value per row, from any container, read as numbers or as labels."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.messages import in_row, listing, not_finite, shown
from fusedlogit._errors import InputError
from fusedlogit._xla.devices import fetch

NUMBER_KINDS = "biuf"
_FILL_OR_DROP = (
    'Fill it in, or fit with missing="drop" to leave such rows out, or with missing="impute" to '
    "fill features in."
)


@dataclass(frozen=True, eq=False)
class Column:
    """Values, with the name that messages call them by and a categorical's declared levels."""

    values: np.ndarray
    what: str
    levels: list[object] | None = None
    ordered: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_numeric(self) -> bool:
        return self.levels is None and self.values.dtype.kind in NUMBER_KINDS

    def with_rows(self, n_rows: int | None) -> "Column":
        """This column, after checking that it has one value for each row of X."""
        if n_rows is not None and len(self) != n_rows:
            raise InputError(
                f"{self.what} has {len(self):,} values but X has {n_rows:,} rows. "
                "Give one value per row."
            )
        return self

    def incomplete(self) -> Bool[np.ndarray, " n"]:
        """The rows with a missing value."""
        if self.values.dtype.kind in "OUS":
            flags = np.fromiter(map(is_missing, self.values.ravel().tolist()), bool)
        else:
            flags = self.values != self.values
        return np.asarray(flags.reshape(len(self), -1).any(axis=1))

    def take(self, rows: np.ndarray) -> "Column":
        values = self.values[rows]
        return replace(self, values=values if self.levels is not None else narrowed(values))

    def patched(self, holes: Bool[np.ndarray, " n"]) -> "Column":
        """With the value of a complete row in each of the `holes`."""
        return self.take(stand_ins(holes)) if holes.any() else self

    def flat(self, other_cure: str = "") -> "Column":
        """This column, after checking that it is a vector."""
        if self.values.ndim != 1:
            raise InputError(
                f"{self.what} has shape {self.values.shape}. Give one value per row, as a "
                f"vector{other_cure}."
            )
        return self

    def numbers(self) -> Float[np.ndarray, "n ..."]:
        """The values as finite float64."""
        values = narrowed(self.values)
        if values.dtype.kind not in NUMBER_KINDS:
            cells = values.ravel().tolist() if values.dtype.kind in "OUS" else [values.flat[0]]
            culprit = first_non_number(cells)
            raise InputError(
                f"{self.what} must hold numbers, but has {shown(cells[culprit])} "
                f"{in_row(np.unravel_index(culprit, values.shape)[0])}. Convert it to numbers."
            )
        values = values.astype(np.float64, copy=False)
        if not np.isfinite(values).all():
            where = tuple(np.argwhere(~np.isfinite(values))[0])
            raise InputError(
                f"{self.what} has {not_finite(values[where])} {in_row(where[0])}. "
                + cure_for(float(values[where]))
            )
        return values

    def factorize(
        self, used: Bool[np.ndarray, " n"] | None = None
    ) -> tuple[np.ndarray, Int[np.ndarray, " n"]]:
        """The labels of the `used` rows, sorted or as declared, and each row's index into them.

        A label that occurs only outside `used` gets index 0.
        """
        labels, codes = self._distinct()
        present = np.flatnonzero(np.bincount(codes if used is None else codes[used]))
        if self.levels is not None:
            rank = {level: i for i, level in enumerate(self.levels)}
            declared = np.array([rank[label] for label in labels[present].tolist()])
            present = present[np.argsort(declared)]
        recode = np.zeros(len(labels), dtype=np.intp)
        recode[present] = np.arange(len(present))
        return labels[present], recode[codes]

    def codes(self, known: np.ndarray, noun: str) -> Int[np.ndarray, " n"]:
        """Each row's index into the labels `known` from training."""
        labels, codes = self._distinct()
        recode = find_labels(labels.tolist(), known)[codes]
        if (recode < 0).any():
            row = np.argmax(recode < 0)
            raise InputError(
                f"{self.what} has the {noun} {shown(labels[codes[row]])} {in_row(row)}, which was "
                f"not seen in training. Use one of {listing(known)}, or remove that row."
            )
        return recode

    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        values = self.flat().values
        if values.dtype.kind == "f":
            self.numbers()
        if values.dtype.kind in NUMBER_KINDS:
            return np.unique(values, return_inverse=True)
        if values.dtype.kind == "O":
            labels, codes = _distinct_objects(values.tolist(), self.what)
        else:
            labels, codes = np.unique(values, return_inverse=True)
        missing = np.array([is_missing(label) for label in labels.tolist()], dtype=bool)
        if missing.any():
            row = np.argmax(missing[codes])
            raise InputError(f"{self.what} has a missing value {in_row(row)}. {_FILL_OR_DROP}")
        return labels, codes


def stand_ins(incomplete: Bool[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """For each row itself or, if it is incomplete, a complete one whose values can be read."""
    return np.where(incomplete, incomplete.argmin(), np.arange(len(incomplete)))


def cure_for(value: float) -> str:
    return _FILL_OR_DROP if np.isnan(value) else "Correct it, or remove that row."


def as_column(values: Any, what: str) -> Column:
    """Read a list, an array or any library's series. An (n, 1) array becomes a vector."""
    if isinstance(values, Column):
        return replace(values, what=what)
    if library(values) == "pandas" and values.ndim == 1:
        if (dtype := values.dtype).name == "category":
            return Column(np.asarray(values), what, dtype.categories.tolist(), bool(dtype.ordered))
        if not dtype.name.startswith("dictionary"):
            return Column(narrowed(np.asarray(values.to_numpy())), what)
        values = values.array.__arrow_array__()
    if library(values) in ("polars", "pyarrow") and not hasattr(values, "columns"):
        return _from_arrow_like(values, what)
    array = to_numpy(values, what)
    if array.ndim == 0:
        raise InputError(f"{what} must have one value per row, but is {shown(values)}.")
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    return Column(narrowed(array), what)


def to_numpy(values: object, what: str) -> np.ndarray:
    """A host array in which masked cells are missing, and numbers beside text stay numbers."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    if isinstance(values, jax.Array):
        return fetch(values)
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{what} cannot be read as an array. Give rows of equal length, and use "
            f"fusedlogit.solve under jit, vmap or grad. ({str(error).splitlines()[0]})"
        ) from None
    if array.dtype.kind in "US" and isinstance(values, list | tuple):
        return np.array(values, dtype=object)
    return array.astype(object) if array.dtype.kind == "T" else array


def library(value: object) -> str:
    """The package that a value's class comes from, found without importing any."""
    for cls in type(value).__mro__:
        package = cls.__module__.partition(".")[0]
        if package in ("pandas", "polars", "pyarrow", "scipy"):
            return package
    return ""


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and value is pandas.NA) or bool(value != value)


def is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal | np.bool_)


def reads_as_number(text: Any) -> bool:
    try:
        return bool(np.isfinite(float(text.replace(",", "."))))
    except (ValueError, AttributeError, TypeError):
        return False


def first_non_number(cells: Sequence[object]) -> int:
    """The cell to blame: one stray word may have turned all its neighbours into text."""
    others = [i for i, cell in enumerate(cells) if not (is_number(cell) or cell is None)]
    return next((i for i in others if not reads_as_number(cells[i])), others[0] if others else 0)


def narrowed(values: np.ndarray) -> np.ndarray:
    """An object array that holds only numbers and missing values, as a numeric array."""
    if values.dtype.kind != "O":
        return values
    cells = values.ravel().tolist()
    if not all(is_number(c) or c is None or type(c).__name__ == "NAType" for c in cells):
        return values
    array = np.array([cell if is_number(cell) else np.nan for cell in cells])
    return (array.astype(float) if array.dtype.kind == "O" else array).reshape(values.shape)


def label_array(labels: Sequence[object]) -> np.ndarray:
    """Labels as a vector: of text or numbers where they are all one or the other."""
    if all(isinstance(label, str) for label in labels):
        if all(type(label) in (str, np.str_) for label in labels):
            return np.array(labels, dtype=str)
    elif all(is_number(label) for label in labels):
        return np.array(labels)
    return np.fromiter(labels, dtype=object, count=len(labels))


def find_labels(labels: Sequence[object], known: np.ndarray) -> Int[np.ndarray, " m"]:
    """The index of each label in `known`, or -1. Files blur 1 and "1", so those match."""
    exact = {label: i for i, label in enumerate(known.tolist())}
    spelled = {text: i for label, i in exact.items() for text in (str(label), _spelling(label))}
    found = [
        exact.get(label, spelled.get(_spelling(label), spelled.get(str(label), -1)))
        for label in labels
    ]
    return np.array(found, dtype=np.intp)


def _spelling(label: object) -> str:
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _distinct_objects(cells: list[Any], what: str) -> tuple[np.ndarray, np.ndarray]:
    try:
        labels = list(dict.fromkeys(cells))
    except TypeError as error:
        raise InputError(
            f"{what} holds values that cannot be labels ({error}). Use text or numbers."
        ) from None
    try:
        labels = sorted(labels)
    except TypeError:
        labels = sorted(labels, key=lambda label: (type(label).__name__, str(label)))
    index = {label: i for i, label in enumerate(labels)}
    return label_array(labels), np.fromiter(map(index.__getitem__, cells), np.intp, len(cells))


def _from_arrow_like(native: Any, what: str) -> Column:
    import narwhals as nw

    if library(native) == "pyarrow" and not hasattr(native, "chunks"):
        native = sys.modules["pyarrow"].chunked_array([native])
    series = nw.from_native(native, series_only=True)
    if series.dtype not in (nw.Categorical, nw.Enum):
        return Column(narrowed(series.to_numpy()), what)
    cells = series.to_list()
    if library(native) == "pyarrow":
        levels = [level for chunk in native.chunks for level in chunk.dictionary.to_pylist()]
        levels, ordered = list(dict.fromkeys(levels)), native.type.ordered
    elif series.dtype == nw.Enum:
        levels, ordered = native.dtype.categories.to_list(), True
    else:  # A Polars Categorical has no order of its own.
        levels, ordered = sorted(set(cells) - {None}), False
    return Column(np.fromiter(cells, object, len(cells)), what, levels, ordered)
