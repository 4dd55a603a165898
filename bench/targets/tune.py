"""`tune` on L1() + L2() against a 30 × 30 grid, on the same five folds, after compilation.

Target: a cross-validated deviance at most 0.1% above the grid's best, in less time.
"""

import fusedlogit as fl
from bench import cases
from bench.measure import timed
from bench.targets import Rows, main


def compare(name: str, size: int) -> dict:
    case = cases.load(name)
    X, y, folds = case.X, case.y, case.folds % 5
    grid = fl.L1(fl.Grid(size)) + fl.L2(fl.Grid(size))
    grid_seconds, cv = timed(lambda: fl.cross_validate(X, y, grid, folds=folds))
    tune_seconds, tuning = timed(lambda: fl.tune(X, y, fl.L1() + fl.L2(), folds=folds))
    best = float(cv.mean.min())
    tuned = float(fl.cross_validate(X, y, tuning.penalty, folds=folds).mean)
    return {
        "Case": name,
        "Grid (s)": grid_seconds,
        "tune (s)": tune_seconds,
        "Grid's deviance": f"{best:.5f}",
        "tune's deviance": f"{tuned:.5f}",
        "Difference": f"{tuned / best - 1:+.2%}",
    }


def measure(tiny: bool) -> Rows:
    return [compare("tiny_logistic", 3)] if tiny else [compare("wdbc", 30), compare("leukemia", 30)]


if __name__ == "__main__":
    main(measure)
