"""scikit-learn at its default tolerances: liblinear, or `lasso_path` for the linear model."""

import numpy as np
import sklearn
from sklearn.linear_model import LogisticRegression, lasso_path

from bench.cases import Case
from bench.workers import fold_by_fold, serve

# liblinear penalizes the intercept, by this many times less than a coefficient.
INTERCEPT_SCALING = 1000


def solve(case: Case, rows):
    X, y = case.X[rows], case.y[rows]
    if case.loss == "gaussian":
        centre = X.mean(axis=0)
        coef = lasso_path(X - centre, y - y.mean(), alphas=case.lambdas)[1].T
        return coef, y.mean() - coef @ centre
    X = np.ascontiguousarray(X)
    models = [
        LogisticRegression(
            C=1 / (len(y) * strength),
            l1_ratio=1,
            solver="liblinear",
            intercept_scaling=INTERCEPT_SCALING,
            random_state=0,
        ).fit(X, y)
        for strength in case.lambdas
    ]
    return np.vstack([m.coef_ for m in models]), np.hstack([m.intercept_ for m in models])


if __name__ == "__main__":
    serve(
        **fold_by_fold(solve),
        fits=lambda result: zip(*result, strict=True),
        version=sklearn.__version__,
        compiles=False,
    )
