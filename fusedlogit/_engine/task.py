"""What stays the same for every fold and grid point of one call."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import jax
import numpy as np

from .._errors import InputError
from .._losses import Loss
from .._parts import Packed, cast_floats
from .._penalties import Penalty
from .._penalties.arguments import Frozen, Layout
from .._penalties.base import lower
from .._penalties.terms import Terms
from .._solvers import Solver
from .._solvers.choice import check_settings
from .._solvers.solve import SINGLE_TOL
from .axes import substitute
from .designs import Design, make_design
from .sizes import padded_shape

Found = TypeVar("Found")

FIT_TOL = 1e-9
GRID_TOL = 3e-5
# With more rows than features a weak penalty leaves all of their collinearity in the problem.
TALL_GRID_TOL = 6e-6


@dataclass(frozen=True, eq=False)
class Task:
    """The padded data, the penalty's terms and the settings."""

    design: Design
    y: Any  # padded, and prepared by the loss
    offset: np.ndarray  # (K, rows)
    loss: Loss  # with a number in the place of any Grid
    layout: Layout
    terms: Terms  # on the host, without strengths
    intercept: bool
    standardize: bool
    solver: Solver | None
    tol: float
    max_steps: int | None
    _recalled: dict[Any, tuple[np.ndarray, Any]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        X: Any,
        y: Any,
        penalty: Penalty | None,
        loss: Loss,
        *,
        used: np.ndarray,
        offset: np.ndarray | None,
        unpenalized: np.ndarray,
        intercept: bool,
        standardize: bool,
        solver: Solver | None,
        tol: float | None,
        max_steps: int | None,
        is_grid: bool,
        many_fits: bool,
    ) -> Self:
        """`used` marks the rows that have weight in any fit."""
        n, p = X.shape
        dtype = np.float32 if X.dtype == np.float32 else np.float64
        rows, slots = padded_shape(n, p, many_fits)
        if (devices := _row_devices(X)) > 1:
            if not loss._by_rows:
                raise InputError(
                    f"The {loss._name} loss compares rows with each other, so X cannot be sharded "
                    "by rows. Put X on one device."
                )
            rows += -rows % devices
        # Unused and padding rows repeat a real response, so that any loss is finite on them.
        source = np.where(np.pad(used, (0, rows - n)), np.arange(rows), used.argmax())
        loss = substitute(None, loss, lambda axis: max((axis.grid and axis.grid.values) or ()))[1]
        prepared = loss._prepare(y[source])
        class_shape = loss._eta_shape(prepared)[1:]
        layout = Layout((p, *class_shape), slots, Frozen(unpenalized))
        terms = lower(penalty, layout)
        check_settings(solver, tol, max_steps, loss, terms)
        if tol is None:
            tol = (TALL_GRID_TOL if n >= 2 * p else GRID_TOL) if is_grid else FIT_TOL
            tol = SINGLE_TOL if dtype == np.float32 else tol
        padded_offset = np.zeros((layout.classes, rows), dtype)
        if offset is not None:
            padded_offset[:, :n] = np.clip(offset.T, -1e30, 1e30)
        return cls(
            make_design(X, used, (rows, slots), dtype),
            prepared,
            padded_offset,
            loss,
            layout,
            jax.tree.map(np.asarray, terms),
            bool(intercept) and loss._has_intercept,
            standardize,
            solver,
            float(tol),
            max_steps,
        )

    @property
    def dtype(self) -> Any:
        return self.design.dtype

    @cached_property
    def on_device(self) -> tuple[Packed, Any, Any, Terms]:
        """The loss, the response, the offset and the terms."""
        parts = (Packed.of(self.loss), self.y, self.offset, self.terms)
        return jax.device_put(cast_floats(parts, self.dtype))

    def confined(self, strengths: np.ndarray, selecting_only: bool = False) -> np.ndarray:
        """The slots that some term keeps finite at every row of `strengths`."""
        patterns = (strengths > 0).reshape(math.prod(strengths.shape[:-1]), strengths.shape[-1])
        everywhere = np.ones(self.design.slots, bool)
        for pattern in patterns[:1] if patterns.all() else np.unique(patterns, axis=0):
            here = np.zeros(self.design.slots, bool)
            for term, is_on in zip(self.terms.terms, pattern, strict=True):
                if is_on and (term.selects or not selecting_only):
                    here |= term.confines()
            everywhere &= here
        return everywhere

    def recall(self, summary: Callable[[Self, np.ndarray], Found], weights: np.ndarray) -> Found:
        """A pass over `X` for some folds, unless it was the last made, as for an automatic grid."""
        known = self._recalled.get(summary)
        if known is None or not np.array_equal(known[0], weights):
            known = self._recalled[summary] = (weights, summary(self, weights))
        return known[1]

    def padded(self, weights: np.ndarray) -> np.ndarray:
        """Row weights with zeros for the padding rows."""
        return np.pad(weights, ((0, 0), (0, self.design.rows - weights.shape[1])))


def _row_devices(X: Any) -> int:
    if not isinstance(X, jax.Array):
        return 1
    return X.shape[0] // X.sharding.shard_shape(X.shape)[0]
