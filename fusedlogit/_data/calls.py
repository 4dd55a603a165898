"""The values that stand in for missing cells where `X` is a PLINK file."""

from dataclasses import replace

import numpy as np

from fusedlogit._data.arrays import CheckedMatrix
from fusedlogit._data.design import ModelTerms
from fusedlogit._data.missing import medians
from fusedlogit._data.schema import Schema, column_names
from fusedlogit._matrices.adjusted import Adjusted
from fusedlogit._matrices.matrix import MatrixRows
from fusedlogit._matrices.plink import Genotypes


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
