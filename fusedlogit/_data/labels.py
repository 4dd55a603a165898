"""Responses that are labels or numbers: choosing the loss, finding the classes, encoding."""

from typing import Any

import numpy as np
from jaxtyping import Int

from fusedlogit._data.columns import Column, find_labels
from fusedlogit._data.messages import in_row, listing, shown
from fusedlogit._errors import InputError
from fusedlogit._losses import L2E, LOSSES, Logistic, Loss

MAX_CLASSES = 1000
# Fewer different numbers than this are always classes.
_FEWEST_COUNTS = 6
_MOST_DIGITS = 10
_NAME_THE_LOSS = (
    'Pass loss="gaussian" for measurements, loss="poisson" for counts, or loss="logistic" for '
    "proportions."
)
_GIVE_PROPORTIONS = (
    "For successes out of trials, give successes / trials, and the trials as weights."
)
_OUT_OF_RANGE = {
    "proportion": f"which is not a proportion. {_GIVE_PROPORTIONS}",
    "positive": 'but this loss needs values above zero. Correct it, or pass loss="poisson" or '
    'loss="gaussian".',
}


def as_loss(loss: object) -> Loss:
    """The loss that the `loss=` argument stands for."""
    if isinstance(loss, str) and loss.lower() in LOSSES:
        return LOSSES[loss.lower()]()
    if isinstance(loss, type) and issubclass(loss, Loss):
        raise InputError(f"loss is the class {loss.__name__}. Call it: loss={loss.__name__}().")
    if not isinstance(loss, Loss):
        raise InputError(f"loss is {shown(loss)}. Use a Loss, or one of {listing(list(LOSSES))}.")
    return loss


def infer_loss(column: Column, used: np.ndarray | None) -> Loss:
    column = from_one_hot(column)
    labels, codes = column.factorize(used)
    _require_variation(column, labels)
    if column.is_numeric and labels.dtype.kind == "f" and (labels % 1).any():
        raise InputError(
            f"{column.what} has fractional values such as {shown(labels[labels % 1 != 0][0])}, "
            f"so it is not a set of classes. Name the loss. {_NAME_THE_LOSS}"
        )
    rows = np.bincount(codes if used is None else codes[used])
    _refuse_absurd_classes(column, len(labels), rows.sum())
    if column.is_numeric and _has_long_tail(rows):
        raise InputError(
            f"{column.what} has {len(labels):,} different whole numbers, from {shown(labels[0])} "
            f"to {shown(labels[-1])}, with a tail of rare ones, so it looks like counts and not "
            f'classes. Name the loss. {_NAME_THE_LOSS} For classes, pass loss="multinomial".'
        )
    return LOSSES["logistic" if len(labels) == 2 else "multinomial"]()


def _has_long_tail(rows: Int[np.ndarray, " values"]) -> bool:
    """Whether whole numbers look like counts, from the number of rows with each value in order.

    Counts grow rarer toward the largest values. One or two rare classes are not enough.
    """
    if len(rows) < _FEWEST_COUNTS:
        return False
    third = len(rows) // 3
    is_falling = rows[-third:].sum() < 0.4 * np.sort(rows)[-third:].sum()
    thins_out = is_falling and rows[-1] <= max(3, rows.sum() / 30)
    # Large counts are spread thinly, so that even the commonest value has few rows.
    is_scattered = len(rows) > _MOST_DIGITS and np.mean(rows == 1) >= 0.25
    return bool(thins_out or is_scattered)


def learn_labels(
    column: Column, loss: Loss, positive: object, weights: np.ndarray, used: np.ndarray | None
) -> tuple[str, np.ndarray | None, np.ndarray]:
    """The kind of encoding, the classes (the positive one last) and the encoded response."""
    kind = loss._response
    if type(loss) is Logistic and are_proportions(column, weights, positive):
        kind = "proportion"
    if kind == "any" and column.is_numeric:
        values = column.values if used is None else column.values[used]
        if values.ndim == 1 and np.isin(values, (0, 1)).all():
            kind = "binary"
    if kind in ("real", "positive", "count", "proportion") or (kind == "any" and column.is_numeric):
        if positive is not None:
            raise InputError(
                f"positive= names a class, but the {loss._name} loss has none. Leave it out."
            )
        y = encode_numbers(column, kind, used)
        values = y if used is None else y[used]
        if (values == values[0]).all():
            _require_variation(column, values.ravel()[:1])
        return kind, None, y

    column = from_one_hot(column)
    classes, codes = column.factorize(used)
    _require_variation(column, classes)
    if kind == "any":
        kind = "binary" if len(classes) == 2 else "classes"
    if kind == "binary" and isinstance(loss, L2E) and len(classes) > 2:
        kind = "classes"
    if kind == "ordered" and positive is None:
        _require_order(column, classes)
    if kind == "binary" and len(classes) > 2:
        hint = f" {_GIVE_PROPORTIONS}" if type(loss) is Logistic and column.is_numeric else ""
        raise InputError(
            f"The {loss._name} loss needs two classes, but {column.what} has {len(classes):,}: "
            f'{listing(classes)}. Merge some, or pass loss="multinomial".{hint}'
        )
    _refuse_absurd_classes(column, len(classes), len(column) if used is None else used.sum())
    if (count := getattr(loss, "n_classes", None)) not in (None, len(classes)):
        if loss._has_formulas:
            raise InputError(f"n_classes is {count}, but y has {len(classes)} classes.")
    if positive is not None:
        if len(classes) > 2:
            raise InputError(
                f"positive= picks one of two classes, but {column.what} has {len(classes)}. "
                "Leave it out, or recode the response as that class against the rest."
            )
        if find_positive(positive, classes, column) == 0:
            classes, codes = classes[::-1].copy(), 1 - codes
    return kind, classes, encode_classes(codes, kind, len(classes))


def are_proportions(column: Column, trials: np.ndarray, positive: object) -> bool:
    """Whether y holds shares of successes. Without trials, two values are labels."""
    if positive is not None or not column.is_numeric or column.values.ndim != 1:
        return False
    values = column.values[trials > 0]
    if not ((values >= 0) & (values <= 1)).all() or np.isin(values, (0, 1)).all():
        return False
    distinct, has_trials = np.unique(values), bool(trials.max() > 1)
    if len(distinct) == 1:  # the second label may be in rows of no weight
        return has_trials and len(np.unique(column.values)) != 2
    return has_trials or len(distinct) > 2


def find_positive(positive: Any, labels: np.ndarray, column: Column) -> int:
    if hasattr(positive, "item") and np.ndim(positive) == 0:
        positive = positive.item()
    index = -1 if positive.__hash__ is None else int(find_labels([positive], labels)[0])
    if index < 0:
        raise InputError(
            f"positive is {shown(positive)}, which {column.what} does not hold. "
            f"Use one of {listing(labels)}."
        )
    return index


def encode_classes(codes: np.ndarray, kind: str, n_classes: int) -> np.ndarray:
    return np.eye(n_classes)[codes] if kind == "classes" else codes.astype(np.float64)


def decode_classes(y: np.ndarray) -> np.ndarray:
    """Each row's index into the classes, from that index or from one-hot rows."""
    return y.argmax(axis=1) if y.ndim == 2 else y.astype(np.intp)


def encode_numbers(column: Column, kind: str, used: np.ndarray | None = None) -> np.ndarray:
    """Rows that are not `used` may hold any proportion or amount, and are given a valid one."""
    if kind in ("any", "real"):
        return column.numbers()
    if kind not in ("proportion", "positive"):
        return non_negative(column, "count", 'Correct it, or pass loss="gaussian".')
    values = column.flat().numbers()
    valid = values.clip(0, 1) if kind == "proportion" else np.where(values > 0, values, 1)
    if (is_bad := (valid != values) & (True if used is None else used)).any():
        row = np.argmax(is_bad)
        raise InputError(f"{column.what} has {values[row]:g} {in_row(row)}, {_OUT_OF_RANGE[kind]}")
    return valid


def non_negative(column: Column, noun: str, cure: str) -> np.ndarray:
    values = column.flat().numbers()
    if (values < 0).any():
        row = np.argmax(values < 0)
        raise InputError(
            f"{column.what} has a negative {noun} ({values[row]:g}) {in_row(row)}. {cure}"
        )
    return values


def from_one_hot(column: Column) -> Column:
    """Rows with a single 1, as `solve` takes them, stand for the classes 0, 1, ..."""
    if column.values.ndim == 2 and column.is_numeric:
        values = column.numbers()
        if np.isin(values, (0, 1)).all() and (values.sum(axis=1) == 1).all():
            return Column(values.argmax(axis=1), column.what)
        return column.flat(', or pass loss="gaussian" for several responses')
    return column.flat()


def _require_variation(column: Column, labels: np.ndarray) -> None:
    if len(labels) < 2:
        raise InputError(
            f"{column.what} has only one value, {shown(labels[0])}, in the rows of positive "
            "weight, so there is nothing to predict. The response needs at least two."
        )


def _require_order(column: Column, classes: np.ndarray) -> None:
    """Text sorts by the alphabet, which would put "high" below "low"."""
    labels = classes.tolist()
    is_sorted_text = any(isinstance(label, str) for label in labels) and (
        column.levels is None or labels == sorted(labels, key=str)
    )
    if is_sorted_text and not column.ordered:
        raise InputError(
            f"The ordinal loss needs the order of the classes, but {column.what} is text: "
            f"{listing(classes)}. Give numbers or an ordered categorical, or list the levels from "
            "the lowest in a formula: C(grade, levels=['low', 'mid', 'high'], ordered=True) ~ ."
        )


def _refuse_absurd_classes(column: Column, n_classes: int, n_rows: int) -> None:
    if n_classes > MAX_CLASSES or n_classes > max(20, n_rows / 2):
        limit = f"more than the limit of {MAX_CLASSES:,}"
        reason = limit if n_classes > MAX_CLASSES else "fewer than two rows for each"
        cure = _NAME_THE_LOSS if column.is_numeric else "Check the column, or merge rare classes."
        raise InputError(
            f"{column.what} has {n_classes:,} classes in {n_rows:,} rows, {reason}. {cure}"
        )
