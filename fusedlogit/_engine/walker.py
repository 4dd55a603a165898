"""Takes a group of folds through the grid, round by round, from the host."""

import math
from dataclasses import replace

import jax
import numpy as np

from .._parts import Numbers, cast_floats
from .._penalties.summed import Terms
from .._penalties.terms import WorkingSet
from .._problem.posed import Fold, Posed
from .._problem.robust_start import PILOT_TOL
from .._runtime.threads import interruptibly
from .._xla.devices import fetch
from .batch import Start
from .fits import Fits
from .folds import is_awkward, pilot_job, start_theta
from .job import Job
from .lanes import Limits, Starts, compiled_round
from .schedule import Points, Round
from .screening import Outside, Products, Screened, allowance, compiled_screen
from .strategy import Attempt, Plan
from .walk import Walk
from .working_set import Candidates, slot_order

ScreenArguments = tuple[Plan, Terms, Fold, Round, Outside, Products, Numbers]


class Walker:
    """Solves one group of folds, a round at each `step`.

    A loss that is not convex has a convex *pilot*. The walk then follows the pilot's path, and each
    lane starts from the pilot's fit at the same strengths. Warm starts from the loss's own fits
    would stay in the empty model's local minimum.
    """

    def __init__(
        self, job: Job, count: int, stride: int, start: Start, has_pilot: bool, threads: int = 1
    ):
        """Only the first `count` of the job's folds are real. Each takes up to `stride` points in a
        round. A pilot, if the loss has one, takes the place of `start`."""
        self._shape, self._count, self._threads = (len(job.folds.weights), stride), count, threads
        self.stages = [job]
        if has_pilot and (pilot := pilot_job(job, count)) is not None:
            self.stages, start = [pilot.changed(tol=PILOT_TOL), job], None
        null = np.asarray(self.stages[0].folds.null_theta())
        self._walk = Walk.starting_at(start_theta(job, start) if start else null, job.strategy)
        # Kept for the first round, in case the given start leads nowhere.
        self._cold = None if start is None else null
        self._order, self._is_awkward = slot_order(job.terms, job.design.p), is_awkward(job)
        self._failures = self._relaxed_failures = 0  # of methods

    @property
    def job(self) -> Job:
        return self.stages[-1]

    def restart(self, points: Points) -> None:
        """Go to the first point, keeping the last solutions as starts."""
        place = np.where(np.arange(self._shape[0]) < self._count, 0, len(points))
        self._walk = self._walk._replace(place=place.astype(np.int32))
        design, self._points, self.until = self.job.design, points, len(points)
        self._free = ~self.job.terms.may_vanish(points.strengths, design.slots)[: design.p]

    @property
    def has_arrived(self) -> bool:
        """Whether every fold has done `until` points, which is all of them after a restart."""
        return bool(np.all(self._walk.place >= self.until))

    def finish(self, points: Points) -> Fits:
        """Solve a grid of one point. Folds that are done are solved again, at no cost."""
        while True:
            self.restart(points)
            fits = interruptibly(self.step)
            if self.has_arrived:
                return fits

    def step(self) -> Fits:
        """One round, of which the result says which lanes stand."""
        stages = self._settled()
        walk, strategy = self._walk, self.job.strategy
        first, last = stages[0], stages[-1]
        passes, keys = np.ones(self._shape, bool), np.full_like(walk.keys, -np.inf)
        if first.posed.sets is not None and np.any(first.posed.sets.size < strategy.p):
            for fits in stages:
                allowed = allowance(fits.figures, fits.job.tol)
                screened = Screened(*map(fetch, compiled_screen(*self._screening(fits, allowed))))
                passes &= screened.passes(allowed)
                keys = np.maximum(keys, screened.keys[:, : strategy.p])
                last = replace(fits, figures=fits.figures.counting(screened.beyond, passes))
            if len(stages) > 1:  # the walk itself remembers only what the pilot selects
                used = first.posed.sets.spread(np.abs(last.theta).max(axis=(1, 2)))
                keys[used[:, : strategy.p] > 0] = np.inf
        elif strategy.screens:
            keys = -keys  # all were in the set, and stay there
        walk, kept = walk._replace(keys=keys).kept(
            stages[-1].round, [f.figures for f in stages], passes
        )
        walk = walk.advance(self._points, first.round, first.posed.sets, first.theta, kept)
        if self.until < len(self._points):  # folds that wait there will need their state again
            waits = first.round.due == 0
            walk.history[waits], walk.keys[waits] = (
                self._walk.history[waits],
                self._walk.keys[waits],
            )  # pyright: ignore
            walk.boost[waits] = self._walk.boost[waits]  # pyright: ignore
        self._walk = walk
        return replace(last, kept=np.arange(self._shape[1]) < kept[:, None])

    def _settled(self) -> list[Fits]:
        """Each stage's fits, from the first method and start that serve."""
        cold, self._cold = self._cold, None
        while True:
            stages, stands = self._solve(self._candidates())
            if cold is not None and stages[-1].is_lost:
                walk = Walk.starting_at(cold, self.job.strategy)
                self._walk, cold = walk._replace(place=self._walk.place), None
            elif stands:
                return stages
            else:
                self._failures += 1
            del stages  # their columns are freed before the next attempt gathers its own

    def _candidates(self) -> Candidates:
        return self._walk.candidates(self._points, self.job.strategy, self._free)

    def _first_stage(self, candidates: Candidates) -> tuple[int, Attempt, WorkingSet | None, Round]:
        strategy = self.job.strategy
        size = int(candidates.wanted.max()) if strategy.screens else strategy.p
        # A pilot is solved in the way that suits the working sets of the loss itself.
        job = self.stages[0].changed(loss=self.job.loss) if self.stages[1:] else self.job
        attempt = self._attempt(job, size, self._failures)
        stride, depth = self._shape[1], attempt.plan.depth
        round_ = self._walk.next_round(self._points, stride, depth, strategy.screens, self.until)
        return size, attempt, candidates.sets(strategy, self._order, attempt.plan.listed), round_

    def _solve(self, candidates: Candidates) -> tuple[list[Fits], bool]:
        """The fits of each stage that was reached, and whether they stand."""
        (first, *later), (size, attempt, sets, round_) = self.stages, self._first_stage(candidates)
        own = round_.for_pilot() if later else round_
        fits, stands = self._try(first, attempt, sets, own, Starts(self._walk.starts(sets)))
        if not stands or not later:
            return [fits], stands
        attempt = self._attempt(self.job, size, self._failures)
        sets, starts = fits.given(attempt.plan.listed)
        final, stands = self._try(later[0], attempt, sets, round_, Starts(None, starts))
        return [fits, final], stands

    def _attempt(self, job: Job, size: int, failures: int) -> Attempt:
        methods = job.strategy.methods(size, self._shape, job.tol)
        return methods[-1 if self._is_awkward or failures >= len(methods) else failures]

    def _try(
        self, job: Job, attempt: Attempt, sets: WorkingSet | None, round_: Round, starts: Starts
    ) -> tuple[Fits, bool]:
        """The fits stand unless a lane failed, and another method can take over."""
        posed, round_, limits = _arguments(job, attempt, sets, round_)
        solved = compiled_round(attempt.plan, posed, round_, starts, limits)
        fits = Fits.of(job, attempt.plan, posed, round_, solved)
        return fits, attempt.is_last or not fits.figures.has_failed[fits.kept].any()

    def relax(self, fits: Fits, share: float) -> Fits:
        """Refit each lane on the features that it selected, with the terms that select weakened."""
        factors = [share if term.selects else 1 for term in fits.job.terms.weighted]
        strengths = fits.round.lanes.strengths * np.array(factors, fits.job.dtype)
        job = fits.job.changed(terms=fits.job.terms.pinned_to(None))
        free = np.pad(self._free, (0, job.design.slots - job.design.p), constant_values=True)
        while True:
            attempt = self._attempt(job, fits.size, self._failures + self._relaxed_failures)
            sets, starts = fits.given(attempt.plan.listed)
            support = starts.any(axis=2) | (free if sets is None else free[sets.members][:, None])
            round_ = fits.round._replace(
                lanes=fits.round.lanes._replace(strengths=strengths, support=support),
                due=fits.kept.sum(axis=1, dtype=np.int32),
                confirm=np.ones_like(fits.kept),
            )
            refits, stands = self._try(self.job, attempt, sets, round_, Starts(None, starts))
            if stands:
                status = np.maximum(fits.figures.status, refits.figures.status)
                return replace(refits, figures=refits.figures._replace(status=status))
            self._relaxed_failures += 1

    def prepare(self) -> None:
        """Start compiling the first round's programs."""
        job, (_, attempt, sets, round_) = self.job, self._first_stage(self._candidates())
        posed, round_, limits = _arguments(self.stages[0], attempt, sets, round_)
        compiled_round.prepare(attempt.plan, posed, round_, Starts(self._walk.starts(sets)), limits)
        if sets is None or not job.strategy.screens or job.terms.couples:
            return
        shape = (math.prod(self._shape), job.layout.classes, job.design.slots)
        products = Products(np.broadcast_to(np.zeros((), posed.store.dtype), shape), round_.due)
        rest = (None, products, np.zeros(self._shape))
        compiled_screen.prepare(*self._screen_arguments(attempt.plan, posed, round_, *rest))

    def _screening(self, fits: Fits, allowed: Numbers) -> ScreenArguments:
        posed, design, (folds, stride) = fits.posed, self.job.design, self._shape
        residual, first = fits.solved.residual, np.arange(folds, dtype=np.int32) * stride
        if not isinstance(design.X, jax.Array):  # the host multiplies, and only what is due
            count = np.asarray(fits.round.due)
            residual, first = fetch(residual)[fits.kept], np.cumsum(count, dtype=np.int32) - count
        classes = residual.shape[-2]
        flat = residual.reshape(-1, design.rows).astype(posed.store.dtype)
        values = design.product(flat, self._threads, folds * stride * classes)
        products = Products(values.reshape(-1, classes, design.slots), first)
        return self._screen_arguments(fits.plan, posed, fits.round, fits.theta, products, allowed)

    def _screen_arguments(
        self,
        plan: Plan,
        posed: Posed,
        round_: Round,
        thetas: np.ndarray | None,
        products: Products,
        allowed: Numbers,
    ) -> ScreenArguments:
        assert posed.sets is not None
        outside = Outside.of(posed.sets, self._shape[0], self.job.terms, thetas)
        allowed = allowed.astype(self.job.dtype)
        return plan, posed.terms, posed.folds, round_, outside, products, allowed


def _arguments(
    job: Job, attempt: Attempt, sets: WorkingSet | None, round_: Round
) -> tuple[Posed, Round, Limits]:
    limit = job.settings.max_steps or attempt.max_steps
    limit = np.asarray(limit if attempt.is_last else min(limit, attempt.max_steps), np.int32)
    limits = Limits(np.asarray(job.tol, job.dtype), limit, np.asarray(not attempt.is_last))
    storage = np.float32 if attempt.rounded else job.dtype
    store = job.design.store(sets and np.asarray(sets.members), storage, attempt.plan.listed)
    round_ = round_ if job.dtype == np.float64 else cast_floats(round_, job.dtype)
    return job.posed(store, sets), round_, limits
