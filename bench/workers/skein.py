"""skein-glm's MCP paths, at their default tolerances."""

import skein_glm

from bench.cases import Case
from bench.workers import fold_by_fold, serve


def solve(case: Case, rows):
    is_linear = case.loss == "gaussian"
    kind = skein_glm.MCPPathRegressor if is_linear else skein_glm.LogisticMCPPathRegressor
    model = kind(case.gamma, lambdas=case.lambdas).fit(case.X[rows], case.y[rows].astype(float))
    return model.coefs_, model.intercepts_


if __name__ == "__main__":
    serve(
        **fold_by_fold(solve),
        fits=lambda result: zip(*result, strict=True),
        version=skein_glm.__version__,
        compiles=False,
    )
