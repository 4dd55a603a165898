"""Random subsets of the rows that keep the share of each class, or of events."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from fusedlogit._data import Dataset
from fusedlogit._data.folds import _strata as strata_of
from fusedlogit._errors import InputError


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r}. Give a whole number, zero or more.") from None


def subsamples(
    dataset: Dataset,
    available: Bool[np.ndarray, " n"],
    fractions: Float[np.ndarray, " m"],
    rng: np.random.Generator,
) -> Bool[np.ndarray, "m n"]:
    """A subset of each size, each within the larger ones, and none without a row of any class."""
    rows = rng.permutation(np.flatnonzero(available))
    strata = strata_of(dataset)[rows]
    order = np.argsort(strata, kind="stable")
    rows, strata = rows[order], strata[order]
    place = np.arange(len(rows)) - np.searchsorted(strata, strata)
    wanted = np.maximum(np.round(fractions[:, None] * np.bincount(strata)), 1)
    chosen = np.zeros((len(fractions), len(available)), bool)
    chosen[:, rows] = place < wanted[:, strata]
    return chosen
