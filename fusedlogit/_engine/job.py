"""One everyday call, set up for the engine: all that is the same at every grid point."""

import functools
import math
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Self

import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Bool, Float

from .._data import Dataset
from .._data.preprocessing import Filtered, Selector
from .._data.start import checked_start
from .._data.types import Init
from .._losses import Loss
from .._losses.base import Predictor, Target
from .._matrices.aliased import AliasedDesign
from .._matrices.design import ROWS_FOR_SHIFT, Design, evenly_spaced
from .._matrices.stores import Store
from .._parts import Numbers, Packed, cast_floats
from .._penalties import Penalty
from .._penalties.arguments import Frozen, Layout
from .._penalties.base import lower
from .._penalties.summed import Terms
from .._penalties.terms import WorkingSet
from .._problem.basis import untouched_features
from .._problem.posed import Fold, Posed
from .._problem.transforms import Lifting, Origin, Transform, latent_term
from .._runtime.compiling import refuse_after_fork
from .._runtime.memory import refusing_exhaustion
from .._solvers import Solver
from .._solvers.driver import check_settings
from .._xla import devices
from .._xla.settings import jax_settings
from .axes import at_largest, axis_sizes
from .batch import Batch, Start
from .common_shape import common_shape
from .condensing import Condensed
from .placing import is_centred, new_basis, placed, row_shards
from .recalling import Recalled
from .steps import FoldSteps, FoldWeights, Steps
from .strategy import Strategy, padded_shape

_OF_STRATEGY = {each.name for each in fields(Strategy)}


@dataclass(frozen=True, eq=False)
class Settings:
    """The checked arguments of a call, apart from its data. `fit` describes them."""

    penalty: Penalty | None  # with positions in the place of column names
    standardize: bool | None = None
    relax: bool | float = False
    solver: Solver | None = None
    init: Init = None
    tol: float | None = None
    max_steps: int | None = None
    progress: bool = True
    max_features: int | None = None
    stop_early: bool | None = False  # None leaves it to the size of the job
    responses: int = 1  # for each of which the call has such a job
    selectors: tuple[Selector, ...] = ()  # the last steps of `preprocess`, if they only select
    filtered: Filtered | None = None  # what those keep of all the rows, once the job is set up


@dataclass(frozen=True, eq=False)
class Job:
    """The data as the engine needs them: padded, and in the solver's coordinates."""

    dataset: Dataset
    settings: Settings
    design: Design
    y: Target  # prepared by the loss
    offset: Float[np.ndarray, "K rows"]
    layout: Layout
    strategy: Strategy
    transforms: tuple[Origin, *tuple[Transform, ...]]
    recalled: Recalled
    condensed: Condensed | None = None  # if set, `design` and `y` hold its rows
    top: Start = None  # the fit at infinite strength, if an automatic grid has found it
    solved: list[Batch] | None = None  # the fits on all rows, if setting up has found them
    group: Fold | None = None  # the folds that one walker takes down the grid
    steps: Steps | None = None
    kept: Bool[np.ndarray, "G slots"] | None = None  # by the steps of each fold of the group

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        settings: Settings,
        dtype: DTypeLike,
        n_folds: int,
        shared: "Job | None" = None,
        condensed: Condensed | None = None,
    ) -> Self:
        """No fit may use a row that has no weight in `dataset`. `shared` is a job on the same rows
        and features, whose work on `X` is kept."""
        real, dataset = dataset, dataset if condensed is None else condensed.dataset
        (n, p), used, y = dataset.X.shape, dataset.weights > 0, dataset.y
        fits = n_folds, math.prod(axis_sizes(settings.penalty, dataset.loss))
        X, place, kind = placed(dataset.X, dtype)
        loss, (rows, slots) = at_largest(dataset.loss), padded_shape(n, p, fits != (1, 1))
        rows += -rows % row_shards(X, loss)
        layout, terms = _lowered(dataset, settings, slots)
        check_settings(settings.solver, settings.tol, settings.max_steps, loss, terms)
        strategy = Strategy(
            n, p, layout.classes, *fits, place, loss, terms, settings.solver, (rows, slots)
        )
        strategy = replace(strategy, responses=settings.responses)
        if (shape := common_shape(strategy)) is not None:
            (rows, slots), (layout, terms) = shape, _lowered(dataset, settings, shape[1])
            strategy = replace(strategy, shape=shape, terms=terms, is_common=True)
        if place == "accelerator":
            strategy = replace(strategy, memory=devices.memory_of(devices.default_device()))

        offset, origin = np.zeros((layout.classes, rows)), Origin()
        offset[:, :n] = 0 if dataset.offset is None else dataset.offset.T
        if dataset.intercept and isinstance(y, np.ndarray):
            typical = evenly_spaced(np.flatnonzero(used), ROWS_FOR_SHIFT)
            origin = Origin.of(loss, y, offset[:, :n], used, typical)
        offset[:, :n] = np.clip(offset[:, :n] - origin.offset, -1e30, 1e30)
        # Unused and padding rows repeat a real response, so that any loss is finite on them.
        source = np.where(np.pad(used, (0, rows - n)), np.arange(rows), used.argmax())
        y, offset = loss._prepare(origin.taken_from(y[source])), offset.astype(dtype)

        centred = is_centred(dataset)
        if shared and shared.strategy.shape == (rows, slots) and shared.design.centred == centred:
            design, (_, *basis), recalled = shared.design, shared.transforms, shared.recalled
        else:
            design, recalled = kind(X, used, rows, slots, np.dtype(dtype), centred), Recalled()
            free = untouched_features(terms, layout, used.sum())
            free = free if condensed is None or free is None else condensed.without_indicators(free)
            if free is not None and settings.selectors:  # a filter needs its columns unmixed
                free = free[~real.is_filtered[free]]
            basis = new_basis(design, free, dataset)
        transforms = (origin, *filter(None, [condensed]), *basis)
        return cls(
            real, settings, design, y, offset, layout, strategy, transforms, recalled, condensed
        )

    @property
    def dtype(self) -> np.dtype:
        return self.design.dtype

    @property
    def loss(self) -> Loss:
        """The one that is solved. Unlike the data set's, it has a number in place of any Grid."""
        return self.strategy.loss

    @property
    def penalty(self) -> Penalty | None:
        return self.settings.penalty

    @property
    def terms(self) -> Terms:
        """On the host, without strengths."""
        return self.strategy.terms

    @property
    def intercept(self) -> bool:
        return bool(self.dataset.intercept) and self.loss._has_intercept

    @property
    def tol(self) -> float:
        assert self.settings.tol is not None
        return float(self.settings.tol)

    @property
    def init(self) -> Start:
        """The user's start."""
        start = checked_start(self.settings.init, self.layout.coef_shape)
        return start and (np.asarray(start[0]), np.asarray(start[1]))

    @functools.cached_property
    def size(self) -> int:
        """The number of grid points."""
        return math.prod(axis_sizes(self.penalty, self.dataset.loss))

    @property
    def folds(self) -> Fold:
        assert self.group is not None
        return self.group

    def changed(self, **changes: object) -> Self:
        """With other values for some fields of the settings or the strategy."""
        of_settings = {name: changes[name] for name in changes.keys() & vars(self.settings)}
        of_strategy = {name: changes[name] for name in changes.keys() & _OF_STRATEGY}
        assert changes.keys() == of_settings.keys() | of_strategy.keys()
        settings, strategy = (
            replace(self.settings, **of_settings),
            replace(self.strategy, **of_strategy),
        )
        return replace(self, settings=settings, strategy=strategy, solved=None)

    def at(self, penalty: Penalty | None, loss: Loss | None = None) -> Self:
        """With other strengths, which must be explicit, or other penalty weights."""
        terms = jax.tree.map(np.asarray, lower(penalty, self.layout))
        job = self.changed(penalty=penalty, terms=terms)
        return job if loss is None else job.with_loss(loss)

    def with_loss(self, loss: Loss) -> Self:
        dataset = replace(self.dataset, loss=loss)
        return replace(self.changed(loss=at_largest(loss)), dataset=dataset)

    def lifted(self) -> Self:
        """On the latent parts of the coefficients, if the penalty is simpler in those."""
        strategy, term = self.strategy, latent_term(self.terms)
        if term is None or strategy.place not in ("memory", "disk"):
            return self
        # A feature in no set is unpenalized, and is its own only part.
        members = np.asarray(term.members.slot)
        source = np.append(members, np.setdiff1d(np.arange(strategy.p), members))
        shape = self.design.rows, padded_shape(strategy.n, len(source), True)[1]
        return replace(
            self.changed(p=len(source), shape=shape, terms=Terms([term.on_parts(shape[1])])),
            design=AliasedDesign(self.design, source, shape[1]),
            layout=Layout((len(source), *self.layout.coef_shape[1:]), shape[1]),
            transforms=(*self.transforms, Lifting(source, strategy.p)),
            recalled=Recalled(),
            steps=self.steps and Steps(partial(_on_parts, self.steps, source)),
        )

    @functools.cached_property
    def on_device(self) -> tuple[Packed[Loss], Target, Predictor, Terms]:
        """The first fields of `Posed`, which are the same in every round."""
        fields = (Packed.of(self.loss), self.y, self.offset, self.terms)
        return jax.device_put(cast_floats(fields, self.dtype))

    def posed(self, store: Store, sets: WorkingSet | None) -> Posed:
        return Posed(*self.on_device, self._folds_on_device, store, sets)

    @functools.cached_property
    def _folds_on_device(self) -> Fold:
        return jax.device_put(self.folds)

    def within_limit(self, batch: Batch) -> Bool[np.ndarray, " lanes"]:
        """Which of a batch's fits have at most `max_features` penalized features."""
        limit = self.settings.max_features
        return batch.n_selected(~self.dataset.unpenalized) <= (np.inf if limit is None else limit)

    def confined(self, strengths: Numbers, selecting_only: bool = False) -> np.ndarray:
        """The features that some term keeps finite at every row of `strengths`."""
        return np.asarray(self.terms.confined(strengths, self.design.slots, selecting_only))[
            : self.design.p
        ]

    @property
    def excluded(self) -> np.ndarray:
        """The features that an infinite penalty weight keeps out of every fit."""
        return np.all(self.terms.excluded(self.design.slots), axis=0)[: self.design.p]

    def padded(self, weights: np.ndarray) -> np.ndarray:
        """From weights for the data's rows to those for the design's, with zeros for padding."""
        weights = weights if self.condensed is None else self.condensed.weights(weights)
        return np.pad(weights, ((0, 0), (0, self.design.rows - weights.shape[1])))


def _on_parts(steps: Steps, source: np.ndarray, weights: FoldWeights) -> FoldSteps:
    return FoldSteps(steps.learn(weights).kept[:, source])


def layout_of(dataset: Dataset, penalty: Penalty | None, slots: int) -> Layout:
    shape, unpenalized = (dataset.X.shape[1], *dataset.y.shape[1:]), Frozen(dataset.unpenalized)
    blocks = dict.fromkeys(term._on for term in (() if penalty is None else penalty._terms))
    covers = tuple((on, Frozen(dataset.schema.covered(on))) for on in blocks if on is not None)
    return Layout(shape, slots, unpenalized, covers=covers)


def _lowered(dataset: Dataset, settings: Settings, slots: int) -> tuple[Layout, Terms]:
    layout = layout_of(dataset, settings.penalty, slots)
    layout = replace(layout, is_rescaled=bool(settings.standardize))
    return layout, jax.tree.map(np.asarray, lower(settings.penalty, layout))


@contextmanager
def running(dataset: Dataset, dtype: DTypeLike) -> Generator[None]:
    """The context in which the engine runs. It is local to the thread."""
    refuse_after_fork()
    x64, device = dtype != np.float32, devices.device_for(dataset.X)
    with jax_settings(x64), jax.default_device(device), refusing_exhaustion():
        yield
