"""What a user would write: read the data, cross-validate at default settings, print the choice."""

import sys
from pathlib import Path

import fusedlogit as fl
from bench.cases import Case

case = Case.read(Path(sys.argv[1]))
kind = fl.Group if case.loss == "multinomial" else fl.L1
penalty = kind(fl.Grid(case.lambdas)) if len(case.lambdas) else kind()
cv = fl.cross_validate(case.X, case.response(), penalty, loss=case.loss, folds=case.folds)
assert cv.path.converged.all() and not cv.fold_status.any()
print(cv.path.lambdas[cv.mean.argmin()], flush=True)
