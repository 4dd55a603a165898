"""AUC and the C-index: the weighted share of comparable pairs that a score puts in order.

A tie in the score counts as half. Both take O(n log n) for each of the scores' leading entries.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._losses import Surv

Scores = Float[np.ndarray, "*grid n"]
Rows = Float[np.ndarray, " n"]


class Pairs(NamedTuple):
    """For each row, the weight of the pairs it takes part in, and of those that are in order."""

    concordant: Scores
    comparable: Rows

    def share(self) -> Float[np.ndarray, "*grid"]:
        return np.clip(self.concordant.sum(-1) / self.comparable.sum(), 0, 1)

    def influence(self) -> Scores:
        """The derivative of `share` with respect to the log of each row's weight."""
        excess = self.concordant - self.share()[..., None] * self.comparable
        return 2 * excess / self.comparable.sum()


def class_pairs(score: Scores, y: Rows, weights: Rows) -> Pairs:
    """Pairs of a positive and a negative row; the positive one should score higher."""
    positive, negative = weights * y, weights * (1 - y)
    order = np.argsort(score, axis=-1)
    first = _run_starts(np.take_along_axis(score, order, -1))
    starts, stops = _start_of_run(first), _stop_of_run(first)

    def weight_below(sorted_weights: Scores) -> Scores:
        before = _sums_before(sorted_weights)
        return (np.take_along_axis(before, starts, -1) + np.take_along_axis(before, stops, -1)) / 2

    ups, downs = positive[order], negative[order]
    concordant = np.empty(score.shape)
    in_order = ups * weight_below(downs) + downs * (positive.sum() - weight_below(ups))
    np.put_along_axis(concordant, order, in_order, -1)
    comparable = positive * negative.sum() + negative * positive.sum()
    return Pairs(_void_where_nan(concordant, score), comparable)


class PairsByClass(NamedTuple):
    """Each class against the rest. All classes count the same, but for any that is absent."""

    by_class: list[Pairs]

    def share(self) -> Float[np.ndarray, "*grid"]:
        return np.mean([pairs.share() for pairs in self.by_class], axis=0)

    def influence(self) -> Scores:
        return np.mean([pairs.influence() for pairs in self.by_class], axis=0)


def one_against_rest(
    scores: Float[np.ndarray, "*grid n K"], y: Float[np.ndarray, "n K"], weights: Rows
) -> PairsByClass:
    present = np.flatnonzero(weights @ y)
    return PairsByClass([class_pairs(scores[..., k], y[:, k], weights) for k in present])


def log_shares(scores: Float[np.ndarray, "... K"]) -> Float[np.ndarray, "... K"]:
    """The logarithms of the probabilities that these scores give the classes."""
    return scores - np.logaddexp.reduce(scores, axis=-1, keepdims=True)


def survival_pairs(risk: Scores, y: Surv, weights: Rows) -> Pairs:
    """Pairs of an event and a row of its stratum that is at risk then and outlives it."""
    n = len(weights)
    if y._competing is not None:  # after a competing event, this one can never happen
        y = Surv(np.where(y._competing > 0, np.inf, y.time), y.event, y.start, y.strata)
    events, everyone = np.flatnonzero(y.event), np.arange(n)
    # Sweep back through time. At one instant, rows that start then leave the risk set, censored
    # rows enter, events meet the set, and only then enter it: tied events are not comparable.
    steps = [(everyone, y.time, np.where(y.event, 3, 1), 1.0), (events, y.time[events], 2, 0.0)]
    if y.start is not None:
        steps.append((everyone, y.start, 0, -1.0))
    row, time, turn, enters = (
        np.concatenate([np.broadcast_to(step[i], step[0].shape) for step in steps])
        for i in range(4)
    )
    stratum = np.zeros(len(row), int) if y.strata is None else np.asarray(y.strata, int)[row]
    order = np.lexsort((turn, -time, stratum))
    row, stratum = row[order], stratum[order]
    enters, meets = enters[order] * weights[row], (turn[order] == 2) * weights[row]

    # A constant risk ties every pair, so an added lane of it counts half of the comparable ones.
    lanes = np.concatenate([risk.reshape(-1, n), np.zeros((1, n))])
    rank = _dense_ranks(lanes)[:, row]
    as_event = meets * _earlier_and_lower(rank, stratum, enters)
    as_survivor = _earlier_and_lower(rank.max() - rank[:, ::-1], stratum[::-1], meets[::-1])
    by_step = as_event + enters * as_survivor[:, ::-1]
    slots = (np.arange(len(lanes))[:, None] * n + row).ravel()
    by_row = np.bincount(slots, by_step.ravel(), lanes.size).reshape(lanes.shape)
    return Pairs(_void_where_nan(by_row[:-1].reshape(risk.shape), risk), 2 * by_row[-1])


def _earlier_and_lower(
    rank: Int[np.ndarray, "lanes m"], stratum: Int[np.ndarray, " m"], weights: np.ndarray
) -> Float[np.ndarray, "lanes m"]:
    """For each item, the weight of earlier items of its stratum with a lower rank (ties half).

    A lower rank shares some leading bits and then has a 0 for a 1. So go through the bits from
    the top, keeping items with equal leading bits together and in their first order.
    """
    bits = int(rank.max()).bit_length()
    key = (stratum << bits) | rank
    place = np.broadcast_to(np.arange(rank.shape[1]), rank.shape)
    total = np.zeros(rank.shape)

    def earlier_in_group(group: np.ndarray, values: np.ndarray) -> np.ndarray:
        before = _sums_before(values)
        return before[:, :-1] - np.take_along_axis(before, _start_of_run(_run_starts(group)), -1)

    for bit in reversed(range(bits)):
        high = ((key >> bit) & 1).astype(bool)
        total += high * earlier_in_group(key >> (bit + 1), weights[place] * ~high)
        order = np.argsort(high, axis=-1, kind="stable")  # a radix sort, so linear
        key, place = np.take_along_axis(key, order, -1), np.take_along_axis(place, order, -1)
        total = np.take_along_axis(total, order, -1)
    total += earlier_in_group(key, weights[place]) / 2
    result = np.empty(rank.shape)
    np.put_along_axis(result, place, total, -1)
    return result


def _dense_ranks(values: Scores) -> Int[np.ndarray, "*grid n"]:
    order = np.argsort(values, axis=-1)
    ranks = np.empty(values.shape, np.int64)
    sorted_ranks = _run_starts(np.take_along_axis(values, order, -1)).cumsum(-1) - 1
    np.put_along_axis(ranks, order, sorted_ranks, -1)
    return ranks


def _run_starts(values: np.ndarray) -> Bool[np.ndarray, "*grid n"]:
    first = np.ones(values.shape, bool)
    first[..., 1:] = values[..., 1:] != values[..., :-1]
    return first


def _start_of_run(first: Bool[np.ndarray, "*grid n"]) -> Int[np.ndarray, "*grid n"]:
    return np.maximum.accumulate(first * np.arange(first.shape[-1]), axis=-1)


def _stop_of_run(first: Bool[np.ndarray, "*grid n"]) -> Int[np.ndarray, "*grid n"]:
    last = np.roll(first, -1, axis=-1)
    return first.shape[-1] - _start_of_run(last[..., ::-1])[..., ::-1]


def _sums_before(values: Scores) -> np.ndarray:
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def _void_where_nan(values: Scores, score: Scores) -> Scores:
    """A failed fit must not get a plausible score just because NaN sorts last."""
    return np.where(np.isnan(score).any(-1, keepdims=True), np.nan, values)
