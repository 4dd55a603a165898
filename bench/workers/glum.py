"""glum at its default tolerances, along the grid."""

import glum
import numpy as np
from scipy.sparse import csc_matrix

from bench.cases import Case
from bench.workers import fold_by_fold, serve


def solve(case: Case, rows):
    X = case.X[rows] if isinstance(case.X, np.ndarray) else csc_matrix(case.X[rows])
    model = glum.GeneralizedLinearRegressor(
        family="binomial" if case.loss == "logistic" else case.loss,
        alpha=case.lambdas,
        alpha_search=True,
        l1_ratio=case.l1_ratio,
    ).fit(X, case.y[rows])
    return model.coef_path_, model.intercept_path_


if __name__ == "__main__":
    serve(
        **fold_by_fold(solve),
        fits=lambda result: zip(*result, strict=True),
        version=glum.__version__,
        compiles=False,
    )
