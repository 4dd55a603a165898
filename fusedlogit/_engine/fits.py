"""The solutions of one round, and their way back to the data's scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np
from jaxtyping import Array, Float

from .._inference.separation import with_separation
from .._parts import Numbers, Packed, by_rows
from .._penalties.terms import Theta, WorkingSet
from .._problem.posed import Posed
from .._problem.problem import Problem
from .._problem.transforms import Coefficients, outward
from .._runtime.selecting import positions
from .._xla.devices import fetch
from .batch import Batch
from .job import Job
from .lanes import Figures, Solved, compiled_each_lane
from .schedule import Round
from .strategy import Plan
from .working_set import everything, slot_order


@dataclass(frozen=True, eq=False)
class Fits:
    """`(G, T)` lanes, of which those marked as `kept` count."""

    job: Job
    plan: Plan
    posed: Posed
    round: Round
    solved: Solved
    theta: np.ndarray
    figures: Figures
    kept: np.ndarray

    @classmethod
    def of(cls, job: Job, plan: Plan, posed: Posed, round_: Round, solved: Solved) -> Self:
        figures = Figures.of(fetch(solved.figures))
        figures = figures._replace(status=figures.status.astype(np.int32))
        is_due = np.arange(figures.status.shape[1]) < round_.due[:, None]
        return cls(job, plan, posed, round_, solved, fetch(solved.theta), figures, is_due)

    @property
    def size(self) -> int:
        """The number of features in the largest working set."""
        return self.job.design.p if self.posed.sets is None else int(self.posed.sets.size.max())

    @property
    def is_lost(self) -> bool:
        """Whether a lane failed at a point that is far worse than the model without features."""
        is_near = self.figures.objective <= np.asarray(self.job.folds.units.ceiling)[:, None]
        return bool(np.any(self.kept & self.figures.has_failed & ~is_near))

    def given(self, listed: bool) -> tuple[WorkingSet | None, np.ndarray]:
        """These lanes as starts, on sets of the capacity that suits the next program."""
        sets, source = self._rearranged(listed)
        return sets, self.theta[..., source]

    def _rearranged(self, listed: bool) -> tuple[WorkingSet | None, np.ndarray | slice]:
        """The working sets at the capacity of the next program, and for each of their slots its
        position in the present sets."""
        sets, slots = self.posed.sets, self.job.design.slots
        if listed == self.plan.listed or (sets is None and not listed):
            return sets, slice(None)
        if sets is None:
            sets = everything(slot_order(self.job.terms, self.size), slots)
            return sets, np.asarray(sets.members[0])
        capacity = self.job.strategy.capacity(self.size, listed)
        # Features come first, so only padding is dropped or repeated.
        source = np.append(np.minimum(np.arange(capacity - 1), self.theta.shape[-1] - 2), -1)
        members = np.asarray(sets.members)[:, source]
        position = by_rows(lambda row: positions(row, slots), members)
        return WorkingSet(members, position, sets.size), source

    def for_products(self) -> tuple[Posed, np.ndarray]:
        """The data at full precision, as blocks for matrix products, and the solutions on them."""
        sets, theta = self.given(listed=False)
        store = self.job.design.store(sets and np.asarray(sets.members), self.job.dtype, False)
        return self.posed._replace(store=store, sets=sets), theta

    def measure(
        self, function: Callable[..., Array], *per_lane: np.ndarray, plan: Plan | None = None
    ) -> np.ndarray:
        """`function(problem, theta, …)` for each lane: in turn, or in lockstep if `plan` is."""
        (posed, theta), lanes = self.for_products(), self.round.lanes
        if lanes.support is not None:
            lanes = lanes._replace(support=lanes.support[..., self._rearranged(False)[1]])
        packed = Packed.of((function, plan is not None and plan.is_one_batch))
        return fetch(compiled_each_lane(packed, posed, lanes, theta, *per_lane))

    def with_separation(self) -> Self:
        status = self.measure(_separation, np.asarray(self.figures.status), plan=self.plan)
        return replace(self, figures=self.figures._replace(status=status))

    def to_batch(self, fold: np.ndarray, point: np.ndarray, measured: np.ndarray | None) -> Batch:
        """The kept lanes, labelled by `fold` (G,) and `point` (G, T)."""
        job, design, kept, sets = self.job, self.job.design, self.kept, self.posed.sets
        own, theta = kept.nonzero()[0], self.theta[kept]
        # Only the places that some lane uses, and the intercept's.
        places = np.append(np.flatnonzero(theta[..., :-1].any(axis=(0, 1))), theta.shape[-1] - 1)
        index = places[None] if sets is None else np.asarray(sets.members)[:, places]
        index = np.broadcast_to(index, (len(kept), len(places)))
        rows = np.arange(len(kept))[:, None]
        scaling = jax.tree.map(lambda values: values[rows, index][own], self.job.folds.scaling)
        index, theta = index[own], theta[..., places]
        if job.kept is not None:  # a chain passes over a feature that is left out
            theta = theta * job.kept[own[:, None], index][:, None]
        coef, level, idle = scaling.from_theta(
            theta, design.shift[index], job.loss._shift_invariant
        )

        lane, place = np.nonzero(coef.any(axis=1))
        slot = index[lane, place]
        is_used = np.bincount(slot, minlength=design.slots) > 0
        columns = np.flatnonzero(is_used)
        values = np.zeros((*theta.shape[:2], len(columns)))
        values[lane, :, (np.cumsum(is_used) - 1)[slot]] = coef[lane, :, place]
        values = job.terms.clip(values, columns)

        objective, optimality, _, status, *_ = (np.asarray(x)[kept] for x in self.figures)
        eta = None
        if self.solved.eta.size:
            eta = fetch(self.solved.eta)[kept][..., : design.n].astype(np.float64, copy=False)
            # η is computed again from the exact columns in two cases. The first fold's objective
            # is reported, so it must not carry the rounding to float32. And the solver saw zeros
            # for a column that is constant in the training rows, but may vary in the others.
            is_redone = (fold[own] == 0) & (self.posed.store.dtype != job.dtype)
            is_redone[lane[scaling.variance[lane, place] == 0]] = True
            if is_redone.any():
                exact = _exact_eta(job, columns, values[is_redone], (level + idle)[is_redone])
                residual = fetch(self.solved.residual)[kept][is_redone][..., : design.n]
                change = np.where(residual != 0, exact - eta[is_redone], 0)
                objective[is_redone] += np.einsum("lkn,lkn->l", residual, change)
                eta[is_redone] = exact
            if idle.any():
                eta -= idle[..., None]

        origin = job.transforms[0]
        is_shifted = job.condensed is not None or any(map(np.any, origin))
        values, level, columns = outward(job.transforms, Coefficients(values, level, columns))

        def by_class(values: Numbers) -> np.ndarray:
            values = np.asarray(values)
            return np.moveaxis(values, 1, -1) if job.layout.coef_shape[1:] else values[:, 0]

        if eta is not None:
            eta = by_class(eta) + origin.response if np.any(origin.response) else by_class(eta)
        return Batch(
            fold[own],
            point[kept],
            np.asarray(columns),
            by_class(values).astype(job.dtype, copy=False),
            # float32 could not hold a large constant together with what was fitted.
            by_class(level).astype(float if is_shifted else job.dtype, copy=False),
            job.dataset if eta is None or job.condensed else eta,
            objective,
            optimality,
            status,
            None if measured is None else measured[kept],
        )


def _exact_eta(
    job: Job, columns: np.ndarray, coef: Float[np.ndarray, "L K r"], level: Float[np.ndarray, "L K"]
) -> Float[np.ndarray, "L K n"]:
    design, is_read = job.design, coef.any(axis=(0, 1))
    stored = design.combine(columns[is_read], np.concatenate(coef[..., is_read]))
    start = level + coef @ design.shift[columns].astype(float)
    return stored.reshape(*start.shape, -1) + start[..., None] + job.offset[:, : design.n]


def _separation(problem: Problem, theta: Theta, status: Array) -> Array:
    return with_separation(problem, problem.evaluate(theta), status)
