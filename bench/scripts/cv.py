"""What a user would write: read the data, cross-validate at default settings, print the choice.

The line holds the best λ, its score and standard error, and the number of points solved. With a
second argument, the grid does not end early.
"""

import sys
from pathlib import Path

import fusedlogit as fl
from bench.cases import Case

case, whole = Case.read(Path(sys.argv[1])), {"stop_early": False} if sys.argv[2:] else {}
cv = fl.cross_validate(
    case.X, case.response(), case.penalty(), loss=case.loss, folds=case.folds, **whole
)
assert cv.path.converged.all() and not cv.fold_status.any()
best = cv.mean.argmin()
print(cv.path.lambdas[best], cv.mean[best], cv.se[best], len(cv.mean), flush=True)
