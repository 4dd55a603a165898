"""Random folds and subsets of the rows that keep the share of each class, or of events."""

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.dataset import Dataset
from fusedlogit._data.messages import shown
from fusedlogit._data.types import Seed
from fusedlogit._errors import InputError


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {shown(seed)}. Give a whole number, zero or more.") from None


def deal(dataset: Dataset, count: int, rng: np.random.Generator) -> Int[np.ndarray, " n"]:
    """Deal shuffled rows round the folds, class after class, and rows of weight zero last."""
    used = dataset.weights > 0
    rows, _ = _shuffled_by_outcome(dataset, used, rng)
    labels = np.empty(len(used), dtype=np.intp)
    labels[np.concatenate([rows, np.flatnonzero(~used)])] = np.arange(len(used)) % count
    return labels


def deal_groups(
    dataset: Dataset, groups: Int[np.ndarray, " n"], count: int, rng: np.random.Generator
) -> Int[np.ndarray, " n"]:
    """Give each group, the largest first, to the fold that so far has least of its classes."""
    used, outcomes = dataset.weights > 0, dataset.outcomes
    rows = np.zeros((groups.max() + 1, outcomes.max() + 1))
    np.add.at(rows, (groups[used], outcomes[used]), 1)
    sizes, shares = rows.sum(axis=1), rows / np.maximum(rows.sum(axis=0), 1)
    order = rng.permutation(len(rows))
    held, fold = np.zeros((count, rows.shape[1])), np.empty(len(rows), dtype=np.intp)
    for group in order[np.argsort(-sizes[order], kind="stable")]:
        fold[group] = np.lexsort((held.sum(axis=1), held @ shares[group]))[0]
        held[fold[group]] += rows[group]
    return fold[groups]


def shuffled_rows(dataset: Dataset, rng: np.random.Generator) -> Int[np.ndarray, " n"]:
    """A random order in which rows stay in their stratum, and rows without weight in place."""
    order, rows = np.arange(len(dataset.weights)), np.flatnonzero(dataset.weights)
    strata = getattr(dataset.y, "strata", None)
    strata = np.zeros(len(rows)) if strata is None else strata[rows]
    order[rows[np.argsort(strata, kind="stable")]] = rows[
        np.lexsort((rng.random(len(rows)), strata))
    ]
    return order


def subsamples(
    dataset: Dataset,
    available: Bool[np.ndarray, " n"],
    fractions: Float[np.ndarray, " m"],
    rng: np.random.Generator,
) -> Bool[np.ndarray, "m n"]:
    """A subset of each size, each within the larger ones, and none without a row of any class."""
    rows, strata = _shuffled_by_outcome(dataset, available, rng)
    place = np.arange(len(rows)) - np.searchsorted(strata, strata)
    wanted = np.maximum(np.round(fractions[:, None] * np.bincount(strata)), 1)
    chosen = np.zeros((len(fractions), len(available)), bool)
    chosen[:, rows] = place < wanted[:, strata]
    return chosen


def _shuffled_by_outcome(
    dataset: Dataset, available: Bool[np.ndarray, " n"], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    rows, outcomes = rng.permutation(np.flatnonzero(available)), dataset.outcomes
    rows = rows[np.argsort(outcomes[rows], kind="stable")]
    return rows, outcomes[rows]
