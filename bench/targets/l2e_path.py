"""An L2E lasso path against the logistic one, each over 100 λ down to 0.05 of its λmax.

Target: at most 3 times as long.
"""

import fusedlogit as fl
from bench import cases
from bench.measure import timed
from bench.targets import Rows, main


def compare(name: str, size: int) -> dict:
    case, penalty = cases.load(name), fl.L1(fl.Grid(size, min_ratio=0.05))
    logistic, _ = timed(lambda: fl.path(case.X, case.y, penalty))
    l2e, path = timed(lambda: fl.path(case.X, case.y, penalty, loss="l2e"))
    row = {"Case": name, "Logistic (s)": logistic, "L2E (s)": l2e, "Ratio": l2e / logistic}
    return row | {"L2E fits not converged": int((~path.converged).sum())}


def measure(tiny: bool) -> Rows:
    if tiny:
        return [compare("tiny_logistic", 5)]
    return [compare(name, 100) for name in ("wdbc", "small", "wide")]


if __name__ == "__main__":
    main(measure)
