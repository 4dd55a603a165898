"""fusedlogit at its default settings."""

import jax

import fusedlogit as fl
from bench.cases import Case
from bench.workers import serve


def path(case: Case):
    call = fl.fit if len(case.edges) else fl.path
    return call(case.X, case.response(), case.penalty(), loss=case.loss, standardize=False)


def cv(case: Case):
    return fl.cross_validate(
        case.X, case.response(), case.penalty(), loss=case.loss, folds=case.folds, standardize=False
    ).path


def fits(path):
    if isinstance(path, fl.Model):
        return [(path.coef, path.intercept)]
    return ((path[i].coef, path[i].intercept) for i in range(len(path.lambdas)))


if __name__ == "__main__":
    version, device = f"on JAX {jax.__version__}", jax.devices()[0].device_kind
    serve(path=path, cv=cv, fits=fits, version=version, device=device, compiles=True)
