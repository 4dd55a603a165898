"""One logistic fit with the lasso and a fusion over a graph, by CVXPY with Clarabel."""

import cvxpy as cp

from bench.cases import Case
from bench.workers import fold_by_fold, serve


def solve(case: Case, rows):
    X, y, (first, second) = case.X[rows], case.y[rows], case.edges.T
    coef, level, eta = cp.Variable(X.shape[1]), cp.Variable(), cp.Variable(len(y))
    penalty = cp.norm1(coef) + cp.norm1(coef[first] - coef[second])
    loss = cp.sum(cp.logistic(eta) - cp.multiply(y, eta)) / len(y)
    objective = cp.Minimize(loss + case.lambdas[0] * penalty)
    cp.Problem(objective, [eta == X @ coef + level]).solve(cp.CLARABEL)
    return coef.value[None], level.value[None]


if __name__ == "__main__":
    serve(
        **fold_by_fold(solve),
        fits=lambda result: zip(*result, strict=True),
        version=cp.__version__,
        compiles=False,
    )
