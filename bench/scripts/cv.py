"""What a user would write: read the data, cross-validate at default settings, print the choice."""

import sys
from pathlib import Path

import fusedlogit as fl
from bench.cases import Case

case = Case.read(Path(sys.argv[1]))
cv = fl.cross_validate(case.X, case.response(), case.penalty(), loss=case.loss, folds=case.folds)
assert cv.path.converged.all() and not cv.fold_status.any()
print(cv.path.lambdas[cv.mean.argmin()], flush=True)
