"""10-fold CV over 100 λ of the sparse group lasso (l1_ratio=0.5) against the group lasso.

Target: at most 1.5 times as long.
"""

import fusedlogit as fl
from bench import cases
from bench.measure import timed
from bench.targets import Rows, main


def seconds(case: cases.Case, penalty: fl.Penalty) -> float:
    return timed(lambda: fl.cross_validate(case.X, case.y, penalty, folds=case.folds))[0]


def measure(tiny: bool) -> Rows:
    grid, rows = fl.Grid(5 if tiny else 100, min_ratio=0.05), []
    for name in ["tiny_multinomial"] if tiny else ["primary_cancers", "srbct"]:
        case = cases.load(name)
        group, both = seconds(case, fl.Group(grid)), seconds(case, fl.SparseGroup(grid, 0.5))
        row = {"Case": name, "Group (s)": group, "Sparse group (s)": both}
        rows.append(row | {"Ratio": both / group})
    return rows


if __name__ == "__main__":
    main(measure)
