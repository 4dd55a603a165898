"""A lane is one fold at one grid point. A round has `G` folds, each with `T` points in a row."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._parts import Packed
from .._penalties.terms import Terms
from .._solvers.columns import Columns, SparseColumns
from .._solvers.problem import Problem, Response, Units
from .._solvers.sparse_block import SparseBlock


class FoldArrays(NamedTuple):
    """A row per fold, or the row of one fold."""

    weights: Array
    center: Array
    scale: Array
    variance: Array
    units: Units

    def columns(self, block: Any) -> Columns:
        kind = SparseColumns if isinstance(block, SparseBlock) else Columns
        return kind(block, self.center, jnp.where(self.variance > 0, 1 / self.scale, 0))


class Lanes(NamedTuple):
    """What differs between the lanes of a fold."""

    strengths: Any  # (G, T, terms)
    loss_fields: dict[str, Any]  # each (G, T)
    support: Any = None  # (G, T, m), in a relaxed refit


class Untaken(NamedTuple):
    """Each fold's block, as the rows of a matrix that it will take."""

    matrix: Array
    index: Any  # (G, m)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.index.shape, self.matrix.shape[1])


class Stage(NamedTuple):
    """The data on the working set. `block` and `terms` have a leading axis of folds if each fold
    has a set of its own."""

    block: Any
    terms: Terms
    folds: FoldArrays
    loss: Packed
    y: Any
    offset: Array

    @property
    def is_shared(self) -> bool:
        return len(self.block.shape) == 2

    def over_folds(self, function: Callable[..., Any], *per_fold: Any, axis: Any = None) -> Any:
        """`function(one fold's stage, …)` for each fold: in turn, or in lockstep on an `axis`."""
        untaken = self.block if isinstance(self.block, Untaken) else None
        own = None if self.is_shared else (untaken.index if untaken else self.block, self.terms)

        def one(own: Any, folds: FoldArrays, *rest: Any) -> Any:
            block, terms = own or (self.block, self.terms)
            if untaken:
                block = untaken.matrix.at[block].get(mode="promise_in_bounds")
            return function(self._replace(block=block, terms=terms, folds=folds), *rest)

        return over(one, own, self.folds, *per_fold, axis=axis)

    def problem(self, lane: Lanes, axes: tuple[str, ...] = ()) -> Problem:
        """One lane's problem, from its fold's stage."""
        folds = self.folds
        loss = Packed.of(self.loss.unpack()._replace(**lane.loss_fields))
        terms = self.terms.with_strengths(lane.strengths).rescale(folds.scale)
        if lane.support is not None:
            terms = terms.on_support(lane.support)
        response = Response(loss, self.y, folds.weights, self.offset)
        columns = folds.columns(self.block)
        return Problem(columns, response, terms, folds.units, folds.variance, axes or None)


def over(function: Callable[..., Any], *arguments: Any, axis: Any = None) -> Any:
    """Map over a leading axis: in lockstep if it is given a name, and otherwise in turn."""
    if axis is not None:
        return jax.vmap(function, axis_name=axis)(*arguments)
    if len(jax.tree.leaves(arguments)[0]) == 1:
        result = function(*jax.tree.map(lambda x: x[0], arguments))
        return jax.tree.map(lambda x: x[None], result)
    return lax.map(lambda each: function(*each), arguments)
