"""Sums of hazards over Cox risk sets, and their transpose, in NumPy or in JAX.

Rows and the times that ask about them stand in one sequence, cut into runs, so that the rows before
a question in its run are at risk at its time. One running sum then answers every question. It is
kept relative to the largest η so far, so nothing underflows, and nothing is ever subtracted.

Without start times, a run is a stratum from its latest time to its earliest. With them, a row is at
risk on an interval of time ranks. That is cut where its ends' highest differing bit changes, into
the tail of one aligned block and the head of the next, as in a disjoint sparse table. Each block
is a run, and each time asks once at each of the log n block sizes.

Under Fine and Gray's model a row *lingers* after a competing event at `T`, with the weight
`G(t−)/G(T−)`, where `G` is the chance of being uncensored. So each stratum has a second run, from
its earliest time to its latest, in which a time asks about the rows that ended before it.
"""

from typing import NamedTuple, Self

import jax
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from .._errors import InputError
from .._parts import Numbers, is_traced, namespace
from .._runtime.indexing import take
from .scans import running_max, running_sum
from .survival import Surv

PerRow = Float[Numbers, "*lanes n"]
PerEntry = Float[Numbers, "*lanes entries"]

# A row without weight may lie this far above the level of those that have some.
_MOST_ABOVE = 60.0


class Ties(NamedTuple):
    """The rows in an order that puts those with one stratum and time together."""

    order: Int[Numbers, " n"]
    continues: Bool[Numbers, " n"]  # in that order
    place: Int[Numbers, " n"]  # of each row in that order
    last: Int[Numbers, " n"]  # the place of the last row tied with it

    def so_far(self, values: PerRow) -> PerRow:
        """For each row, the sum over those tied with it, up to itself."""
        return _take(self._running(values), self.place)

    def total(self, values: PerRow) -> PerRow:
        return _take(self._running(values), self.last)

    def _running(self, values: PerRow) -> PerRow:
        return running_sum(_take(values, self.order), self.continues.astype(values.dtype))


class RiskSets(NamedTuple):
    """The sequence. Everything outside it is in the rows' own order."""

    event: Float[Numbers, " n"]
    ties: Ties
    row: Int[Numbers, " entries"]
    asks: Bool[Numbers, " entries"]
    number: Int[Numbers, " entries"]  # of a question, counting through all the sizes
    continues: Bool[Numbers, " entries"]  # it is in the same run as the entry before
    members: Int[Numbers, "pieces n"]  # where each row stands
    questions: Int[Numbers, "sizes n"]  # where its time asks
    competing: Float[Numbers, " n"] | None = None  # the rows that linger

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the predictor."""
        return self.event.shape

    @classmethod
    def of(cls, y: Surv) -> Self:
        xp = namespace(y)
        time, event = xp.asarray(y.time), xp.asarray(y.event)
        if time.ndim != 1 or time.shape != event.shape or time.dtype.kind not in "fiu":
            raise InputError("Surv needs arrays of times and events of one length here.")
        if not is_traced(event) and not np.isin(np.asarray(event), (0, 1)).all():
            raise InputError("Surv needs events of 0 and 1 here; fit takes other codes.")
        n, time = len(time), time.astype(float)
        strata = xp.zeros(n, int) if y.strata is None else xp.asarray(_codes(y.strata))
        order = xp.lexsort((time, strata))
        continues, place = _same_as_before(order, time, strata), xp.argsort(order)
        tie = xp.cumsum(~continues)
        last = (xp.searchsorted(tie, tie, side="right") - 1)[place]

        competing = None if y._competing is None else xp.asarray(y._competing).astype(float)
        if competing is not None:
            if y.start is not None:
                raise InputError(
                    "Fine and Gray's model needs every row to be followed from time 0. Leave out "
                    'start, or use Cox(competing="cause_specific").'
                )
            pieces, size = 2, xp.repeat(xp.arange(4) % 2, n)
            block, position = xp.tile(strata, 4), xp.concatenate([-last, last + 1, -last, last])
        elif y.start is None:
            pieces, size = 1, xp.zeros(2 * n, int)
            block, position = xp.tile(strata, 2), xp.tile(-last, 2)
        else:
            start = xp.asarray(y.start).astype(float)
            # A start sorts after the times equal to it, at which its row is not yet at risk.
            merged = xp.lexsort((xp.concatenate([time, start]), xp.tile(strata, 2)))
            first = xp.cumsum(merged < n)[xp.argsort(merged)[n:]]
            pieces, (size, block, position) = 2, _blocks(xp.minimum(first, last), last)
        sequence = xp.lexsort((position, block, size))  # stable, so rows precede their questions
        where = xp.argsort(sequence).reshape(-1, n).astype(np.int32)
        return cls(
            event.astype(float),
            Ties(order.astype(np.int32), continues, place.astype(np.int32), last.astype(np.int32)),
            (sequence % n).astype(np.int32),
            sequence >= pieces * n,
            xp.maximum(sequence - pieces * n, 0).astype(np.int32),
            _same_as_before(sequence, block, size),
            where[:pieces],
            where[pieces:],
            competing,
        )

    @property
    def in_second_run(self) -> Bool[Numbers, " entries"]:
        """With competing events, that is the second half of the sequence."""
        return np.arange(len(self.row)) >= len(self.row) // 2

    def uncensored(self, weights: Float[Numbers, " n"]) -> Float[Numbers, " n"]:
        """Kaplan and Meier's `G(t−)` at each row's time. At a tie, events come first."""
        assert self.competing is not None
        xp, runs = namespace(weights, self), self.continues.astype(weights.dtype)

        def sums(values: Numbers) -> Numbers:
            """Over the rows from each time on, and over those before it."""
            entries = xp.where(self.asks, 0, _take(values, self.row))
            return _take(running_sum(entries, runs), self.questions)

        ends = weights * (self.event + self.competing).astype(weights.dtype)
        censored = self.ties.total(weights - ends)
        exposed = sums(weights)[0] - self.ties.total(ends)
        share = xp.where(censored > 0, censored / xp.where(exposed > 0, exposed, 1), 0)
        # One row stands for each time.
        logs = xp.where(self.ties.place == self.ties.last, xp.log(xp.maximum(1 - share, 1e-30)), 0)
        return xp.exp(sums(logs)[1])


def _blocks(first: Numbers, last: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The size, block and position of two pieces of each interval, then of the questions."""
    xp, n = namespace(first), len(first)
    sizes = np.arange((2 * n - 1).bit_length(), dtype=np.int32)
    # Doubling the ranks gives the two ends of every interval a bit in which they differ.
    low, high = (2 * first).astype(np.int32), (2 * last + 1).astype(np.int32)
    cut = xp.sum((low ^ high)[:, None] >> sizes[None, 1:] > 0, axis=1, dtype=np.int32)
    size = xp.concatenate([cut, cut, xp.repeat(sizes, n)])
    rank = xp.concatenate([low, high, xp.tile(high - 1, len(sizes))])
    block = rank >> size
    return size, block, xp.where(block % 2 == 0, rank, -rank)


def _same_as_before(order: Numbers, *keys: Numbers) -> Numbers:
    xp = namespace(order)
    same = xp.arange(len(order)) > 0
    for key in keys:
        same &= key[order] == xp.roll(key[order], 1)
    return same


class Hazards(NamedTuple):
    """The matrix `A[t, i] = exp(ηᵢ − level_t)` for rows `i` at risk at row `t`'s time, else 0."""

    sets: RiskSets
    level: PerRow  # the largest η at risk
    entering: PerEntry
    decay: PerEntry
    answering: Float[Numbers, "*lanes sizes n"]

    @classmethod
    def at(cls, sets: RiskSets, eta: PerRow, weights: Float[Numbers, " n"]) -> Self:
        xp = namespace(eta)
        fixed = eta if xp is np else lax.stop_gradient(eta)
        lowest = xp.min(xp.where(weights > 0, fixed, xp.inf), axis=-1, keepdims=True)
        lowest = xp.where(xp.isfinite(lowest), lowest, 0)
        counted = _take(xp.where(weights > 0, fixed, lowest), sets.row)
        is_idle = sets.asks
        if sets.competing is not None:
            is_idle = is_idle | (sets.in_second_run & (_take(sets.competing, sets.row) == 0))
        top = running_max(xp.where(is_idle, lowest, counted), sets.continues)
        answers = _take(top, sets.questions)
        level = xp.max(answers, axis=-2)
        entering = xp.exp(xp.minimum(_take(eta, sets.row) - top, _MOST_ABOVE))
        decay = xp.exp(xp.where(sets.continues, xp.roll(top, 1, axis=-1) - top, -xp.inf))
        answering = xp.exp(answers - level[..., None, :])
        if sets.competing is not None:
            chance, lingers = (
                sets.uncensored(weights.astype(eta.dtype)),
                sets.competing * weights > 0,
            )
            factors = _take(xp.where(lingers, 1 / xp.where(lingers, chance, 1), 0), sets.row)
            entering = entering * xp.where(sets.in_second_run, factors, 1)
            answering = answering * xp.stack([xp.ones_like(chance), chance])
        return cls(sets, level, entering, decay, answering)

    def at_risk(self, values: PerRow) -> PerRow:
        """`A·values`: for each row's time, a sum over the rows at risk."""
        xp, sets = namespace(self.level), self.sets
        entries = xp.where(sets.asks, 0, self.entering * _take(values, sets.row))
        answers = _take(running_sum(entries, self.decay), sets.questions)
        return xp.sum(self.answering * answers, axis=-2)

    def exposure(self, values: PerRow) -> PerRow:
        """`Aᵀ·values`: for each row, a sum over the times at which it is at risk."""
        xp, sets = namespace(self.level), self.sets
        asked = (self.answering * values[..., None, :]).reshape(*self.level.shape[:-1], -1)
        entries = xp.where(sets.asks, _take(asked, sets.number), 0)
        sums = running_sum(entries, xp.roll(self.decay, -1, axis=-1), reverse=True)
        return xp.sum(_take(self.entering * sums, sets.members), axis=-2)


def _take(values: Numbers, index: Numbers) -> Numbers:
    return np.take(values, index, -1) if namespace(values, index) is np else take(values, index)


def _codes(labels: Numbers) -> Numbers:
    if isinstance(labels, jax.Array):
        return labels
    return np.unique(np.asarray(labels), return_inverse=True)[1]
