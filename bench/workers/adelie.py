"""adelie at its default tolerances. The first argument is its number of threads.

Its own cross-validation takes neither folds nor a grid, so this follows it: a fold is left out
by zero weights.
"""

import sys

import adelie as ad
import numpy as np
from scipy.sparse import csc_matrix

from bench.cases import Case
from bench.workers import serve

THREADS = int(sys.argv[1])


def solve(case: Case, train: np.ndarray):
    weights, y = train / train.sum(), case.y.astype(float)
    if case.loss == "cox":
        strata = case.strata if len(case.strata) else None
        glm = ad.glm.cox(
            np.zeros_like(y), y, case.event, strata=strata, weights=weights, tie_method="breslow"
        )
    elif case.loss == "multinomial":
        glm = ad.glm.multinomial(np.eye(case.n_outputs)[case.y], weights=weights)
    else:
        family = getattr(ad.glm, "binomial" if case.loss == "logistic" else case.loss)
        glm = family(y, weights=weights)
    X = case.X
    if not isinstance(X, np.ndarray):
        X = ad.matrix.sparse(csc_matrix(X), n_threads=THREADS)
    # It divides the multinomial loss by K, and multiplies the ridge by the group's weight, √K.
    scale = case.n_outputs ** (1 if case.l1_ratio else 1.5)
    return ad.grpnet(
        X,
        glm,
        lmda_path=case.lambdas / scale,
        alpha=case.l1_ratio,
        intercept=case.loss != "cox",
        early_exit=False,
        progress_bar=False,
        n_threads=THREADS,
    )


def path(case: Case):
    return solve(case, np.ones(len(case.y)))


def cv(case: Case):
    for fold in np.unique(case.folds):
        betas, held_out = solve(case, case.folds != fold).betas, case.X[case.folds == fold].T
        for k in range(case.n_outputs):
            _ = betas[:, k :: case.n_outputs] @ held_out
    return path(case)


def fits(state):
    return ((beta.toarray(), b0) for beta, b0 in zip(state.betas, state.intercepts, strict=True))


if __name__ == "__main__":
    serve(path=path, cv=cv, fits=fits, version=ad.__version__, compiles=False)
