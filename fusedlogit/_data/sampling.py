"""Random folds, subsets and shuffles of the rows, in which the data set's groups stay whole.

Folds and subsets keep the share of each class, or of events.
"""

import jax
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
    if dataset.groups is not None:
        return _deal_groups(dataset, dataset.groups, count, rng)
    used = dataset.weights > 0
    rows, _ = _shuffled_by_outcome(np.flatnonzero(used), dataset.outcomes, rng)
    labels = np.empty(len(used), dtype=np.intp)
    labels[np.concatenate([rows, np.flatnonzero(~used)])] = np.arange(len(used)) % count
    return labels


def _deal_groups(
    dataset: Dataset, groups: Int[np.ndarray, " n"], count: int, rng: np.random.Generator
) -> Int[np.ndarray, " n"]:
    """Give each group, the largest first, to the fold that so far has least of its classes."""
    used, outcomes = dataset.weights > 0, dataset.outcomes
    if (present := len(np.unique(groups[used]))) < count:
        raise InputError(
            f"groups leaves {present:,} group(s) to deal into {count:,} folds. Use fewer folds."
        )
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
    """For each row, the row whose response it takes. Rows without weight keep their own.

    A group swaps its responses whole, and in their order, with another of its kind: one that has
    as many rows, in the same strata. Winkler et al. (2015), "Multi-level block permutation".
    """
    order, rows = np.arange(len(dataset.weights)), np.flatnonzero(dataset.weights)
    strata = getattr(dataset.y, "strata", None)
    strata = np.zeros(len(order), int) if strata is None else strata
    if dataset.groups is None:
        order[rows] = rows[_shuffled_within(strata[rows], rng)]
        return order
    rows = rows[np.argsort(dataset.groups[rows], kind="stable")]
    members = np.split(rows, np.flatnonzero(np.diff(dataset.groups[rows])) + 1)
    numbers: dict[bytes, int] = {}
    kinds = np.array([numbers.setdefault(strata[own].tobytes(), len(numbers)) for own in members])
    if (np.bincount(kinds)[kinds] > 1).mean() < 0.5:
        # Where a group has one response, a group of any size can take it.
        if not has_one_response_each(dataset, dataset.groups):
            raise InputError(
                "A group swaps its responses with another of the same size, but most of these "
                "groups have no such partner. Use cross_validate's gain, or compare. If the rows "
                "are independent, say so with groups=range(n)."
            )
        kinds = strata[[own[0] for own in members]]
    for own, donor in zip(members, _shuffled_within(kinds, rng), strict=True):
        order[own] = np.resize(members[donor], len(own))
    return order


def has_one_response_each(dataset: Dataset, groups: Int[np.ndarray, " n"]) -> bool:
    """Whether all the rows of a group have the same response and offset."""
    rows = np.flatnonzero(dataset.weights)
    _, first, group = np.unique(groups[rows], return_index=True, return_inverse=True)
    parts = jax.tree.leaves((dataset.y, dataset.offset))
    return all(np.array_equal(part[rows], part[rows[first[group]]]) for part in parts)


def subsamples(
    dataset: Dataset,
    available: Bool[np.ndarray, " n"],
    fractions: Float[np.ndarray, " m"],
    rng: np.random.Generator,
) -> Bool[np.ndarray, "m n"]:
    """A subset of each size, each within the larger ones, and none without a row of any class.

    With groups, these are shares of the groups, each of which counts for its rarest class.
    """
    unit = np.arange(len(available)) if dataset.groups is None else dataset.groups
    outcomes, rows = dataset.outcomes, np.flatnonzero(available)
    rarest_first = rows[np.argsort(np.bincount(outcomes[rows])[outcomes[rows]], kind="stable")]
    units, first = np.unique(unit[rarest_first], return_index=True)
    outcome_of_unit = np.zeros(unit.max() + 1, int)
    outcome_of_unit[units] = outcomes[rarest_first[first]]

    units, strata = _shuffled_by_outcome(units, outcome_of_unit, rng)
    place = np.arange(len(units)) - np.searchsorted(strata, strata)
    wanted = np.maximum(np.round(fractions[:, None] * np.bincount(strata)), 1)
    chosen = np.zeros((len(fractions), len(outcome_of_unit)), bool)
    chosen[:, units] = place < wanted[:, strata]
    return chosen[:, unit] & available


def _shuffled_by_outcome(
    units: Int[np.ndarray, " m"], outcomes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    units = rng.permutation(units)
    units = units[np.argsort(outcomes[units], kind="stable")]
    return units, outcomes[units]


def _shuffled_within(kinds: Int[np.ndarray, " m"], rng: np.random.Generator) -> np.ndarray:
    order = np.empty(len(kinds), int)
    order[np.argsort(kinds, kind="stable")] = np.lexsort((rng.random(len(kinds)), kinds))
    return order
