"""Training and test rows for cross-validation."""

from dataclasses import dataclass, replace
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.columns import as_column
from fusedlogit._data.dataset import Dataset
from fusedlogit._data.messages import listing, shown
from fusedlogit._data.state import labels_from_state, levels_to_state
from fusedlogit._errors import InputError, warn

MAX_FOLDS = 10_000

Pair = tuple[np.ndarray, np.ndarray]

_FORMS = (
    'Give a count, "loo", "approx_loo", one fold label per row, a scikit-learn splitter, or '
    "(train, test) pairs of row indices."
)


@dataclass(frozen=True, eq=False)
class Folds:
    """A list of splits. `labels` is set when the test sets partition the rows."""

    n_rows: int
    labels: Int[np.ndarray, " n"] | None
    pairs: tuple[Pair, ...] | None
    rare: Bool[np.ndarray, " folds"]  # the training rows lack a class, or have no event
    names: np.ndarray | None = None  # the user's own label for each fold

    def __len__(self) -> int:
        return len(self.rare)

    def train(self, k: int) -> Float[np.ndarray, " n"]:
        """How many times each row is in training set k."""
        if self.pairs is None:
            return np.asarray(self.labels != k, dtype=np.float64)
        return np.bincount(self.pairs[k][0], minlength=self.n_rows).astype(np.float64)

    def test(self, k: int) -> Int[np.ndarray, " m"]:
        return np.flatnonzero(self.labels == k) if self.pairs is None else self.pairs[k][1]

    def as_given(self) -> Any:
        """The labels or the pairs. Passed as `folds=`, they give these folds again."""
        if self.pairs is not None:
            return list(self.pairs)
        return self.labels if self.names is None else self.names[self.labels]

    def to_state(self) -> dict[str, Any]:
        sets = [rows for pair in self.pairs or () for rows in pair]
        return {
            "n_rows": self.n_rows,
            "labels": self.labels,
            "rows": np.concatenate(sets) if sets else None,
            "sizes": np.array([len(rows) for rows in sets], dtype=np.int64),
            "rare": self.rare,
            "names": levels_to_state(self.names),
        }

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Folds":
        pairs = None
        if state["rows"] is not None:
            sets = np.split(np.asarray(state["rows"]), np.cumsum(state["sizes"])[:-1])
            pairs = tuple(zip(sets[::2], sets[1::2], strict=True))
        rare, names = np.asarray(state["rare"], dtype=bool), labels_from_state(state["names"])
        return Folds(int(state["n_rows"]), state["labels"], pairs, rare, names)


def make_folds(folds: Any, dataset: Dataset, seed: Any = 0) -> Folds:
    """Read any form of `folds=`, and warn once about classes too rare for it."""
    n_rows, used = len(dataset.weights), dataset.weights > 0
    strata = _strata(dataset)
    labels = pairs = names = None
    dealt = isinstance(folds, Integral) and not isinstance(folds, bool)
    if dealt:
        count = _checked_count(int(folds), int(used.sum()))
        labels = _deal(count, strata, used, seed)
    elif isinstance(folds, str) and folds in ("loo", "approx_loo"):
        count, labels = n_rows, np.arange(n_rows)
        if folds == "loo":
            _checked_count(count, n_rows)
    elif _are_labels(folds):
        names, labels = as_column(folds, "folds").with_rows(n_rows).factorize()
        count = _checked_count(len(names), n_rows)
    else:
        pairs = _read_pairs(folds, dataset, strata)
        count, labels = len(pairs), _partition(pairs, n_rows)

    result = Folds(n_rows, labels, pairs, np.zeros(count, dtype=bool), names)
    trained = _training_counts(result, strata, used)
    if not trained.any(axis=1).all():
        raise InputError(
            f"folds leaves no rows of positive weight to train on in fold "
            f"{np.argmin(trained.any(axis=1))}. Spread the weighted rows over the folds."
        )
    return replace(result, rare=_warn_about_rare(dataset, strata[used], trained, dealt))


def _strata(dataset: Dataset) -> Int[np.ndarray, " n"]:
    """Each row's class or event, or zeros."""
    kind = dataset.schema.coding.kind
    if kind == "classes":
        return dataset.y.argmax(axis=1)
    if kind in ("binary", "survival"):
        return (dataset.y if kind == "binary" else dataset.y.event).astype(np.intp)
    return np.zeros(len(dataset.weights), dtype=np.intp)


def _checked_count(count: int, n_rows: int) -> int:
    if count < 2:
        raise InputError(f"folds gives {count} fold(s), but cross-validation needs at least 2.")
    if count > n_rows:
        raise InputError(
            f"folds is {count:,}, but there are only {n_rows:,} rows of positive weight. "
            'Use fewer folds, or folds="loo".'
        )
    if count > MAX_FOLDS:
        raise InputError(
            f"folds asks for {count:,} fits at every grid point; the limit is {MAX_FOLDS:,}. "
            'Use fewer folds, or folds="approx_loo".'
        )
    return count


def _deal(count: int, strata: np.ndarray, used: np.ndarray, seed: Any) -> np.ndarray:
    """Deal shuffled rows round the folds, class after class, and rows of weight zero last."""
    try:
        rows = np.random.default_rng(seed).permutation(np.flatnonzero(used))
    except (TypeError, ValueError):
        raise InputError(f"seed is {shown(seed)}. Give a whole number, zero or more.") from None
    order = np.concatenate([rows[np.argsort(strata[rows], kind="stable")], np.flatnonzero(~used)])
    labels = np.empty(len(used), dtype=np.intp)
    labels[order] = np.arange(len(used)) % count
    return labels


def _are_labels(folds: Any) -> bool:
    if isinstance(folds, list | tuple | range):
        return len(folds) > 0 and (isinstance(folds[0], str) or not hasattr(folds[0], "__len__"))
    return hasattr(folds, "__array__") and 0 < np.ndim(folds) < 3 and np.shape(folds)[1:] != (2,)


def _read_pairs(folds: Any, dataset: Dataset, strata: np.ndarray) -> tuple[Pair, ...]:
    n_rows = len(strata)
    if isinstance(folds, str | bytes | type) or not (
        hasattr(folds, "split") or hasattr(folds, "__iter__")
    ):
        raise InputError(f"folds is {shown(folds)}. {_FORMS}")
    try:
        if hasattr(folds, "split"):
            numeric = dataset.schema.coding.kind in ("real", "count", "any")
            folds = folds.split(dataset.X, dataset.y if numeric else strata)
        given = [(train, test) for train, test in islice(_limited(folds), MAX_FOLDS + 1)]
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"folds did not give (train, test) pairs: {str(error).rstrip('.')}. If a splitter "
            "needs groups, pass list(splitter.split(X, y, groups))."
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


def _limited(splits: Any) -> Any:
    """The splits, stopping before a splitter such as LeavePOut fills the memory."""
    total = 0
    for train, test in splits:
        total += len(train) + len(test)
        if total > 100_000_000:
            raise InputError("folds lists more than 100 million rows in all. Use fewer splits.")
        yield train, test


def _rows(given: Any, n_rows: int, what: str) -> Int[np.ndarray, " m"]:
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


def _partition(pairs: tuple[Pair, ...], n_rows: int) -> np.ndarray | None:
    """Fold labels, if each row is tested once and trained on once in every other fold."""
    if sum(len(test) for _, test in pairs) != n_rows:
        return None
    labels = np.full(n_rows, -1, dtype=np.intp)
    for k, (train, test) in enumerate(pairs):
        if (np.bincount(np.concatenate([train, test]), minlength=n_rows) != 1).any():
            return None
        labels[test] = k
    return labels if labels.min() >= 0 else None


def _training_counts(folds: Folds, strata: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Rows of positive weight in each training set, by class."""
    size = int(strata.max()) + 1
    if folds.labels is None:
        sets = [train[used[train]] for train, _ in folds.pairs or ()]
        return np.array([np.bincount(strata[rows], minlength=size) for rows in sets])
    cells = (folds.labels * size + strata)[used]
    held_out = np.bincount(cells, minlength=len(folds) * size).reshape(-1, size)
    return held_out.sum(axis=0) - held_out


def _warn_about_rare(
    dataset: Dataset, strata: np.ndarray, trained: np.ndarray, dealt: bool
) -> Bool[np.ndarray, " folds"]:
    """Warn once, and return which folds train without a class or without events."""
    classes, count = dataset.schema.classes, len(trained)
    sizes = np.bincount(strata, minlength=trained.shape[1])
    needed = sizes > 0
    if classes is None:
        needed &= np.arange(len(sizes)) == 1  # the events, if there are any such
    absent = (trained == 0) & needed
    # With about a row per fold, nobody expects every class in every test set.
    scarce = needed & (sizes < count) & (dealt and count <= len(strata) / 2)
    rare = absent.any(axis=1)
    named = np.flatnonzero(absent.any(axis=0) | scarce)
    if len(named):
        if classes is None:
            subject, cure = f"Events are too rare ({sizes[1]} in all)", "Use fewer folds."
        else:
            noun = "The class {} is" if len(named) == 1 else "The classes {} are"
            subject = f"{noun.format(listing(classes[named]))} too rare"
            subject += f" ({listing(sizes[named])} of {len(strata):,} rows)"
            cure = "Use fewer folds, or merge rare classes."
        effect = (
            f"missing from the training rows of {rare.sum()} of them, which will score badly"
            if rare.any()
            else "missing from some test sets"
        )
        warn(f"{subject} for these {count} folds: {effect}. {cure}")
    return rare
