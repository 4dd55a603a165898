"""Every choice that the engine makes from a job's shape and device, and the thresholds behind it.

Each new array shape costs a compilation, so sizes are rounded up to a few standard ones.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike

from .._errors import InputError
from .._losses import Loss
from .._penalties.summed import Terms
from .._runtime.threads import usable_threads
from .._solvers import Newton, ProximalGradient, ProximalNewton, Solver
from .._solvers.active_set import ActiveSet
from .._solvers.coordinate import CoordinateDescent
from .._solvers.preconditioner import LARGEST_MATRIX
from .._solvers.proximal_gradient import InBursts
from .._solvers.quasi_newton import QuasiNewton
from .._solvers.row_newton import RowNewton

FIT_TOL = 1e-9
# Derivatives, and finite differences of a fit, need a little more.
SOLVE_TOL = 1e-10
GRID_TOL = 3e-5
# With more rows than features a weak penalty leaves all of their collinearity in the problem.
TALL_GRID_TOL = 6e-6
SINGLE_TOL = 2e-5
# Columns that were rounded to float32 cannot be relied on for a smaller tolerance.
_ROUNDED_TOL = 5e-6

_MOST_FITS = 10**7
# What the arrays that exist once for each lane may take together, on the host.
_LANE_BYTES = 2**30
# An integer or sparse matrix that would be larger than this as dense floats is not converted.
MOST_CONVERTED_BYTES = 2**29

# Columns with up to so many entries stay in the processor's cache. Lanes then gain nothing by
# reading them together.
_CACHED_ENTRIES = 2**22
# In the cache, one entry of a sparse column costs as much as this many of a dense one.
# Beyond the cache, dense columns lose some of that lead.
_SPARSE_COST = 25
# With more rows, one column and its residual leave the cache, and matrix products win.
_MANY_ROWS = 2**16
# Up to this, reading every column at each step costs less than screening them.
_FEW_ENTRIES, _FEW_FEATURES = 2**17, 126
_SMALL_WORK = 2**19
# Beyond this, forming a Gram matrix costs more than the gradients that it saves.
_MOST_GRAM_UNKNOWNS = 400
_ROWS_PER_SLOT = 5
# Beyond this, a factorisation at every step takes longer than any number of cheap steps.
_MOST_FACTORISED_UNKNOWNS = 1300
# Up to this, forming a matrix over the rows costs less than the first-order steps that it saves.
_FEW_ROWS = 256
# With more rows the first-order method goes first, and is given this many steps for each row.
_STEPS_PER_ROW = 4
# In a user's program that method is compiled beside the first-order one, which takes two seconds.
# A shorter chain is solved too quickly to earn them back.
_LONG_CHAIN = 1000
# Up to so many unknowns, room for them all in a working set costs each fit at most 0.2 ms.
_FEW_UNKNOWNS = 10_000
# Lanes times classes at which a matrix product nears its full speed, on a CPU.
_WIDTH = 24
_FOLDS_AT_ONCE = 6
# About so many entries of `X` are read in a second.
_SECOND_OF_WORK = 5e9
# The most lanes in a round on an accelerator, since their results must also fit on the host.
_MOST_LANES = 4096
# A first method that needs more steps than this hands its problem to the next.
_QUICK_STEPS = {CoordinateDescent: 40, QuasiNewton: 60, ProximalGradient: 20_000, InBursts: 20_000}

# One lane in so many is confirmed; all are, on grids too short for that to be a fair sample.
CONFIRM_EVERY, SHORT_GRID = 10, 24
# Within a block, a ratio of variances that hides the smaller column from first-order methods.
AWKWARD_VARIANCES = 1e5

_BY_COLUMNS, _BY_GRAM = CoordinateDescent(), QuasiNewton(sweeps=True)

Place = Literal["memory", "sparse", "disk", "devices", "accelerator"]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Plan:
    """How a round is solved."""

    solver: Solver
    # Columns are read through a list of run-time length, and not as a block of fixed size.
    listed: bool = False
    fused: bool = False  # the whole round may be one kernel, and not only its sweeps
    together: bool = False  # the folds advance in lockstep
    depth: int = 1  # and so many points of each
    is_one_batch: bool = False  # no lane waits for its turn, not even to be tested for separation


class Attempt(NamedTuple):
    plan: Plan
    rounded: bool  # the columns are stored in float32
    max_steps: int
    is_last: bool = True  # no other method will take over


@dataclass(frozen=True, eq=False)
class Strategy:
    n: int
    p: int
    classes: int
    n_folds: int
    points: int
    place: Place
    loss: Loss
    terms: Terms
    solver: Solver | None
    shape: tuple[int, int]  # of rows and slots, after padding
    memory: int = 2**34  # of an accelerator
    may_sweep: bool = True
    responses: int = 1  # for each of which the call has such a job
    is_common: bool = False  # the shape is that of `common_shape.py`, and so are the programs

    @property
    def _is_many(self) -> bool:
        return self.n_folds * self.points > 1

    @cached_property
    def is_tall(self) -> bool:
        """Whether all the features fit one Gram matrix, and a gradient is expensive beside it."""
        fits = self.classes == 1 and self.p < _MOST_GRAM_UNKNOWNS
        is_plain = self.loss._is_convex and self.loss._has_formulas and self.place != "sparse"
        is_plain &= not self.is_common
        rows = (self.p + 1) * (1.5 if self.p <= _FEW_FEATURES else _ROWS_PER_SLOT)
        return fits and is_plain and self._is_many and self.n >= rows

    @cached_property
    def in_lockstep(self) -> bool:
        """Whether all folds share a working set, and advance together on one thread."""
        if self.place in ("devices", "accelerator"):
            return True
        if self.is_tall:
            return self.n * self.p > _CACHED_ENTRIES
        return self.place != "sparse" and self.n > _MANY_ROWS

    @property
    def shares_sets(self) -> bool:
        return (
            self.in_lockstep
            or self.place == "disk"
            or (self.place == "sparse" and not self.is_listed)
        )

    @cached_property
    def is_listed(self) -> bool:
        # Coordinate descent gains by skipping zero coefficients, and a smooth penalty leaves none.
        by_products = self._can_factorise and not (self.terms.kinked or self.is_tall)
        by_products &= self.place != "sparse" or not self._is_many
        is_known = self.loss._has_formulas or (self.classes == 1 and self.loss._by_rows)
        can_sweep = self.solver is None and self.terms.separates and is_known
        return can_sweep and self.may_sweep and not (self.in_lockstep or by_products)

    @cached_property
    def _can_use_rows(self) -> bool:
        """Whether a chain of features can be solved by a matrix over the rows."""
        is_chain = self.terms.is_chain and bool(self.terms.kinked) and self.loss._is_convex
        is_wide = self.n * self.classes <= min(self.p / 2, _MOST_FACTORISED_UNKNOWNS)
        return is_chain and is_wide and self.place == "memory"

    @property
    def _is_by_rows(self) -> bool:
        """Whether `RowNewton` is the first method for a chain. Under `Smooth` its limit is lower:
        many slots are selected, and each adds a term to the matrix."""
        most = _FEW_ROWS // 2 if self.terms.couples and self._is_many else _FEW_ROWS
        return self._can_use_rows and self.n * self.classes <= most

    @property
    def _can_factorise(self) -> bool:
        return min(self.n, self.p) <= LARGEST_MATRIX

    @cached_property
    def screens(self) -> bool:
        """Whether working sets can pay at all."""
        if self.is_common:
            return True
        if self.p <= _FEW_FEATURES or not self.terms.selects:
            return False
        if self.terms.is_joint:  # the test would cost as much as the fit
            return False
        if self.place == "accelerator":
            return self.n * self.p * self.classes > _CACHED_ENTRIES and not self.is_tall
        if self.is_listed:
            return not self.is_tall and self.n * self.p * self.classes > _FEW_ENTRIES
        is_small = self.n * self.p <= _SMALL_WORK
        is_small &= self.terms.has_expensive_prox or self._is_by_rows
        return not (is_small or (self.is_tall and self.solver is None))

    @property
    def threads(self) -> int:
        """How many groups of folds run side by side."""
        return 1 if self.in_lockstep or self.responses_at_once > 1 else usable_threads()

    @property
    def responses_at_once(self) -> int:
        """A small job spends much of its time between rounds. That is halved if all its folds
        form one group, and the threads take other responses."""
        is_small = self.place == "memory" and self.n * self.p * self.classes <= _CACHED_ENTRIES
        return usable_threads() if is_small and self.responses > 2 * usable_threads() else 1

    def round_shape(self) -> tuple[int, int]:
        """How many folds form a group, and how many points each takes in a round."""
        rows, slots = self.shape
        if self.place == "accelerator":
            size = min(self.n_folds, lanes := self._lanes_that_fit(12 * slots + 10 * rows))
            return size, min(self.points, 10 if self.screens else 25, lanes // size)
        lanes = max(_LANE_BYTES // (8 * self.classes * (3 * slots + 10 * rows) * self.threads), 1)
        is_alone = self.in_lockstep or self.responses_at_once > 1
        size = min(1 if self.n_folds == 1 else _FOLDS_AT_ONCE * (1 + is_alone), lanes)
        # Long rounds spread their cost over more lanes, but foresee less well what will enter.
        stride, in_use = 10, self.n * min(self.n, self.p) * self.classes
        if self.is_tall and self.in_lockstep and self.place == "memory":
            # Each round forms a Gram matrix, and only the lanes that advance at once hold rows.
            stride, lanes = 34, 4 * lanes
        elif self.is_common:
            stride = 20
        elif self.is_listed and (not self.screens or in_use < _SMALL_WORK // 16):
            stride = 34
        elif self.is_listed and in_use < _SMALL_WORK // 8:
            stride = 20
        return size, 1 if self.points == 1 else min(stride, lanes // size)

    @property
    def relative_effort(self) -> int:
        """Near a perfect fit, the Cox loss takes ten times as many steps as the others."""
        return 1 if self.loss._by_rows else 10

    def points_worth_sparing(self, entries: int) -> int:
        """How many points at the weak end of the grid make an early end worth its while.

        A fit there reads all the `entries` of `X` once, and those of its features about ten times.
        """
        entries *= _SPARSE_COST if self.place == "sparse" else 1
        work = self.classes * entries * (1 + 10 * min(self.n / self.p, 1))
        work *= self.responses * self.n_folds * self.relative_effort
        # Folds that wait for each other all keep their state. In lockstep the weak end is cheap,
        # and a few folds going on alone would take as long as all of them.
        if self.in_lockstep or 56 * self.n_folds * self.classes * self.shape[1] > _LANE_BYTES:
            return self.points
        return math.ceil(_SECOND_OF_WORK / max(work, 1))

    def _lanes_that_fit(self, numbers: int) -> int:
        """How many lanes fit in half of an accelerator's memory, at so many `numbers` a class."""
        return min(max(self.memory // (2 * 8 * self.classes * numbers), 1), _MOST_LANES)

    @cached_property
    def headroom(self) -> tuple[float, int]:
        """The spare room in a working set: a multiple of the slots in use, and a least number.

        Coordinate descent skips slots that stay at zero, so there spare room costs little and saves
        repeated rounds. A penalty that ties neighbours needs room too, as they enter many at once.
        """
        if self.is_listed and self.place == "sparse":  # rare features are cheap and many
            return 6, max(1000 // self.classes, 100)
        is_roomy = (self.is_listed or self.terms.couples) and not self.shares_sets
        return (2, 100) if is_roomy else (0.6, 40)

    def capacity(self, needed: int, listed: bool) -> int:
        """The standard size of a working set with room for `needed` features."""
        slots = self.shape[1]
        if listed:  # spare capacity costs little, and a larger one would have to be compiled
            is_lasso = len(self.terms.terms) == 1 == self.terms.block_size
            likely = self.n * (1 if is_lasso else max(4, int(2.5 * self.terms.block_size**0.5)))
            likely = self.shape[0] * (1 if is_lasso else 2) if self.is_common else likely
            size = round_up(likely + 40, 2, 128)
            while size < needed + 2:
                size *= 4
            return min(size, slots)
        if self.is_common and self.p <= _FEW_FEATURES:  # as many as it would have had unpadded
            return round_up(self.p + 2, 1, 16)
        # Features that enter in crowds would outgrow small sizes, each of which is compiled.
        is_crowded = self.terms.blocks is not None or self.terms.couples
        size = round_up(needed + 2, 1, 512 if is_crowded else 128)
        cheap = _SMALL_WORK * 2 if is_crowded else _SMALL_WORK // 4
        if size * self.classes > 512 and size * self.n * self.classes > cheap:
            size = round_up(needed + 2, 2, 64)
        # Choosing and checking so large a set would cost what it saves.
        is_most = size > self.p * (0.8 if size * self.n <= _CACHED_ENTRIES else 0.5)
        return slots if is_most and not self.is_common else min(size, slots)

    def methods(
        self, size: int, group: tuple[int, int], tol: float, may_factorise: bool = True
    ) -> list[Attempt]:
        """The methods for a working set of this size. Each takes over if the one before fails."""
        if self.solver is not None:
            return [Attempt(self._paced(self.solver, size, group), False, self.solver._max_steps)]
        is_rounded = tol >= _ROUNDED_TOL and self.place != "accelerator"
        quick = self._quick(size, group)
        kind, limit = type(quick.solver), quick.solver._max_steps
        if kind not in _QUICK_STEPS:
            early = [Attempt(quick, False, limit, is_last=False)]
        elif kind is QuasiNewton and self.n * self.p <= _FEW_ENTRIES:
            # On so little data, float64 and more steps cost less than compiling another method.
            early = [Attempt(quick, False, 2 * _QUICK_STEPS[kind], is_last=False)]
        else:
            # The larger the set, the more sweeps does one factorisation cost.
            patience = max(_QUICK_STEPS[kind], 2 * size * (kind is CoordinateDescent))
            early = [Attempt(quick, is_rounded, min(patience, limit), is_last=False)]
        if self._can_use_rows:
            by_rows = Attempt(Plan(RowNewton()), is_rounded, RowNewton._max_steps, is_last=False)
            brief = early[0]._replace(max_steps=_STEPS_PER_ROW * self.n * self.classes)
            early = [by_rows] if self._is_by_rows else [brief, by_rows]
        may_factorise &= self.classes * size <= _MOST_FACTORISED_UNKNOWNS
        if may_factorise and self.terms.has_known_kinks:
            quick, limit = self._paced(ActiveSet(), size, group), ActiveSet._max_steps
        return [*early, Attempt(quick, False, limit)]

    def _quick(self, size: int, group: tuple[int, int]) -> Plan:
        if self.is_listed:
            solver = _BY_GRAM if self.is_tall else _BY_COLUMNS
            return Plan(solver, listed=True, fused=self.loss._has_formulas)
        if self.is_tall and self.in_lockstep and not self.terms.couples:
            is_by_slots = self.terms.separates and self.terms.blocks is None
            is_on_host = self.place in ("memory", "disk")
            solver = QuasiNewton(is_by_slots and is_on_host, _keeps_rows=self.place != "memory")
        elif self._is_many and (self.terms.kinked or not self.terms.couples):
            solver = ProximalGradient()
        else:
            solver = product_solver(self.terms, self.n, size + 1, self.classes)
        if self.place == "accelerator" and type(solver) is ProximalGradient:
            solver = InBursts()
        return self._paced(solver, size, group)

    def _paced(self, solver: Solver, size: int, group: tuple[int, int]) -> Plan:
        """One lane at a time has the best start and waits for no other, and on a CPU it is fast
        while its columns stay in the cache. Beyond that, lanes share the reading of the columns."""
        if self.place == "accelerator":
            return self._batched(solver, size, group)
        is_cached = size * self.n <= _CACHED_ENTRIES and not self.in_lockstep
        if is_cached or not solver._in_lockstep(self.terms):
            return Plan(solver)
        (folds, stride), together = group, group[0] > 1 and (self.shares_sets or size >= self.p)
        wanted = (_WIDTH / folds if together else _WIDTH / 3) / self.classes
        depths = (
            depth for depth in range(1, stride + 1) if stride % depth == 0 and depth >= wanted
        )
        return Plan(solver, together=together, depth=next(depths, stride))

    def _batched(self, solver: Solver, size: int, group: tuple[int, int]) -> Plan:
        """All the lanes at once, unless each has matrices of its own that leave no room."""
        (folds, stride), unknowns = group, min(self.classes * size, LARGEST_MATRIX)
        room = self._lanes_that_fit(2 * size * self.n + 6 * unknowns**2)
        if solver._in_lockstep(self.terms) or room >= folds * stride:
            return Plan(solver, together=folds > 1, depth=stride, is_one_batch=True)
        depth = max(
            d for d in range(1, stride + 1) if stride % d == 0 and (d == 1 or d * folds <= room)
        )
        return Plan(solver, together=1 < folds <= room, depth=depth)

    @property
    def traced_capacity(self) -> int:
        """That of the working sets in a user's program. If it is less than all the slots, a second
        method has to be compiled for sets that outgrow it, which takes half as long again."""
        has_room = self.is_listed and self.place != "disk"
        has_room &= self.classes * self.shape[1] <= _FEW_UNKNOWNS
        return self.shape[1] if has_room else self.capacity(0, listed=True)

    def stages(self, max_active: int | None, dtype: DTypeLike) -> list[tuple[Plan, int | None]]:
        """Those of `methods` that are worth compiling into a user's program, each with the
        capacity of its working sets, or None for all the features. The next also takes over where
        one has no more room."""
        slots, group = self.shape[1], (1, self.round_shape()[1])

        def plans(strategy: Strategy, size: int) -> list[Plan]:
            return [each.plan for each in strategy.methods(size, group, 0, may_factorise=False)]

        by_products = plans(replace(self, may_sweep=False), self.p)
        on_all: list[tuple[Plan, int | None]] = [(by_products[-1], None)]
        # In float32 Newton's method over the rows fails too often.
        if by_products[0] != by_products[-1] and dtype == np.float64 and self.p >= _LONG_CHAIN:
            on_all.insert(0, (by_products[0], None))
        if not self.screens:
            # A single small fit has no second method, so it takes the most reliable one.
            is_sweeping = self.is_listed and self._is_many and self.place != "disk"
            return [(plans(self, self.p)[-1], None)] if is_sweeping else on_all
        capacity = self.traced_capacity
        if max_active is not None:
            capacity = round_up(max_active * 1.2 + 2 * self.terms.block_size + 40, 4)
        first = plans(self, capacity)[-1]
        if 2 * capacity >= slots:
            return [(first, slots)] if first.listed and self.place != "disk" else on_all
        # A second kernel with room for all would take three times as long to compile.
        return [(first, capacity), *(on_all if max_active is None else ())]


def refuse_too_many_fits(grid: tuple[int, ...], training_sets: int = 1) -> None:
    if (fits := math.prod(grid) * training_sets) > _MOST_FITS:
        points = " x ".join(f"{size:,}" for size in grid) or "1"
        raise InputError(
            f"A grid of {points} points on {training_sets:,} sets of rows makes {fits:,} fits, "
            f"and the limit is {_MOST_FITS:,}. Use a smaller Grid, or fewer folds."
        )


def default_tol(n: int, p: int, is_grid: bool, dtype: DTypeLike) -> float:
    if dtype == np.float32:
        return SINGLE_TOL
    return (TALL_GRID_TOL if n >= 2 * p else GRID_TOL) if is_grid else FIT_TOL


def is_faster_dense(shape: tuple[int, int], filled: int) -> bool:
    """For a sparse matrix with so many entries."""
    cells = shape[0] * shape[1]
    cost = _SPARSE_COST if cells <= _CACHED_ENTRIES else 0.6 * _SPARSE_COST
    return cells <= min(cost * filled, MOST_CONVERTED_BYTES // 8)


def padded_shape(n: int, p: int, many_fits: bool) -> tuple[int, int]:
    """Rows and slots. Two extra slots are an empty column and the intercept's."""
    if not many_fits and n * p <= 2 * _SMALL_WORK:
        return round_up(n, 1, 128), round_up(p + 2, 1 if p < 2047 else 4, 32)
    if not many_fits and n * p <= 16 * _SMALL_WORK:
        return round_up(n, 4, 64), round_up(p + 2, 4, 32)
    steps = 4 if n * min(p, 4 * n) <= _SMALL_WORK // 4 else 16
    return round_up(n, steps, 64), round_up(p + 2, steps, 16)


def product_solver(terms: Terms, rows: int, slots: int, classes: int) -> Solver:
    """The fastest by matrix products that can be relied on from any start."""
    if not terms.kinked and min(rows, slots) <= LARGEST_MATRIX:
        return Newton()
    has_gram = rows >= slots and classes * slots <= _MOST_GRAM_UNKNOWNS
    return ProximalNewton() if has_gram else ProximalGradient()


def round_up(size: float, steps_per_doubling: int, smallest: int = 1) -> int:
    size = max(int(size), smallest)
    grain = max((1 << (size - 1).bit_length()) // (2 * steps_per_doubling), 1)
    return -(-size // grain) * grain
