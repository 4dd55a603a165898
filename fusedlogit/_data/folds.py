"""Training and test rows for cross-validation."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.columns import as_column
from fusedlogit._data.dataset import Dataset
from fusedlogit._data.messages import listing
from fusedlogit._data.pairs import MAX_FOLDS, Pair, as_partition, read_pairs
from fusedlogit._data.sampling import deal, generator
from fusedlogit._data.state import labels_from_state, levels_to_state
from fusedlogit._data.tables import warn_if_shuffled
from fusedlogit._data.types import Seed
from fusedlogit._errors import InputError, warn

# Nobody deals rows into more folds than this, so more labels must name patients or the like.
_MOST_PLAIN_FOLDS = 20


@dataclass(frozen=True, eq=False)
class Folds:
    """A list of splits. `labels` is set when the test sets partition the rows.

    Repeated folds have a row of labels for each repeat, and are numbered repeat after repeat.
    """

    n_rows: int
    labels: Int[np.ndarray, "*repeats n"] | None
    pairs: tuple[Pair, ...] | None
    rare: Bool[np.ndarray, " folds"]  # the training rows lack a class, or have no event
    names: np.ndarray | None = None  # the user's own label for each fold
    groups: Int[np.ndarray, " n"] | None = None  # of the data set
    is_given: bool = False  # the user chose the labels, perhaps to keep some rows together

    def __len__(self) -> int:
        return len(self.rare)

    @property
    def repeats(self) -> int:
        return 1 if self.labels is None or self.labels.ndim == 1 else len(self.labels)

    def testing_fold(self) -> Int[np.ndarray, "*repeats n"]:
        """The number of the fold that holds each row out."""
        assert self.labels is not None
        if self.repeats == 1:
            return self.labels
        return self.labels + np.arange(0, len(self), len(self) // self.repeats)[:, None]

    def _is_held_out(self, k: int) -> Bool[np.ndarray, " n"]:
        assert self.labels is not None
        repeat, label = divmod(k, len(self) // self.repeats)
        return np.atleast_2d(self.labels)[repeat] == label

    def train(self, k: int) -> Float[np.ndarray, " n"]:
        """How many times each row is in training set k."""
        if self.pairs is None:
            return np.asarray(~self._is_held_out(k), dtype=np.float64)
        return np.bincount(self.pairs[k][0], minlength=self.n_rows).astype(np.float64)

    def test(self, k: int) -> Int[np.ndarray, " m"]:
        return np.flatnonzero(self._is_held_out(k)) if self.pairs is None else self.pairs[k][1]

    def together(self) -> Int[np.ndarray, " n"] | None:
        """A number for each row. Further splits must keep rows with one number together."""
        return self.labels if self.groups is None and self.is_given else self.groups

    def subjects(self) -> Int[np.ndarray, " n"] | None:
        """Like `together`, but only if the rows that share a number are statistically dependent.

        That holds for groups, and for fold labels that are so many that they must name subjects.
        """
        together = self.together() if len(self) > _MOST_PLAIN_FOLDS else self.groups
        return together if together is not None and together.max() + 1 < self.n_rows else None

    def overlap(self) -> float:
        """How many test sets of one repeat hold a tested row, on average."""
        if self.labels is not None:
            return 1.0
        tested = np.concatenate([test for _, test in self.pairs or ()])
        return len(tested) / len(np.unique(tested))

    def as_given(self) -> np.ndarray | list[Pair] | None:
        """The labels or the pairs. Passed as `folds=`, they give these folds again."""
        if self.pairs is not None:
            return list(self.pairs)
        return self.labels if self.names is None else self.names[self.labels]

    def to_state(self) -> dict[str, object]:
        sets = [rows for pair in self.pairs or () for rows in pair]
        return {
            "n_rows": self.n_rows,
            "labels": self.labels,
            "rows": np.concatenate(sets) if sets else None,
            "sizes": np.array([len(rows) for rows in sets], dtype=np.int64),
            "rare": self.rare,
            "names": levels_to_state(self.names),
            "groups": self.groups,
            "is_given": self.is_given,
        }

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Folds":
        pairs = None
        if state["rows"] is not None:
            sets = np.split(np.asarray(state["rows"]), np.cumsum(state["sizes"])[:-1])
            pairs = tuple(zip(sets[::2], sets[1::2], strict=True))
        rare, names = np.asarray(state["rare"], dtype=bool), labels_from_state(state["names"])
        grouping = state.get("groups"), bool(state.get("is_given"))
        return Folds(int(state["n_rows"]), state["labels"], pairs, rare, names, *grouping)


def make_folds(folds: Any, dataset: Dataset, seed: Seed = 0, repeats: int = 1) -> Folds:
    """Read any form of `folds=`, and warn once about classes too rare for it.

    Rows of one of the dataset's groups are never on both sides of a split.
    """
    n_rows, used = len(dataset.weights), dataset.weights > 0
    strata, groups = dataset.outcomes, dataset.groups
    pairs, names, is_given = None, None, False
    is_count = isinstance(folds, Integral) and not isinstance(folds, bool)
    dealt = _checked_count(int(folds), int(used.sum())) if is_count else 0
    repeats = _checked_repeats(repeats, dealt)
    if dealt:
        count, rng = dealt * repeats, generator(seed)
        labels = np.stack([deal(dataset, dealt, rng) for _ in range(repeats)])
        labels = labels[0] if repeats == 1 else labels
    elif isinstance(folds, str) and folds in ("loo", "approx_loo"):
        labels = np.arange(n_rows) if groups is None else groups
        count = int(labels.max()) + 1
        if folds == "loo":
            _checked_count(count, n_rows)
        elif count < n_rows:
            raise InputError(
                'folds="approx_loo" leaves out single rows, so it cannot keep groups together. '
                'Use "loo", which leaves out one group at a time, or a count.'
            )
        else:
            labels = np.arange(n_rows)
    elif _are_repeated_labels(folds, n_rows):
        names, labels = np.unique(np.asarray(folds), return_inverse=True)
        labels, each = labels.reshape(-1, n_rows), _checked_count(len(names), n_rows)
        count = each * _checked_repeats(len(labels), each)
    elif _are_labels(folds):
        warn_if_shuffled(dataset.index, folds, "folds")
        names, labels = as_column(folds, "folds").with_rows(n_rows).factorize()
        count, is_given = _checked_count(len(names), n_rows), True
    else:
        pairs = read_pairs(folds, dataset)
        count, labels = len(pairs), as_partition(pairs, n_rows)
        # A list of pairs, as from GroupKFold, may keep rows together just as labels do.
        is_given = labels is not None and count > 2 and not hasattr(folds, "split")

    result = Folds(n_rows, labels, pairs, np.zeros(count, dtype=bool), names, groups, is_given)
    if groups is not None and not dealt:
        _require_whole_groups(result, groups, used)
    trained = _training_counts(result, strata, used)
    if not trained.any(axis=1).all():
        raise InputError(
            f"folds leaves no rows of positive weight to train on in fold "
            f"{np.argmin(trained.any(axis=1))}. Spread the weighted rows over the folds."
        )
    return replace(result, rare=_warn_about_rare(dataset, strata[used], trained, dealt))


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


def _checked_repeats(repeats: object, count: int) -> int:
    if isinstance(repeats, bool) or not (isinstance(repeats, Integral) and int(repeats) >= 1):
        raise InputError(f"repeats={repeats!r} must be a whole number, at least 1.")
    if repeats != 1 and not count:
        raise InputError(
            f"repeats={repeats} deals the rows again, so folds must be a count, such as 5. "
            "Folds that are given would be the same every time."
        )
    if int(repeats) * count > MAX_FOLDS:
        raise InputError(
            f"repeats={repeats} of {count:,} folds asks for {int(repeats) * count:,} fits at "
            f"every grid point; the limit is {MAX_FOLDS:,}. Use fewer repeats."
        )
    return int(repeats)


def _require_whole_groups(folds: Folds, groups: np.ndarray, used: np.ndarray) -> None:
    for k in range(len(folds)):
        test = folds.test(k)[used[folds.test(k)]]
        is_split = np.isin(groups[test], groups[used & (folds.train(k) > 0)])
        if is_split.any():
            raise InputError(
                f"folds tests row {test[is_split][0]} in fold {k}, but trains on rows of the same "
                "group. Give folds as a count, so that groups can stay together."
            )


def _are_repeated_labels(folds: object, n_rows: int) -> bool:
    """What `as_given` returns for repeated folds."""
    if not (isinstance(folds, np.ndarray) and folds.dtype.kind in "iu" and folds.ndim == 2):
        return False
    return len(folds) > 1 and folds.shape[1] == n_rows > 2


def _are_labels(folds: Any) -> bool:
    if isinstance(folds, list | tuple | range):
        return len(folds) > 0 and (isinstance(folds[0], str) or not hasattr(folds[0], "__len__"))
    return hasattr(folds, "__array__") and 0 < np.ndim(folds) < 3 and np.shape(folds)[1:] != (2,)


def _training_counts(folds: Folds, strata: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Rows of positive weight in each training set, by class."""
    size = int(strata.max()) + 1
    if folds.labels is None:
        sets = [train[used[train]] for train, _ in folds.pairs or ()]
        return np.array([np.bincount(strata[rows], minlength=size) for rows in sets])
    cells = (folds.testing_fold() * size + strata)[..., used]
    held_out = np.bincount(cells.ravel(), minlength=len(folds) * size).reshape(-1, size)
    return held_out.sum(axis=0) // folds.repeats - held_out


def _warn_about_rare(
    dataset: Dataset, strata: np.ndarray, trained: np.ndarray, dealt: int
) -> Bool[np.ndarray, " folds"]:
    """Warn once, and return which folds train without a class or without events.

    `dealt` is the number of folds that the rows were dealt into, or zero if they were given.
    """
    classes, count = dataset.schema.classes, len(trained)
    sizes = np.bincount(strata, minlength=trained.shape[1])
    needed = sizes > 0
    if classes is None:
        needed &= np.arange(len(sizes)) == 1  # in a survival response, 1 marks an event
    absent = (trained == 0) & needed
    # With about a row per fold, nobody expects every class in every test set.
    scarce = needed & (sizes < dealt) & (dealt <= len(strata) / 2)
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
