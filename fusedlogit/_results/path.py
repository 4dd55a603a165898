"""Fits at every point of a grid."""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, SupportsIndex

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._display.printout import Printout
from fusedlogit._engine.axes import at_point, grid_axes
from fusedlogit._errors import InputError
from fusedlogit._results.base import Fitted, view
from fusedlogit._results.grid import Index
from fusedlogit._results.model import Model
from fusedlogit._results.sparse import SparseRows
from fusedlogit._solvers import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Path(Fitted):
    """A fit at each point of a grid, from `path` or as the `path` of a search.

    `path[i]`, or `path[i, j]` with two axes, is a `Model`. Every array has the grid's axes in
    front. The coefficients are stored sparsely, so on wide data `path[i].coef` is cheaper than
    `path.coef[i]`.

    Attributes:
        intercept: The intercept of each fit.
        objective: The mean loss plus the penalty, for each fit.
        log_likelihood: The weighted sum over the training rows, for each fit.
        optimality: How far each fit is from stationary.
        status: How each fit ended, as codes that compare with `Status`.
        loss: The loss, with the values of any grid.
        penalty: The penalty, with the values of its grids.
        max_features: The limit that the call set, if any.
        unpenalized: The indices of the features that no penalty touched.
        n_rows: The number of training rows.
        relaxed: The `relax` of the call.
        standardized: Whether the penalty saw standardized columns.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> path = fl.path(table, "diagnosis", fl.L1(fl.Grid([0.3, 0.1, 0.01])))
        >>> path.coef.shape
        (3, 30)
        >>> path[1].penalty
        L1(strength=0.1)
    """

    _stored: SparseRows
    intercept: Float[np.ndarray, "..."]
    objective: Float[np.ndarray, "*grid"]
    log_likelihood: Float[np.ndarray, "*grid"]
    optimality: Float[np.ndarray, "*grid"]
    status: Int[np.ndarray, "*grid"]
    _estimates: dict[str, Float[np.ndarray, "..."]]
    max_features: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis of the grid."""
        return self.status.shape

    @property
    def coef(self) -> Float[np.ndarray, "..."]:
        """All coefficients, `(*grid, p)` or `(*grid, p, K)`. Each access makes a dense copy."""
        coef = self._stored.dense(np.arange(math.prod(self.shape)), len(self.feature_names))
        return coef.reshape(self.shape + coef.shape[1:])

    @property
    def grid(self) -> dict[str, Float[np.ndarray, "*grid"]]:
        """The value of each axis at each point, under keys such as "l1.strength" and "loss.w"."""
        return grid_axes(self.penalty, self.loss)

    @property
    def lambdas(self) -> Float[np.ndarray, "*grid"]:
        """The first strength that varies, at each point; the first strength, if none varies."""
        varying = [values for key, values in self.grid.items() if key.endswith(".strength")]
        if varying:
            return varying[0]
        terms = () if self.penalty is None else self.penalty._terms
        fixed = (term._arguments().get("strength") for term in terms)
        return np.full(self.shape, next((float(s) for s in fixed if s is not None), 0.0))

    @property
    def converged(self) -> Bool[np.ndarray, "*grid"]:
        """Which fits met their tolerance."""
        return self.status == Status.CONVERGED

    @property
    def n_selected(self) -> Int[np.ndarray, "*grid"]:
        """The number of features with a non-zero coefficient, in any class."""
        return self._stored.n_selected().reshape(self.shape)

    @property
    def n_nonzero(self) -> Int[np.ndarray, "*grid"]:
        """The number of non-zero coefficients."""
        return self._stored.n_nonzero().reshape(self.shape)

    @property
    def _eligible(self) -> Bool[np.ndarray, "*grid"]:
        """The points that may be chosen: those with at most `max_features` penalized features."""
        if self.max_features is None:
            return np.ones(self.shape, bool)
        running = np.r_[0, np.cumsum(~np.isin(self._stored.features, self.unpenalized))]
        return np.diff(running[self._stored.starts]).reshape(self.shape) <= self.max_features

    def __len__(self) -> int:
        return self.shape[0] if self.shape else 1

    def __iter__(self) -> Iterator[Model]:
        """Every model, with the last axis varying fastest."""
        return (self[index] for index in np.ndindex(self.shape))

    def __getitem__(self, index: SupportsIndex | tuple[SupportsIndex, ...]) -> Model:
        index = self._checked(index)
        penalty, loss = at_point(self.penalty, self.loss, index)
        if own := {name: values[index] for name, values in self._estimates.items()}:
            loss = loss._replace(**{k: v.copy() if v.ndim else float(v) for k, v in own.items()})
        flat = np.ravel_multi_index(index, self.shape) if index else 0
        hazard = None if self._hazard is None else self._hazard.at(index)
        setting = {field.name: getattr(self, field.name) for field in fields(Fitted)}
        return Model(
            **setting | {"loss": loss, "penalty": penalty, "_hazard": hazard},
            coef=self._stored.dense(np.array([flat]), len(self.feature_names))[0],
            intercept=self.intercept[index].copy(),
            objective=float(self.objective[index]),
            log_likelihood=float(self.log_likelihood[index]),
            optimality=float(self.optimality[index]),
            status=Status(int(self.status[index])),
        )

    def plot(self, ax: "Axes | None" = None, *, at: int | Sequence[int] | None = None) -> "Axes":
        """Draw the coefficients along the first axis, and return the axes.

        `at` gives the position on any further axes; the default is their middle. With several
        classes, each feature is drawn as the norm of its coefficients.
        """
        if not self.shape:
            return self[()].plot(ax)
        rest = [size // 2 for size in self.shape[1:]] if at is None else np.atleast_1d(at).tolist()
        if len(rest) != len(self.shape) - 1:
            raise InputError(
                f"at={at!r} must give one index for each axis after the first; the grid has "
                f"shape {self.shape}."
            )
        return view("plots.paths:plot_path")(self, ax, self._checked((0, *rest))[1:])

    def _checked(self, index: SupportsIndex | tuple[SupportsIndex, ...]) -> Index:
        given = index if isinstance(index, tuple) else (index,)
        if not self.shape and given in ((0,), (-1,)):
            return ()
        try:
            whole = [operator.index(i) for i in given]
        except TypeError:
            raise InputError(
                f"A path is indexed by whole numbers, not {index!r}. For a strength that is not "
                "on the grid, call fit."
            ) from None
        if len(whole) != len(self.shape):
            raise IndexError(f"The grid has shape {self.shape}: give one index for each axis.")
        if not all(-size <= i < size for i, size in zip(whole, self.shape, strict=True)):
            raise IndexError(f"Index {index} is outside the grid, which has shape {self.shape}.")
        return tuple(i % size for i, size in zip(whole, self.shape, strict=True))

    def _printout(self) -> Printout:
        return view("printouts:of_path")(self)
