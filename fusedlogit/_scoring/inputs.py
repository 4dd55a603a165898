"""Checks on what users hand to the public metrics. Labels are read as a fit reads them."""

import functools
import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any, ParamSpec, TypeVar

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data.columns import Column, as_column, is_missing
from fusedlogit._data.labels import are_proportions, non_negative
from fusedlogit._data.messages import listing
from fusedlogit._data.survival import find_causes, find_events, from_structured, is_structured
from fusedlogit._data.times import tie_close_times
from fusedlogit._data.types import Values
from fusedlogit._errors import InputError, checked_count
from fusedlogit._losses import Surv

Arguments = ParamSpec("Arguments")
Score = TypeVar("Score")


def numbers(values: object, name: str, n: int | None = None, ndim: int = 1) -> np.ndarray:
    """Finite numbers with at most `ndim` axes, and `n` rows."""
    column = _column(values, name, n)
    return (column if column.values.ndim <= ndim else column.flat()).numbers()


def positive_column(values: np.ndarray, name: str) -> Float[np.ndarray, " n"]:
    """The positive class's column, which is the last of a model's two."""
    if values.ndim == 2 and values.shape[1] > 2:
        raise InputError(f"{name} has {values.shape[1]} columns. Pass the positive class's only.")
    return values if values.ndim == 1 else values[:, -1]


def probabilities(values: object, n: int, name: str = "probability") -> np.ndarray:
    """Numbers from 0 to 1, in one column or several."""
    array = numbers(values, name, n, ndim=2)
    if len(bad := np.argwhere((array < 0) | (array > 1))[:, 0]):
        source = "predict_survival, not a risk" if name == "survival" else "predict_proba"
        raise InputError(f"{name} is outside [0, 1] in row {bad[0]}. Pass the result of {source}.")
    return array


def min_confidence(value: object) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise InputError(f"min_confidence={value!r} must be between 0 and 1.")
    return float(value)


def bins(value: object) -> int:
    return checked_count(value, "bins", most=1000)


def one_time(value: object) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise InputError(f"time={value!r} must be one number above 0.")
    return float(value)


def row_weights(weights: object, n: int) -> Float[np.ndarray, " n"]:
    if weights is None:
        return np.ones(n)
    array = non_negative(_column(weights, "weights", n), "weight", "Weights must be zero or more.")
    if not array.any():
        raise InputError("No row has a positive weight, so there is nothing to score.")
    return array


def are_counts(weights: Float[np.ndarray, " n"]) -> bool:
    """Whether weights are whole numbers, which variances and tests can take as repeated rows.

    Trials times a proportion is whole only up to rounding, so that is allowed for.
    """
    return bool(np.allclose(weights, weights.round(), rtol=1e-9, atol=0))


def labels(values: object, name: str, n: int | None = None) -> np.ndarray:
    """One label for each row, none of them missing."""
    found, position = _column(values, name, n).factorize()
    return found[position]


def predicted_labels(values: object, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The labels of the rows that have one, and which rows abstained."""
    array = _column(values, "predicted", n).flat().values
    abstained = np.array([is_missing(label) for label in array.tolist()])
    if array.dtype.kind == "f" and (array[~abstained] % 1).any():
        raise InputError("predicted holds fractions. Pass labels, as predict gives them.")
    return array[~abstained], abstained


def classes_of(y: object, *others: np.ndarray) -> list[object]:
    """The labels of `y` and `others`: sorted, or in a categorical's own order."""
    column = _column(y, "y")
    own = column.factorize()[0].tolist()
    found = set(own).union(*(other.tolist() for other in others))
    ordered = own if column.levels is not None or len(found) == len(own) else []
    try:
        return ordered + sorted(found.difference(ordered))
    except TypeError:
        raise InputError(
            f"The labels are of mixed types: {listing(sorted(found, key=repr))}. Give y and the "
            "predictions the same kind of label."
        ) from None


def with_positive_last(classes: list[object], positive: object) -> list[object]:
    """The classes in their order, except that `positive`, if given, is moved to the end."""
    if positive is None:
        return classes
    if positive not in classes:
        raise InputError(f"positive={positive!r} is not among {listing(classes)}.")
    return sorted(classes, key=lambda label: bool(label == positive))


def codes(values: np.ndarray, classes: list[object], name: str) -> Int[np.ndarray, " n"]:
    """Each value's position in `classes`."""
    position = {label: k for k, label in enumerate(classes)}
    result = np.array([position.get(label, -1) for label in values.tolist()], int)
    if (result < 0).any():
        row = int(np.argmin(result))
        raise InputError(
            f"{name} holds {values.tolist()[row]!r} in row {row}, which is not among the classes "
            f"{listing(classes)}."
        )
    return result


def proportions(y: object, weights: object, positive: object) -> Float[np.ndarray, " n"] | None:
    """y, if it holds successes out of trials.

    Without weights, fractions are more likely to be predictions passed in the place of y.
    """
    if weights is None:
        return None
    column = _column(y, "y")
    trials = row_weights(weights, len(column))
    return column.numbers() if are_proportions(column, trials, positive) else None


def successes(
    y: object, weights: object, positive: object
) -> tuple[Float[np.ndarray, " n"], object]:
    """Each row's share of the positive class, and that class's label."""
    shares = proportions(y, weights, positive)
    return two_classes(y, positive) if shares is None else (shares, 1)


def two_classes(y: object, positive: object) -> tuple[Float[np.ndarray, " n"], object]:
    """y as 0 and 1, and the label that is 1."""
    values, classes = labels(y, "y"), classes_of(y)
    if len(classes) == 1 and (positive is not None or classes[0] in (0, 1)):
        positive = 1 if positive is None else positive
        return np.full(len(values), float(classes[0] == positive)), positive
    if len(classes) != 2:
        cure = " Name the positive class with positive=." if len(classes) == 1 else ""
        if any(isinstance(label, float) and 0 < label < 1 for label in classes):
            cure = " Proportions need their trials as weights, and suit only the logistic loss."
        raise InputError(f"y must have two classes, but has {listing(classes)}.{cure}")
    classes = with_positive_last(classes, positive)
    return codes(values, classes, "y").astype(float), classes[1]


def coded_like(
    predictions: np.ndarray, y: object, classes: Values | None, positive: object
) -> np.ndarray:
    """y as 0 and 1 for one prediction a row, or one-hot for a prediction for each class."""
    if predictions.ndim == 1 and classes is None:
        return two_classes(y, positive)[0]
    known = classes_of(y) if classes is None else np.asarray(classes).tolist()
    # `positive` does not reorder columns that are named, or more than two.
    if predictions.ndim == 1 or (classes is None and predictions.shape[1] <= 2):
        known = with_positive_last(known, positive)
    count = 2 if predictions.ndim == 1 else predictions.shape[1]
    if len(known) != count:
        raise InputError(
            f"The predictions are for {count} classes, but there are {len(known)} labels. Name "
            "the classes with classes=model.classes."
        )
    position = codes(labels(y, "y"), known, "y")
    return position.astype(float) if predictions.ndim == 1 else np.eye(count)[position]


def survival(y: Any) -> Surv:
    """A Surv of checked arrays, from one of values or from scikit-survival's structured array."""
    if is_structured(y):
        y = from_structured(y)
    if not isinstance(y, Surv) or isinstance(y.time, str):
        raise InputError("y must be Surv(time, event), made of values rather than column names.")
    time = numbers(y.time, "time")
    codes, others = _column(y.event, "event", len(time)), y._competing
    if y.cause is None:
        event = find_events(codes)[1].astype(float)
    else:
        event, others = (flags.astype(float) for flags in find_causes(codes, y.cause))
    start = None if y.start is None else numbers(y.start, "start", len(time))
    if start is not None and (start >= time).any():
        raise InputError(f"start is not before time in row {np.argmax(start >= time)}.")
    strata = None if y.strata is None else _column(y.strata, "strata", len(time)).factorize()[1]
    time, start = tie_close_times(time, start)
    return Surv(time, event, start, strata, _competing=others)


def skipping_dropped_rows(score: Callable[Arguments, Score]) -> Callable[Arguments, Score]:
    """Let a metric take a cross-validation's rows, of which `missing="drop"` left some out.

    Those have no `y` and the weight 0. They are removed from the first two arguments and `weights`.
    """
    signature = inspect.signature(score)
    by_row = [*list(signature.parameters)[:2], "weights"]

    @functools.wraps(score)
    def skipping(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Score:
        given = signature.bind(*args, **kwargs).arguments
        if (dropped := _dropped(given["y"], given.get("weights"))) is None:
            return score(*args, **kwargs)
        for name in by_row:
            values = given.get(name)
            if isinstance(values, Surv):
                given[name] = values[~dropped]
            elif values is not None:
                given[name] = as_column(values, name).with_rows(len(dropped)).take(~dropped)
        return score(**given)  # pyright: ignore[reportCallIssue]

    return skipping


def _dropped(y: object, weights: object) -> np.ndarray | None:
    values = y.time if isinstance(y, Surv) else y
    if not (isinstance(weights, np.ndarray) and isinstance(values, np.ndarray)):
        return None
    if weights.shape != values.shape[:1] or weights.all():
        return None
    dropped = as_column(values, "y").incomplete() & (weights == 0)
    return dropped if dropped.any() else None


def _column(values: object, name: str, n: int | None = None) -> Column:
    column = as_column(values, name)
    if len(column) == 0:
        raise InputError(f"{name} is empty, so there is nothing to score.")
    if n is not None and len(column) != n:
        raise InputError(f"y has {n} rows but {name} has {len(column)}. They must match.")
    return column
