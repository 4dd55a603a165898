"""Folds given as (train, test) pairs of rows, or by a scikit-learn splitter."""

from itertools import islice
from typing import Any

import numpy as np
from jaxtyping import Int

from fusedlogit._data.dataset import Dataset
from fusedlogit._data.messages import shown
from fusedlogit._errors import InputError, warn

MAX_FOLDS = 10_000

Pair = tuple[np.ndarray, np.ndarray]

_FORMS = (
    'Give a count, "loo", "approx_loo", one fold label per row, a scikit-learn splitter, or '
    "(train, test) pairs of row indices."
)


def read_pairs(folds: Any, dataset: Dataset) -> tuple[Pair, ...]:
    n_rows = len(dataset.weights)
    gives_pairs = hasattr(folds, "split") or hasattr(folds, "__iter__")
    if isinstance(folds, str | bytes | type) or not gives_pairs:
        raise InputError(f"folds is {shown(folds)}. {_FORMS}")
    given, total = [], 0
    try:
        if hasattr(folds, "split"):
            numeric = dataset.schema.coding.kind in ("real", "positive", "count", "any")
            grouped = () if dataset.groups is None else (dataset.groups,)
            folds = folds.split(dataset.X, dataset.y if numeric else dataset.outcomes, *grouped)
        for train, test in islice(folds, MAX_FOLDS + 1):
            given.append((train, test))
            # Stop before a splitter such as LeavePOut fills the memory.
            if (total := total + len(train) + len(test)) > 100_000_000:
                raise InputError("folds lists more than 100 million rows in all. Use fewer splits.")
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"folds did not give (train, test) pairs: {str(error).rstrip('.')}. If a splitter "
            "needs groups, pass them as groups=."
        ) from None
    if not given or len(given) > MAX_FOLDS:
        raise InputError(f"folds must give between 1 and {MAX_FOLDS:,} (train, test) pairs.")
    pairs = tuple(
        (_rows(train, n_rows, f"training set {k}"), _rows(test, n_rows, f"test set {k}"))
        for k, (train, test) in enumerate(given)
    )
    for k, (train, test) in enumerate(pairs):
        if np.bincount(train, minlength=n_rows)[test].any():
            warn(f"folds has rows in both sets of pair {k}, so the scores will be optimistic.")
            break
    if not any(dataset.weights[test].any() for _, test in pairs):
        raise InputError("folds tests only rows of weight zero. Hold out some weighted rows.")
    return pairs


def _rows(given: object, n_rows: int, what: str) -> Int[np.ndarray, " m"]:
    rows = np.asarray(given)
    if rows.dtype == bool and rows.shape == (n_rows,):
        rows = np.flatnonzero(rows)
    if rows.size == 0:
        raise InputError(f"folds has no rows in {what}. Give every set at least one.")
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise InputError(f"folds must give {what} as row indices, or as a mask of {n_rows:,} rows.")
    outside = (rows < 0) | (rows >= n_rows)
    if outside.any():
        raise InputError(
            f"folds has row {rows[outside][0]} in {what}, but X has {n_rows:,} rows. "
            f"Use indices from 0 to {n_rows - 1}."
        )
    return rows.astype(np.intp)


def as_partition(pairs: tuple[Pair, ...], n_rows: int) -> np.ndarray | None:
    """Fold labels, if each row is tested once and trained on once in every other fold."""
    if sum(len(test) for _, test in pairs) != n_rows:
        return None
    labels = np.full(n_rows, -1, dtype=np.intp)
    for k, (train, test) in enumerate(pairs):
        if (np.bincount(np.concatenate([train, test]), minlength=n_rows) != 1).any():
            return None
        labels[test] = k
    return labels if labels.min() >= 0 else None
