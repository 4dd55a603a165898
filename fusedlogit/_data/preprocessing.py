"""The user's `preprocess=`: scikit-learn's transformers, cloned and fitted on training rows.

The last steps of a pipeline may be *selectors*, which only choose among columns. Those leave `X` as
it is, and the engine applies them. Any steps before them make new values, so that each training set
has an `X` of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Protocol, Self, runtime_checkable

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.arrays import CheckedMatrix, checked_matrix, side_by_side
from fusedlogit._errors import InputError, prefixed
from fusedlogit._losses import Surv
from fusedlogit._runtime.memory import refuse_if_too_large


@runtime_checkable
class Transformer(Protocol):
    """One of scikit-learn's, or the like."""

    def fit(self, X: CheckedMatrix, y: np.ndarray, /) -> object: ...

    def transform(self, X: CheckedMatrix, /) -> CheckedMatrix: ...


@runtime_checkable
class Selector(Transformer, Protocol):
    def get_support(self) -> Bool[np.ndarray, " p"]: ...


class LabelledRows(Protocol):
    """A `Dataset`."""

    @property
    def X(self) -> CheckedMatrix: ...

    @property
    def labels(self) -> np.ndarray | Surv: ...

    @property
    def y(self) -> np.ndarray | Surv: ...

    def block(self, rows: np.ndarray, features: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Filtered:
    """What the selectors of `preprocess=` kept of all the training rows."""

    selectors: str  # as they print
    kept: Bool[np.ndarray, " p"]

    def get_support(self) -> Bool[np.ndarray, " p"]:
        """A flag for each feature of the model: whether the fit could use it."""
        return self.kept

    def __repr__(self) -> str:
        return f"{self.selectors}, which kept {self.kept.sum():,} of {len(self.kept):,} features"


def split_steps(preprocess: object) -> tuple[tuple[Transformer, ...], tuple[Selector, ...]]:
    """The steps that make new values, and the selectors after them."""
    steps, selectors = _flattened(preprocess), list[Selector]()
    while steps and isinstance(last := steps[-1], Selector):
        selectors.insert(0, last)
        steps.pop()
    return tuple(steps), tuple(selectors)


def _flattened(step: object) -> list[Transformer]:
    if step is None or (isinstance(step, str) and step == "passthrough"):
        return []
    if (named := getattr(step, "steps", None)) is not None:
        return [inner for _, each in named for inner in _flattened(each)]
    if isinstance(step, type) or not isinstance(step, Transformer):
        raise InputError(
            "preprocess must be a scikit-learn transformer or a pipeline of them, such as "
            f"fl.TopFeatures(100) or KNNImputer(), not {step!r}."
        )
    return [step]


def training_rows(
    dataset: LabelledRows, weights: Float[np.ndarray, " n"], features: Int[np.ndarray, " m"]
) -> tuple[CheckedMatrix, np.ndarray, np.ndarray]:
    """The matrix, the response and the weights of the rows with weight, for a user's code."""
    rows = np.flatnonzero(weights)
    if hasattr(dataset.X, "tocsr"):
        X = dataset.X[:, features][rows]
    else:
        what = f"Handing {len(rows):,} x {len(features):,} values to a selector or a function"
        refuse_if_too_large(16.0 * len(rows) * len(features), what, "Use fl.TopFeatures.")
        X = dataset.block(rows, features)
    return X, response_for_steps(dataset, rows), weights[rows]


def response_for_steps(dataset: LabelledRows, rows: Int[np.ndarray, " r"]) -> np.ndarray:
    """The user's own labels or, as scikit-survival has it, an array of events and times."""
    if isinstance(y := dataset.y, Surv):
        return np.rec.fromarrays([y.event[rows] > 0, y.time[rows]], names="event,time")  # pyright: ignore
    return np.asarray(dataset.labels)[rows]


def support_of(selector: Selector, X: CheckedMatrix, y: np.ndarray) -> Bool[np.ndarray, " m"]:
    fitted = _fitted(selector, X, y)
    assert isinstance(fitted, Selector)
    return fitted.get_support()


def _fitted(step: Transformer, X: CheckedMatrix, y: np.ndarray) -> Transformer:
    from sklearn.base import clone

    own: Transformer = clone(step, safe=False)  # pyright: ignore
    try:
        own.fit(X, y)
    except (TypeError, ValueError) as error:
        raise InputError(f"preprocess failed in {step!r}: {error}") from error
    return own


@dataclass(frozen=True, eq=False)
class Transformation:
    """Fitted steps that make new values of the `seen` features, and leave the others."""

    steps: tuple[Transformer, ...]
    seen: Bool[np.ndarray, " p"]
    headings: tuple[str, ...] | None  # of the seen columns, if the steps take them as a table
    # Of the new columns, which follow the others. None if they keep their names and places.
    names: tuple[str, ...] | None

    @classmethod
    def fit(
        cls,
        steps: Sequence[Transformer],
        X: CheckedMatrix,
        y: np.ndarray,
        seen: Bool[np.ndarray, " p"],
        feature_names: Sequence[str],
        is_table: bool,
    ) -> Self:
        names = given = tuple(compress(feature_names, seen))
        headings, fitted = given if is_table else None, []
        values = _with_headings(X[:, np.flatnonzero(seen)], headings)
        for step in steps:
            fitted.append(own := _fitted(step, values, y))
            values = own.transform(values)
            if (name_columns := getattr(own, "get_feature_names_out", None)) is not None:
                names = tuple(map(str, name_columns(np.array(names, object))))
            elif (width := np.shape(values)[1]) != len(names):
                names = tuple(f"{type(own).__name__.lower()}{j}" for j in range(width))
        return cls(tuple(fitted), seen, headings, None if names == given else names)

    def apply(self, X: CheckedMatrix) -> CheckedMatrix:
        """All the features. They may hold NaN."""
        seen, others = np.flatnonzero(self.seen), np.flatnonzero(~self.seen)
        values = _with_headings(X[:, seen], self.headings)
        try:
            for step in self.steps:
                values = step.transform(values)
        except ValueError as error:
            raise InputError(f"preprocess cannot transform these rows: {error}") from error
        is_sparse, rest = hasattr(values, "tocsr"), X[:, others]
        with prefixed("In what preprocess made: "):
            values = checked_matrix(values if is_sparse else np.asarray(values), not is_sparse)
        rest, count = rest.toarray() if hasattr(rest, "tocsr") else rest, values.shape[1]
        order = np.r_[count + np.arange(len(others)), np.arange(count)]
        order = np.argsort(np.r_[seen, others]) if self.names is None else order
        return side_by_side(values, rest, order) if is_sparse else np.c_[values, rest][:, order]

    def placed(self, by_feature: Bool[np.ndarray, " p"]) -> Bool[np.ndarray, " new"]:
        """Flags for the features as `apply` gives them. A column of a new name has none."""
        if self.names is None:
            return by_feature
        return np.pad(by_feature[~self.seen], (0, len(self.names)))


def takes_gaps(steps: Sequence[Transformer]) -> bool:
    """Whether the first step can be given missing values."""
    tags = getattr(steps[0], "__sklearn_tags__", None)
    return tags is None or tags().input_tags.allow_nan or hasattr(steps[0], "transformers")


def _with_headings(X: CheckedMatrix, headings: tuple[str, ...] | None) -> CheckedMatrix:
    if headings is None or not isinstance(X, np.ndarray):
        return X
    import pandas as pd

    return pd.DataFrame(X, columns=pd.Index(headings), copy=False)
