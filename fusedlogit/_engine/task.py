"""What stays the same for every fold and grid point of one call."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias, TypeVar

import jax
import numpy as np
from jax.typing import DTypeLike

from .._errors import InputError
from .._losses import Loss
from .._losses.base import Predictor, Target
from .._matrices.adjusted import Adjusted, AdjustedDesign
from .._matrices.design import DenseDesign, Design, StreamedDesign
from .._matrices.device import DeviceDesign
from .._matrices.matrix import MatrixDesign, MatrixRows
from .._matrices.plink import GenotypeDesign, Genotypes
from .._matrices.sparse import SparseDesign
from .._parts import Numbers, Packed, cast_floats
from .._penalties import Penalty
from .._penalties.arguments import Frozen, Layout
from .._penalties.base import lower
from .._penalties.summed import Terms
from .._problem.basis import untouched_features
from .._runtime.memory import refuse_if_too_large
from .._solvers import Solver
from .._solvers.driver import check_settings
from .._xla import devices
from .axes import substitute
from .basis import Rebased
from .strategy import (
    MOST_CONVERTED_BYTES,
    Place,
    Strategy,
    default_tol,
    is_faster_dense,
    padded_shape,
)

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Returned = TypeVar("Returned")
# Enough for an automatic grid, and for every group of an ordinary cross-validation.
_SHARED_PASSES = 5
_DESIGNS = {Genotypes: GenotypeDesign, Adjusted: AdjustedDesign}
Source: TypeAlias = "Numbers | csc_array | MatrixRows"


class Settings(NamedTuple):
    dtype: DTypeLike
    intercept: bool
    standardize: bool
    solver: Solver | None
    tol: float | None
    max_steps: int | None


@dataclass
class Recalled:
    """The last few passes over `X` of each kind, with their weights."""

    most: int = 1
    passes: dict[object, list[tuple[np.ndarray, object, object]]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Task:
    """The padded data, the penalty's terms and the settings."""

    design: Design
    basis: Rebased | None
    y: Target  # padded, and prepared by the loss
    offset: np.ndarray  # (K, rows)
    layout: Layout
    strategy: Strategy
    intercept: bool
    standardize: bool
    tol: float
    max_steps: int | None
    _recalled: Recalled

    @classmethod
    def of(
        cls,
        X: Source,
        y: Target,
        penalty: Penalty | None,
        loss: Loss,
        settings: Settings,
        *,
        weights: np.ndarray,
        offset: np.ndarray | None,
        unpenalized: np.ndarray,
        fits: tuple[int, int],
        is_grid: bool,
        shared: "Task | None" = None,
    ) -> Self:
        """`fits` counts the folds and the points. No fit uses a row that has no weight here.

        `shared` is a task that differs only in its response, and whose work on `X` is kept.
        """
        (n, p), used = X.shape, weights > 0  # pyright: ignore
        dtype = settings.dtype
        loss = substitute(None, loss, lambda axis: max((axis.grid and axis.grid.values) or ()))[1]
        X, place, kind = _placed(X, dtype)
        classes = np.shape(y)[1:] if isinstance(y, np.ndarray) else ()
        rows, slots = padded_shape(n, p, fits != (1, 1))
        if isinstance(X, jax.Array) and (shards := n // X.sharding.shard_shape(X.shape)[0]) > 1:
            if not loss._by_rows:
                raise InputError(
                    f"The {loss._name} loss compares rows with each other, so X cannot be sharded "
                    "by rows. Put X on one device."
                )
            rows += -rows % shards
        # Unused and padding rows repeat a real response, so that any loss is finite on them.
        source = np.where(np.pad(used, (0, rows - n)), np.arange(rows), used.argmax())
        prepared = loss._prepare(y[source])
        layout = Layout((p, *classes), slots, Frozen(unpenalized), settings.standardize)
        terms = jax.tree.map(np.asarray, lower(penalty, layout))
        check_settings(settings.solver, settings.tol, settings.max_steps, loss, terms)
        strategy = Strategy(
            n, p, layout.classes, *fits, place, loss, terms, settings.solver, (rows, slots)
        )
        if place == "accelerator":
            strategy = strategy._replace(memory=devices.memory_of(devices.default_device()))

        padded_offset = np.zeros((layout.classes, rows), dtype)
        if offset is not None:
            padded_offset[:, :n] = np.clip(offset.T, -1e30, 1e30)
        intercept = bool(settings.intercept) and loss._has_intercept
        centred = intercept or not loss._has_intercept
        if shared is not None and (shared.strategy.shape, shared.intercept) == (
            (rows, slots),
            intercept,
        ):
            design, basis, recalled = shared.design, shared.basis, shared._recalled
            recalled.most = _SHARED_PASSES
        else:
            design, recalled = kind(X, used, (rows, slots), dtype, centred), Recalled()
            untouched, basis = untouched_features(terms, layout, used.sum()), None
            if untouched is not None:
                basis = Rebased.install(design, untouched, weights, centred)
        tol = default_tol(n, p, is_grid, dtype) if settings.tol is None else float(settings.tol)
        return cls(
            design, basis, prepared, padded_offset, layout, strategy,
            intercept, settings.standardize, tol, settings.max_steps, recalled,
        )  # fmt: skip

    @property
    def dtype(self) -> np.dtype:
        return self.design.dtype

    @property
    def loss(self) -> Loss:
        """With a number in the place of any Grid."""
        return self.strategy.loss

    @property
    def terms(self) -> Terms:
        """On the host, without strengths."""
        return self.strategy.terms

    def changed(self, **changes: object) -> Self:
        """The same data with another loss, other terms, or other settings."""
        own = {name: changes.pop(name) for name in Strategy._fields if name in changes}
        return replace(self, strategy=self.strategy._replace(**own), **changes)

    @functools.cached_property
    def on_device(self) -> tuple[Packed[Loss], Target, Predictor, Terms]:
        """The first fields of `Posed`, which are the same in every round."""
        fields = (Packed.of(self.loss), self.y, self.offset, self.terms)
        return jax.device_put(cast_floats(fields, self.dtype))

    def confined(self, strengths: Numbers, selecting_only: bool = False) -> np.ndarray:
        """The features that some term keeps finite at every row of `strengths`."""
        return np.asarray(self.terms.confined(strengths, self.design.slots, selecting_only))[
            : self.design.p
        ]

    @property
    def excluded(self) -> np.ndarray:
        """The features that an infinite penalty weight keeps out of every fit."""
        return np.all(self.terms.excluded(self.design.slots), axis=0)[: self.design.p]

    def recall(
        self, summary: Callable[[Self, np.ndarray], Returned], weights: np.ndarray, y: object = None
    ) -> Returned:
        """A pass over `X` for some folds, unless it was just made, as for an automatic grid.

        `y` is given if it also depends on the response.
        """
        known = self._recalled.passes.get(summary, [])
        for earlier, response, found in known:
            if response is y and np.array_equal(earlier, weights):
                return found  # pyright: ignore
        found = summary(self, weights)
        self._recalled.passes[summary] = [(weights, y, found), *known][: self._recalled.most]
        return found

    def padded(self, weights: np.ndarray) -> np.ndarray:
        """Row weights with zeros for the padding rows."""
        return np.pad(weights, ((0, 0), (0, self.design.rows - weights.shape[1])))


def _placed(X: Source, dtype: DTypeLike) -> tuple[Source, Place, type[Design]]:
    """The caller has made the device that holds the data the default one."""
    is_accelerated = devices.is_accelerator(devices.default_device().platform)
    if isinstance(X, MatrixRows):
        kinds = (kind for base, kind in _DESIGNS.items() if isinstance(X.matrix, base))
        return X, "disk", next(kinds, MatrixDesign)
    if isinstance(X, jax.Array):
        if is_accelerated or len(X.sharding.device_set) > 1:
            return X, "accelerator" if is_accelerated else "devices", DeviceDesign
        X = np.asarray(X)
    elif not isinstance(X, np.ndarray):
        if is_faster_dense(X.shape, X.nnz):  # pyright: ignore
            return X.toarray(), "memory", DenseDesign  # pyright: ignore
        return X, "sparse", SparseDesign
    size = X.size * np.dtype(dtype).itemsize
    is_large = X.itemsize < 4 and size > MOST_CONVERTED_BYTES and not is_accelerated
    if isinstance(X, np.memmap) or is_large:
        return X, "disk", StreamedDesign
    if is_accelerated:
        return jax.device_put(X), "accelerator", DeviceDesign
    refuse_if_too_large(
        X.nbytes + size,
        f"Fitting {X.shape[0]:,} x {X.shape[1]:,} values in memory",
        "Pass X as float32, or as a memory map (np.load(file, mmap_mode='r')).",
    )
    return X, "memory", DenseDesign
