"""One everyday call: its checked data, its explicit grid, and the engine set up for both."""

import math
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array

from .._data import Dataset
from .._data.start import checked_start
from .._engine.auto_grid import axis_sizes, explicit_grids
from .._engine.axes import cut, find_axes, grid_axes
from .._engine.batch import Batch, Start
from .._engine.dispersion import pilot_dispersion
from .._engine.origin import Origin
from .._engine.schedule import Points
from .._engine.sweep import sweep, warm_up
from .._engine.task import Settings, Task
from .._errors import InputError
from .._losses import Loss, NegativeBinomial
from .._penalties import Penalty
from .._penalties.base import lower
from .._results import PathBuilder
from .._runtime.blas import quiet_blas
from .._runtime.compiling import refuse_after_fork
from .._runtime.memory import refusing_exhaustion
from .._xla.devices import device_for
from .._xla.settings import jax_settings
from .precision import precision_for
from .request import Options, Request
from .trouble import Trouble


@dataclass(frozen=True, eq=False)
class Job:
    dataset: Dataset  # unlike the request's, with any dispersion that the fits hold fixed
    penalty: Penalty | None  # with values in every Grid
    options: Options
    task: Task
    origin: Origin  # of `task`, and of the two starts
    init: Start
    top: Start
    request: Request

    @classmethod
    def of(
        cls,
        request: Request,
        folds: int = 1,
        like_a_grid: bool = False,
        shared: "Job | None" = None,
    ) -> Self:
        """`folds` says how many sets of weights will be swept, so that sizes can be judged.

        If `shared` has the same rows and features, its work on them is kept.
        """
        dataset, penalty, options = request.dataset, request.penalty, request.options
        dataset = dataset if dataset.holes is None else dataset.imputed()
        shape = request.shape
        request.refuse_if_too_large(folds)
        standardize = options.get("standardize")
        if standardize is None:
            standardize = penalty is None or not any(t._compares_neighbours for t in penalty._terms)
        y, offset, used = dataset.y, dataset.offset, dataset.weights > 0
        origin = Origin.of(dataset.loss, y, offset, used) if dataset.intercept else Origin()
        lender = shared.task if shared and _has_same_rows(shared.dataset, dataset) else None
        settings = Settings(
            precision_for(dataset) if lender is None else lender.dtype,
            dataset.intercept,
            bool(standardize),
            options.get("solver"),
            options.get("tol"),
            options.get("max_steps"),
        )
        with _running(dataset, settings.dtype), quiet_blas():
            task = Task.of(
                dataset.X,
                y - origin.response if origin.response else y,
                penalty,
                dataset.loss,
                settings,
                weights=dataset.weights,
                offset=None if offset is None else offset - origin.offset,
                unpenalized=dataset.unpenalized,
                is_grid=like_a_grid or bool(shape),
                fits=(folds if dataset.holes is None else 1, math.prod(shape)),
                shared=lender,
            )
            if options.get("relax") and settings.solver is not None:
                settings.solver._check(task.loss, task.terms.pinned_to(None))
            init = checked_start(options.get("init"), task.layout.coef_shape)
            if init is not None and not all(np.isfinite(part).all() for part in init):
                raise InputError("init holds NaN or infinity; start from a finite fit.")
            if penalty is not None and _estimates_dispersion(dataset.loss):
                found = pilot_dispersion(task, dataset.weights, dataset.unpenalized, dataset.groups)
                dataset = replace(dataset, loss=dataset.loss._replace(dispersion=np.float64(found)))
                task = task.changed(loss=dataset.loss)
            warm_up(task)
            penalty, top = explicit_grids(task, penalty, dataset.loss, dataset.weights)
        init = origin.start(init and (np.asarray(init[0]), np.asarray(init[1])))
        init = init if task.basis is None else task.basis.start(init)
        job = cls(dataset, penalty, options, task, origin, init, top, request)
        return job if options.get("max_features") is None else job._shortened()

    def for_response(self, dataset: Dataset) -> "Job":
        """The same call with another response, and so with an automatic grid of its own."""
        return Job.of(replace(self.request, dataset=dataset), self.task.strategy.folds, shared=self)

    def on(self, dataset: Dataset) -> "Job":
        """The same grid and tolerance on other data."""
        options: Options = {**self.options, "tol": self.task.tol, "max_features": None}
        return Job.of(Request(replace(dataset, loss=self.loss), self.penalty, options))

    def _shortened(self) -> Self:
        """Without the strengths beyond the first at which every fit has too many features."""
        axes, terms = (
            find_axes(self.penalty, self.loss),
            self.penalty._terms if self.penalty else (),
        )
        selects = [
            axis.field == "strength" and terms[axis.term or 0]._grid_start == "selected"
            for axis in axes
        ]
        if self.penalty is None or not any(selects):
            return self
        position, is_over = selects.index(True), np.zeros(self.size, bool)
        levels = grid_axes(self.penalty, self.loss)[axes[position].key]
        others = tuple(i for i in range(len(axes)) if i != position)
        with closing(self.sweep(1, lambda _: self.dataset.weights)) as batches:
            for batch in batches:
                is_over[batch.point] = ~self.within_limit(batch)
                if not others and is_over.any():
                    break
        has_passed, line = is_over.reshape(levels.shape).all(axis=others), levels.max(axis=others)
        kept = line >= line.max(where=has_passed, initial=0)
        return replace(self, penalty=cut(self.penalty, self.loss, position, kept))

    @property
    def loss(self) -> Loss:
        return self.dataset.loss

    @property
    def relax(self) -> bool | float:
        """Whether fits are relaxed, or the share of their strength that selecting terms keep."""
        given = self.options.get("relax") or False
        return bool(given) if given in (0, 1) else float(given)

    @property
    def size(self) -> int:
        """The number of grid points."""
        return math.prod(axis_sizes(self.penalty, self.loss))

    def running(self) -> AbstractContextManager[None]:
        """The context in which the engine runs; it is local to the thread."""
        return _running(self.dataset, self.task.dtype)

    def at(
        self, penalty: Penalty | None, loss: Loss | None = None, tol: float | None = None
    ) -> Self:
        """The same job with other strengths, which must be explicit, or other penalty weights."""
        dataset = self.dataset if loss is None else replace(self.dataset, loss=loss)
        task = self.task.changed(
            loss=self.task.loss if loss is None else loss,
            terms=jax.tree.map(np.asarray, lower(penalty, self.task.layout)),
            tol=self.task.tol if tol is None else float(tol),
        )
        return replace(self, penalty=penalty, dataset=dataset, task=task)

    def sweep(
        self,
        n_folds: int,
        weights: Callable[[int], np.ndarray],
        measure: Callable[..., Array] | None = None,
        in_step: bool = False,
    ) -> Generator[Batch]:
        """Fit every grid point for each vector of row weights, which `Batch.fold` indexes."""
        points = Points.of(self.penalty, self.loss)
        batches = sweep(
            self.task,
            points,
            n_folds,
            weights,
            init=self.init,
            top=self.top,
            relax=self.relax % 1 if self.relax else None,
            measure=measure,
            in_step=in_step,
        )
        with quiet_blas(), closing(batches):
            while True:
                with self.running():
                    batch = next(batches, False)
                if batch is False:
                    return
                if isinstance(batch, Batch):
                    yield self._restored(batch)

    def _restored(self, batch: Batch) -> Batch:
        if (basis := self.task.basis) is not None:
            batch = basis.restore(batch, self.task.intercept)
        return self.origin.restore(batch)

    def builder(self) -> PathBuilder:
        limit = self.options.get("max_features")
        settings = (self.relax, self.task.standardize, None if limit is None else int(limit))
        return PathBuilder(self.dataset, self.penalty, self.loss, *settings)

    def trouble(self) -> Trouble:
        has_free = bool(self.dataset.unpenalized.any())
        return Trouble(self.penalty, self.task.tol, bool(self.relax), has_free)

    def within_limit(self, batch: Batch) -> np.ndarray:
        """Which of a batch's fits have at most `max_features` penalized features."""
        coef = batch.coef[:, ~self.dataset.unpenalized[batch.columns]]
        count = np.count_nonzero(coef.any(axis=2) if coef.ndim == 3 else coef, axis=1)
        limit = self.options.get("max_features")
        return count <= (np.inf if limit is None else limit)


def _estimates_dispersion(loss: Loss) -> bool:
    return isinstance(loss, NegativeBinomial) and loss._is_profiled and loss._has_formulas


def _has_same_rows(one: Dataset, other: Dataset) -> bool:
    return one.X is other.X and np.array_equal(one.weights, other.weights)


@contextmanager
def _running(dataset: Dataset, dtype: DTypeLike) -> Generator[None]:
    refuse_after_fork()
    x64, device = dtype != np.float32, device_for(dataset.X)
    with jax_settings(x64), jax.default_device(device), refusing_exhaustion():
        yield
