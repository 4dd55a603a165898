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
