"""The solutions of one round, and their way back to the data's scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from . import programs
from .batch import Batch
from .designs import fetch
from .fold_group import FoldGroup
from .lanes import Lanes, Stage
from .programs import Solved


@dataclass(frozen=True, eq=False)
class Fits:
    """`(G, T)` lanes, on the device and on the working sets `index`, of shape `(G, m)`."""

    group: FoldGroup
    lanes: Lanes
    index: np.ndarray
    stage: Stage
    solved: Solved
    objective: np.ndarray
    optimality: np.ndarray
    unit: np.ndarray
    status: np.ndarray

    @classmethod
    def of(
        cls, group: FoldGroup, lanes: Lanes, index: np.ndarray, stage: Stage, solved: Solved
    ) -> Self:
        objective, optimality, unit, status = np.moveaxis(fetch(solved.figures), -1, 0)
        return cls(
            group, lanes, index, stage, solved, objective, optimality, unit, status.astype(int)
        )

    @cached_property
    def theta(self) -> np.ndarray:
        return fetch(self.solved.theta)

    def active(self, lane: np.ndarray) -> np.ndarray:
        """For each fold, the slots that are not zero in its given lane."""
        folds = np.arange(len(lane))
        flags = np.zeros((len(lane), self.group.task.design.slots), bool)
        flags[folds[:, None], self.index] = self.theta[folds, lane].any(axis=1)
        return flags

    def measure(self, function: Callable[..., Any], *per_lane: np.ndarray) -> np.ndarray:
        """`function(problem, theta, …)` for each lane."""
        arguments = (self.stage, self.lanes, self.solved.theta, *per_lane)
        return fetch(programs.measure(function, *arguments))

    def with_separation(self) -> Self:
        return replace(self, status=self.measure(programs.separation, self.status.astype(np.int32)))

    def to_batch(
        self, kept: np.ndarray, fold: np.ndarray, point: np.ndarray, measured: Any = None
    ) -> Batch:
        """The lanes marked in `kept`, labelled by `fold` (G,) and `point` (G, T)."""
        task, design = self.group.task, self.group.task.design
        own = kept.nonzero()[0]
        theta, index = self.theta[kept], self.index[own]
        rows = np.arange(len(self.index))[:, None]
        center, scale, variance = (values[rows, self.index][own] for values in self.group.scaling)
        coef = theta[..., :-1] / scale[:, None, :-1]
        means = (center + design.shift[index])[:, :-1]
        level = theta[..., -1] * task.intercept - np.einsum("lkm,lm->lk", coef, means)
        eta = fetch(self.solved.eta)[..., : design.n][kept].astype(np.float64, copy=False)

        lane, place = np.nonzero(coef.any(axis=1))
        slot = index[lane, place]
        is_used = np.bincount(slot, minlength=design.slots) > 0
        columns = np.flatnonzero(is_used)
        values = np.zeros((*theta.shape[:2], len(columns)))
        values[lane, :, (np.cumsum(is_used) - 1)[slot]] = coef[lane, :, place]
        for term in task.terms.terms:
            values = term.clip(values, columns)
        # The solver sees an empty column where the training rows are constant. Other rows are not.
        for i in np.flatnonzero(variance[lane, place] == 0):
            column = fetch(design.columns(slot[i : i + 1]))[0, : design.n]
            eta[lane[i]] += np.outer(coef[lane[i], :, place[i]], column - center[lane[i], place[i]])
        # Where a common shift changes nothing, fix it at zero.
        idle = (
            level
            if not task.intercept
            else level.mean(1, keepdims=True) * task.loss._shift_invariant
        )
        if idle.any():
            eta -= idle[..., None]

        def outward(values: np.ndarray) -> np.ndarray:
            return values[:, 0] if len(task.layout.coef_shape) == 1 else np.moveaxis(values, 1, -1)

        return Batch(
            fold[own],
            point[kept],
            columns,
            outward(values).astype(task.dtype, copy=False),
            outward(level - idle).astype(task.dtype, copy=False),
            outward(eta),
            self.objective[kept],
            self.optimality[kept],
            self.status[kept],
            None if measured is None else measured[kept],
        )
