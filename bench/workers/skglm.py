"""skglm at its default tolerances, warm-started along the grid."""

import numpy as np
import skglm
from skglm.datafits import Cox, Logistic, Quadratic
from skglm.penalties import L1, MCPenalty
from skglm.solvers import AndersonCD, ProxNewton

from bench.cases import Case
from bench.workers import fold_by_fold, serve


def solve(case: Case, rows):
    X, y = np.asfortranarray(case.X[rows]), case.y[rows].astype(float)
    if case.loss == "logistic":
        datafit, solver, y = Logistic(), ProxNewton(), 2 * y - 1
    elif case.loss == "gaussian":
        datafit, solver = Quadratic(), AndersonCD()
    else:
        datafit, solver = Cox(use_efron=False), ProxNewton(fit_intercept=False)
        y = np.column_stack([y, case.event[rows]])
    n, p = X.shape
    unknowns = np.zeros((len(case.lambdas), p + 1))  # the intercept is the last
    w, eta = np.zeros(p + solver.fit_intercept), np.zeros(n)
    for row, strength in zip(unknowns, case.lambdas, strict=True):
        penalty = MCPenalty(strength, case.gamma) if case.gamma else L1(strength)
        w = solver.solve(X, y, datafit, penalty, w, eta)[0]  # it keeps eta up to date
        row[: len(w)] = w
    return unknowns[:, :p], unknowns[:, p]


if __name__ == "__main__":
    serve(
        **fold_by_fold(solve),
        fits=lambda result: zip(*result, strict=True),
        version=skglm.__version__,
        compiles=True,
    )
