"""The generalized lasso, `λ·Σᵣ vᵣ·|Dβ|ᵣ`, for any matrix `D`. `joint.py` has its prox.

Tibshirani and Taylor (2011), "The solution path of the generalized lasso".
"""

from __future__ import annotations

from typing import Self

import equinox as eqx
import numpy as np
from jaxtyping import PyTree

from .._errors import InputError
from .._parts import Numbers, is_traced
from .arguments import (
    ColumnNames,
    Frozen,
    Layout,
    MatrixLike,
    NumbersLike,
    PerFeature,
    StrengthLike,
    numbers,
    refuse_names,
    thaw,
)
from .base import WithStrength
from .chains import row_weights
from .differences import Differences
from .joint import DifferenceTerm
from .names import Move, NamedFeatures, Resolver, positions_of
from .terms import Term

# Dense or sparse, with a column for each feature; or a table or mapping of named columns.
Contrasts = PyTree


def frozen_matrix(matrix: Contrasts) -> Frozen:
    from scipy import sparse

    if is_traced(matrix):
        raise InputError("matrix must be known before tracing. Its rows' weights may be traced.")
    if hasattr(matrix, "columns") and all(isinstance(name, str) for name in matrix.columns):
        matrix = {name: np.asarray(matrix[name]) for name in matrix.columns}
    is_named, is_sparse = isinstance(matrix, dict), sparse.issparse(matrix)
    given = list(matrix.values()) if is_named else matrix.tocsr().data if is_sparse else matrix
    values = np.asarray(numbers(given, "matrix", low=-np.inf))
    if np.isinf(values).any() or len(shape := np.shape(matrix if is_sparse else values)) != 2:
        raise InputError("matrix must be finite, with rows, and a column for each feature.")
    if 0 in shape:
        raise InputError(f"matrix has shape {shape}, and so penalizes nothing.")
    if is_named:
        return Frozen(dict(zip(matrix, map(tuple, values.tolist()), strict=True)))
    return Frozen(sparse.csr_array(matrix, dtype=float, copy=True) if is_sparse else values)


class WithMatrix(WithStrength):
    """A penalty on the rows of `matrix @ β`. For `Smooth` the matrix is optional."""

    _matrix: Frozen | None = eqx.field(static=True, default=None)

    @property
    def matrix(self) -> Contrasts:
        """The combinations of coefficients that are penalized, one in each row, if given."""
        return thaw(self._matrix)

    def _rows(self, weights: PerFeature, layout: Layout) -> tuple[Differences, Numbers]:
        """The rows and their weights. One with an unpenalized column is dropped, as an edge is."""
        from scipy import sparse

        refuse_names(self.matrix, "matrix")
        if self.matrix.shape[1] != layout.features:
            raise InputError(
                f"{self._what('matrix')} has {self.matrix.shape[1]} columns, but there are "
                f"{layout.features} features."
            )
        rows = sparse.csr_array(self.matrix)
        kept = abs(rows) @ ~layout.penalized[: layout.features] == 0
        rows = sparse.csr_array(sparse.diags_array(kept * 1.0) @ rows)
        weights = row_weights(weights, len(kept), type(self).__name__, "row of the matrix")
        return Differences.of_matrix(rows, layout.slots), weights

    def _resolve(self, per_feature: Resolver, schema: NamedFeatures) -> Self:
        if not isinstance(self.matrix, dict):
            return super()._resolve(per_feature, schema)
        columns = np.array(list(self.matrix.values())).T
        placed = np.zeros((len(columns), len(schema.feature_names)))
        placed[:, positions_of(list(self.matrix), schema, "matrix")] = columns
        return self._replace(_matrix=Frozen(placed))

    def _moved(self, move: Move) -> Self:
        if (matrix := self.matrix) is None:
            return super()._moved(move)
        from scipy import sparse

        cells = sparse.coo_array(matrix)
        places = cells.row, move.positions(cells.col, "matrix")
        moved = sparse.csr_array((cells.data, places), (matrix.shape[0], len(move.new_names)))
        return self._replace(_matrix=Frozen(moved if sparse.issparse(matrix) else moved.toarray()))


class GeneralizedLasso(WithMatrix):
    """The lasso on contrasts of the coefficients, which makes many of those contrasts zero.

        λ·Σᵣ vᵣ·|(Dβ)ᵣ|

    Args:
        strength (float, Grid or None): λ. A number is held fixed, a `Grid` is searched, and None
            asks for a grid chosen from the data.
        matrix (array or table): D, with a row for each contrast. It is dense or sparse, with a
            column for each feature, or a table whose columns name features.
        weights (array): v, for each row of D. The default is 1.
        on (str or list): The columns that this term covers: their names, or a glob such as
            "mrna.*". By default it covers all the penalized ones.

    Examples:
        >>> data = fl.datasets.simulate_outliers(n_outliers=0)
        >>> first_and_third = fl.GeneralizedLasso(0.1, matrix=[[1, 0, -1, 0]])
        >>> fl.fit(data.X, data.y, first_and_third).coef.round(2)
        array([0.69, 0.68, 0.69, 2.22])
    """

    weights: PerFeature = None

    _labelled = ("matrix",)
    _grid_start = "fused"
    _compares_neighbours = True

    def __init__(
        self,
        strength: StrengthLike = None,
        matrix: MatrixLike = None,
        weights: NumbersLike = None,
        *,
        on: ColumnNames = None,
    ):
        if matrix is None:
            raise InputError("GeneralizedLasso needs a matrix, with a column for each feature.")
        WithStrength.__init__(self, strength, on)
        self._matrix = frozen_matrix(matrix)
        self.weights = numbers(weights, "GeneralizedLasso's weights")

    def _lower(self, layout: Layout) -> list[Term]:
        return [DifferenceTerm(None, *self._rows(self.weights, layout))]
