"""How often the assessments claim an effect, in 200 simulated studies with the seeds 0 to 199.

Targets: on pure noise, at most 9% of the runs claim one at the 5% level; `infer` finds a strong
effect in at least 80%; stability selection names no more false features than its bound.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.special import expit

import fusedlogit as fl
from bench.targets import Rows, main
from fusedlogit import assess

RUNS, LEVEL = 200, 0.05
ROWS, FEATURES = 120, 40
# The odds ratio for one standard deviation of a true feature is e^1.5, about 4.5.
STRONG = 1.5
LASSO = fl.L1(fl.Grid(8, min_ratio=0.2))
QUIET = {"progress": False}


def study(seed: int, true: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Independent normal features, of which the first `true` have a strong effect."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(ROWS, FEATURES))
    return X, rng.random(ROWS) < expit(STRONG * X[:, :true].sum(axis=1))


def compare(seed: int, repeats: int) -> bool:
    """Either sign counts, although only a better score would be reported."""
    candidates = {"lasso": {"penalty": LASSO}}
    result = assess.compare(*study(seed), candidates, repeats=repeats, seed=seed, **QUIET)
    return result.difference("lasso", "empty model").p_value <= LEVEL


def permutation_test(seed: int) -> bool:
    test = assess.permutation_test(
        *study(seed), LASSO, permutations=19, folds=5, seed=seed, **QUIET
    )
    return test.p_value <= LEVEL


def wald(seed: int) -> bool:
    X, y = study(seed)
    return assess.infer(X[:, :5], y).p_value[0] <= LEVEL


def found(seed: int, true: int) -> np.ndarray:
    result = assess.infer(*study(seed, true), LASSO, splits=20, inner_folds=3, seed=seed, **QUIET)
    return result.p_value <= LEVEL


def stable(seed: int, true: int) -> np.ndarray:
    result = assess.selection_frequency(
        *study(seed, true), LASSO, subsamples=50, seed=seed, **QUIET
    )
    return np.isin(result.feature_names, result.selected(0.6, max_false=1))


def measure(tiny: bool) -> Rows:
    warnings.simplefilter("ignore", UserWarning)
    runs = 2 if tiny else RUNS

    def each(run: Callable[..., object], *arguments: int) -> np.ndarray:
        return np.array([run(seed, *arguments) for seed in range(runs)])

    def row(what: str, values: np.ndarray, low: float = 0, high: float = np.inf) -> dict:
        target = f"at least {low:g}" if low else f"at most {high:g}" if high < np.inf else ""
        met = "" if not target else "yes" if low <= values.mean() <= high else "no"
        return {"Measure": what, "Runs": runs, "Mean": values.mean(), "Target": target, "Met": met}

    effect, signature = each(found, 1), each(stable, 3)
    return [
        row("`compare` claims a difference on noise", each(compare, 1), high=0.09),
        row("the same, with `repeats=3`", each(compare, 3), high=0.09),
        row("`permutation_test` claims an effect on noise", each(permutation_test), high=0.09),
        row("`infer` without a penalty claims a given feature on noise", each(wald), high=0.09),
        row("`infer` claims any feature on noise", each(found, 0).any(axis=1), high=0.09),
        row(
            "`infer` claims a false feature beside a true one", effect[:, 1:].any(axis=1), high=0.09
        ),
        row("`infer` finds the true one", effect[:, 0], low=0.8),
        row("False features with `max_false=1`, on noise", each(stable, 0).sum(axis=1), high=1),
        row("the same, beside three true ones", signature[:, 3:].sum(axis=1), high=1),
        row("True features found, of those three", signature[:, :3].sum(axis=1)),
    ]


if __name__ == "__main__":
    main(measure)
