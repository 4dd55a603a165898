"""Cross-validation at ten times the rows, features, classes or folds, after compilation.

Target: time and memory grow no faster than the job. The grid is 100 λ down to 0.2·λmax.
"""

import fusedlogit as fl
from bench import cases
from bench.measure import memory, timed
from bench.targets import Rows, in_new_process, main


def cross_validate(rows: int, features: int, classes: int, folds: int) -> tuple[float, float]:
    kind = ("multinomial", classes) if classes > 2 else ("logistic", 1)
    case = cases.simulated(rows, features, 0.0, 0.2, *kind)
    X, y, penalty = case.X, case.y, case.penalty()
    return timed(lambda: fl.cross_validate(X, y, penalty, folds=folds))[0], memory()


def measure(tiny: bool) -> Rows:
    n, p = (60, 10) if tiny else (500, 2000)
    binary = {"rows": n, "features": p, "classes": 2, "folds": 5}
    multinomial = binary | {"classes": 3}
    rows = []
    for base, grown in [(binary, ["rows", "features", "folds"]), (multinomial, ["classes"])]:
        start = in_new_process(cross_validate, *base.values())
        for name in [None, *([] if tiny else grown)]:
            job = base | ({name: 10 * base[name]} if name else {})
            seconds, peak = in_new_process(cross_validate, *job.values()) if name else start
            rows.append(
                {key.capitalize(): value for key, value in job.items()}
                | {"Seconds": seconds, "Time ratio": seconds / start[0]}
                | {"Peak MB": peak, "Memory ratio": peak / start[1]}
            )
    return rows


if __name__ == "__main__":
    main(measure)
