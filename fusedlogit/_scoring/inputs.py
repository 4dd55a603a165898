"""Checks on what users hand to the public metrics."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._display.printout import listed
from fusedlogit._errors import InputError
from fusedlogit._losses import Surv


def numbers(values: Any, name: str, n: int | None = None, ndim: int = 1) -> np.ndarray:
    """Finite numbers with at most `ndim` axes, and `n` rows."""
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers.") from None
    _check_rows(array, name, n, ndim)
    bad = np.argwhere(~np.isfinite(array))
    if len(bad):
        raise InputError(
            f"{name} is missing or infinite in row {bad[0, 0]}. Drop or fill that row."
        )
    return array


def positive_column(values: np.ndarray, name: str) -> Float[np.ndarray, " n"]:
    """The positive class comes last in a model's probabilities."""
    if values.ndim == 2 and values.shape[1] > 2:
        raise InputError(f"{name} has {values.shape[1]} columns. Pass the positive class's only.")
    return values if values.ndim == 1 else values[:, -1]


def probabilities(values: Any, n: int) -> np.ndarray:
    array = numbers(values, "probability", n, ndim=2)
    bad = np.argwhere((array < 0) | (array > 1))
    if len(bad):
        raise InputError(
            f"probability is outside [0, 1] in row {bad[0, 0]}. Pass the result of predict_proba."
        )
    return array


def row_weights(weights: Any, n: int) -> Float[np.ndarray, " n"]:
    array = np.ones(n) if weights is None else numbers(weights, "weights", n)
    if (array < 0).any():
        raise InputError(f"weights is negative in row {np.argmax(array < 0)}. Use 0 or more.")
    if not array.any():
        raise InputError("No row has a positive weight, so there is nothing to score.")
    return array


def labels(values: Any, name: str, n: int | None = None) -> np.ndarray:
    """One label for each row, none of them missing."""
    array = np.asarray(values)
    _check_rows(array, name, n, 1)
    if array.dtype.kind in "Of":
        missing = np.isnan(array) if array.dtype.kind == "f" else list(map(_is_missing, array))
        if np.any(missing):
            raise InputError(f"{name} is missing in row {np.argmax(missing)}. Drop that row.")
    return array


def predicted_labels(values: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The labels of the rows that have one, and which rows abstained."""
    array = np.asarray(values)
    _check_rows(array, "predicted", n, 1)
    if array.dtype.kind == "f" and (numbers(array, "predicted") % 1).any():
        raise InputError("predicted holds fractions. Pass labels, as predict gives them.")
    abstained = np.array([_is_missing(label) for label in array.tolist()])
    return array[~abstained], abstained


def _is_missing(value: Any) -> bool:
    equal = value == value  # False for NaN, and for pandas' NA not a truth value at all
    return value is None or not (isinstance(equal, bool | np.bool_) and equal)


def classes_of(y: Any, *others: np.ndarray, positive: Any = None) -> list[Any]:
    """Sorted labels, or a categorical's in its own order, with `positive` last."""
    found = set(labels(y, "y").tolist()).union(*(other.tolist() for other in others))
    categories = getattr(getattr(y, "dtype", None), "categories", None)
    ordered = [] if categories is None else [c for c in list(categories) if c in found]
    try:
        classes = ordered + sorted(found.difference(ordered))
    except TypeError:
        raise InputError(
            f"The labels are of mixed types: {listed(sorted(map(repr, found)))}. Give y and the "
            "predictions the same kind of label."
        ) from None
    return with_positive_last(classes, positive)


def with_positive_last(classes: list[Any], positive: Any) -> list[Any]:
    if positive is None:
        return classes
    if positive not in classes:
        raise InputError(f"positive={positive!r} is not among {listed(map(repr, classes))}.")
    return sorted(classes, key=lambda label: bool(label == positive))


def codes(values: np.ndarray, classes: list[Any], name: str) -> Int[np.ndarray, " n"]:
    position = {label: k for k, label in enumerate(classes)}
    result = np.array([position.get(label, -1) for label in values.tolist()], int)
    if (result < 0).any():
        row = int(np.argmin(result))
        raise InputError(
            f"{name} holds {values.tolist()[row]!r} in row {row}, which is not among the classes "
            f"{listed(map(repr, classes))}."
        )
    return result


def two_classes(y: Any, positive: Any) -> tuple[Float[np.ndarray, " n"], Any]:
    """y as 0 and 1, and the label that is 1."""
    values, classes = labels(y, "y"), classes_of(y)
    if len(classes) == 1 and (positive is not None or classes[0] in (0, 1)):
        positive = 1 if positive is None else positive
        return np.full(len(values), float(classes[0] == positive)), positive
    if len(classes) != 2:
        cure = " Name the positive class with positive=." if len(classes) == 1 else ""
        raise InputError(f"y must have two classes, but has {listed(map(repr, classes))}.{cure}")
    classes = with_positive_last(classes, positive)
    return codes(values, classes, "y").astype(float), classes[1]


def coded_like(predictions: np.ndarray, y: Any, classes: Any, positive: Any) -> np.ndarray:
    """y as 0 and 1 for one prediction a row, or one-hot for a prediction for each class."""
    known = None if classes is None else with_positive_last(np.asarray(classes).tolist(), positive)
    if predictions.ndim == 1 and known is None:
        return two_classes(y, positive)[0]
    known = classes_of(y, positive=positive) if known is None else known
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
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if fields is not None and len(fields) == 2:
        y = Surv(y[fields[1]], y[fields[0]])
    if not isinstance(y, Surv) or isinstance(y.time, str):
        raise InputError("y must be Surv(time, event), made of values rather than column names.")
    time = numbers(y.time, "time")
    event, _ = two_classes(labels(y.event, "event", len(time)), None)
    start = None if y.start is None else numbers(y.start, "start", len(time))
    if start is not None and (start >= time).any():
        raise InputError(f"start is not before time in row {np.argmax(start >= time)}.")
    strata = None if y.strata is None else labels(y.strata, "strata", len(time))
    return Surv(
        time, event, start, None if strata is None else codes(strata, classes_of(strata), "")
    )


def _check_rows(array: np.ndarray, name: str, n: int | None, ndim: int) -> None:
    if not 1 <= array.ndim <= ndim or len(array) == 0:
        raise InputError(f"{name} has shape {array.shape}, but needs one entry for each row.")
    if n is not None and len(array) != n:
        raise InputError(f"y has {n} rows but {name} has {len(array)}. They must match.")
