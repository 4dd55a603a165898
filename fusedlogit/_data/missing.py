"""What `missing="impute"` and `missing="drop"` do, and what stands in for a missing genotype."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from fusedlogit._data.arrays import CheckedMatrix
from fusedlogit._data.columns import is_number, stand_ins
from fusedlogit._data.design import ModelTerms
from fusedlogit._data.schema import Schema, column_names
from fusedlogit._data.tables import Table, beside
from fusedlogit._data.variables import Variable
from fusedlogit._errors import InputError, warn
from fusedlogit._matrices.adjusted import Adjusted
from fusedlogit._matrices.matrix import MatrixRows
from fusedlogit._matrices.plink import Genotypes

CHOICES = ("refuse", "impute", "drop")
_CHUNK_CELLS = 2**21


def medians(X: np.ndarray, weights: Float[np.ndarray, " n"]) -> Float[np.ndarray, " p"]:
    """Each column's weighted median, without its NaN; zero for a column that has nothing else."""
    found, rows = np.zeros(X.shape[1]), np.flatnonzero(weights)
    width = max(_CHUNK_CELLS // len(rows), 1)
    for start in range(0, X.shape[1], width):
        block = X[rows, start : start + width].T.astype(float)
        order = np.argsort(block, axis=1)
        block = np.take_along_axis(block, order, axis=1)
        running = np.cumsum(np.where(np.isnan(block), 0, weights[rows][order]), axis=1)
        half = running[:, -1:] / 2
        # Exactly half of the weight may lie on each side of a gap, whose middle is then taken.
        ends = [np.argmax(running >= half * (1 + slack), axis=1) for slack in (-1e-12, 1e-12)]
        found[start : start + width] = sum(block[np.arange(len(block)), end] / 2 for end in ends)
    return np.nan_to_num(found)


def refilled(X: np.ndarray, holes: Bool[np.ndarray, "n p"], weights: np.ndarray) -> np.ndarray:
    """A copy whose holes hold the medians of the rows that have weight."""
    X, features = X.copy("K"), np.flatnonzero(holes.any(axis=0))
    block, holes = X[:, features], holes[:, features]
    X[:, features] = np.where(holes, medians(np.where(holes, np.nan, block), weights), block)
    return X


def with_calls_filled(
    X: CheckedMatrix, schema: Schema, weights: np.ndarray, imputes: bool
) -> tuple[CheckedMatrix, Schema]:
    """A missing call is its variant's mean. A covariate has a fill value only if `imputes`."""
    matrix = X.matrix if isinstance(X, MatrixRows) else None
    if isinstance(matrix, Genotypes):
        fills, missing = matrix._imputation
        design, count = ModelTerms(column_names(X)), int(missing.sum())
        return X, replace(schema, design=design, fills=fills, n_filled=count, filled_with="mean")
    if not isinstance(matrix, Adjusted):
        return X, schema
    (means, missing), covariates = matrix.genotypes._imputation, matrix.covariates
    holes = np.isnan(covariates)
    own = medians(covariates, weights) if imputes else np.full(covariates.shape[1], np.nan)
    filled = Adjusted(matrix.genotypes, np.where(holes, own, covariates), matrix.source)
    return replace(X, matrix=filled), replace(
        schema,
        fills=np.append(means, own)[matrix.source],
        n_filled=int(np.append(missing, holes[weights > 0].sum(axis=0))[matrix.source].sum()),
        filled_with="mean" + " (for a covariate, median)" * bool(holes.any()),
    )


def without_incomplete(
    X: Table | CheckedMatrix, features: list[str] | None, parts: dict[str, object], n_rows: int
) -> tuple[Table | CheckedMatrix, dict[str, object], Bool[np.ndarray, " n"]]:
    """X and `parts` with a complete row's values in each incomplete row, and which those are.

    The rows stay, and get weight zero, so that folds and predictions keep the user's row numbers.
    `features` are their columns, or None if their gaps do not count. `parts` are the response,
    weights, offset and groups.
    """
    columns, names = {}, features or []
    for role, part in parts.items():
        if isinstance(part, Variable | str):
            names = [*names, *(part.columns if isinstance(part, Variable) else [part])]
        elif part is not None and not is_number(part):
            columns[role] = beside(X, part, n_rows, role)

    dropped = X.incomplete(names) if isinstance(X, Table) else np.zeros(n_rows, bool)
    if type(X) is np.ndarray and features is not None:
        dropped |= np.isnan(X).any(axis=1)
    in_features, what = dropped.any(), "response" if features is None else "value"
    for column in columns.values():
        dropped |= column.incomplete()
    if not dropped.any():
        return X, parts, dropped
    if dropped.all():
        cure = ' Try missing="impute".' * (features is not None)
        raise InputError(f"Every row has a missing {what}, so none is left.{cure}")
    warn(f"Dropped {dropped.sum():,} of {n_rows:,} rows, which have a missing {what}.")
    X = X.patched(dropped) if isinstance(X, Table) else X[stand_ins(dropped)] if in_features else X
    return X, parts | {role: column.patched(dropped) for role, column in columns.items()}, dropped
