"""What each call claims about one study, at the 5% level. Every call has its default settings."""

import numpy as np
from sklearn.model_selection import StratifiedShuffleSplit

import fusedlogit as fl
from bench.targets.honest.studies import Study
from fusedlogit import assess, metrics

LEVEL = 0.05
# The fewest that can reach the level. The test is equally valid with any number.
SHUFFLES = 19
Claims = dict[str, float]


def verdicts(study: Study) -> Claims:
    """Wald's test is of the first columns after any true covariate, so that wide data allow it."""
    X, y, same = study
    compared = assess.compare(X, y, {"lasso": {"penalty": fl.L1()}}, **same)
    difference = compared.difference("lasso", "empty model")
    claims = {
        "`gain`": fl.cross_validate(X, y, fl.L1(), **same).gain.low > 0,
        "Nested `gain`": compared.results["lasso"].gain.low > 0,
        "Wald": _wald(study),
    }
    # A true covariate does beat the empty model.
    return claims if "unpenalized" in same else claims | {"`difference`": difference.high < 0}


def _wald(study: Study) -> float:
    try:
        found = assess.infer(study.X[:, :4], study.y, **study.keywords)
    except fl.InputError:  # a rare class can be separated, and then nothing is claimed
        return 0.0
    return np.mean(found.p_value[1:] <= LEVEL)


def costly(study: Study) -> Claims:
    X, y, same = study
    penalized = np.arange(X.shape[1]) >= len(same.get("unpenalized", ()))
    frequency = assess.selection_frequency(X, y, fl.L1(), **same)
    stable = np.isin(frequency.feature_names, frequency.selected())
    found = assess.infer(X, y, fl.L1(), **same).p_value <= LEVEL
    claims = {
        "`infer` after selection claims any feature": found[penalized].any(),
        "Mean number of false features that are stable": stable[penalized].sum(),
    }
    if not penalized.all():  # the shuffles would rightly find the true covariate
        return claims
    test = assess.permutation_test(X, y, fl.L1(), permutations=SHUFFLES, **same)
    return claims | {"`permutation_test` claims an effect": test.p_value <= LEVEL}


def other_folds(study: Study) -> Claims:
    X, y, same = study
    kinds = {
        "`repeats=3`": {"repeats": 3},
        '`folds="loo"`': {"folds": "loo"},
        '`folds="approx_loo"`': {"folds": "approx_loo"},
        "20 random splits": {"folds": StratifiedShuffleSplit(20, random_state=same["seed"])},
    }
    return {
        f"`gain` with {name}": fl.cross_validate(X, y, fl.L1(), **own, **same).gain.low > 0
        for name, own in kinds.items()
    }


def two_models(study: Study) -> Claims:
    """Each has half of the columns, so neither is better."""
    X, y, same = study
    weights = np.where(np.arange(X.shape[1]) % 2, 1, np.inf)
    candidates = {"a": {"penalty": fl.L1(weights=weights)}}
    candidates["b"] = {"penalty": fl.L1(weights=np.roll(weights, 1))}
    difference = assess.compare(X, y, candidates, **same).difference("a", "b")
    table = metrics.confusion_table(y, X[:, 0] > 0)
    return {
        "`difference` prefers one of two like models": difference.p_value <= LEVEL,
        "χ² test of a given prediction": table.p_value <= LEVEL,
    }


def survival(study: Study) -> Claims:
    """Every row has the hazard 1, so the true survival is ½ at `log 2`."""
    X, y, same = study
    time, cv = np.log(2), fl.cross_validate(X, y, fl.L1(), **same)
    given = metrics.kaplan_meier(y, X[:, 0] > 0)
    bins = cv.at_time(time).calibration

    def misses(curves: metrics.SurvivalCurves) -> float:
        at = np.searchsorted(curves.time, time) - 1
        return np.mean((curves.low[:, at] > 0.5) | (curves.high[:, at] < 0.5))

    return {
        "Log-rank test of given groups": given.log_rank.p_value <= LEVEL,
        "A Kaplan–Meier band misses the truth": misses(given),
        "The same, of held-out risk groups": misses(cv.survival_curves()),
        "The same, of held-out calibration": np.mean((bins.low > 0.5) | (bins.high < 0.5)),
    }


def hazard_ratio(study: Study) -> Claims:
    cv = fl.cross_validate(study.X, study.y, fl.L1(), **study.keywords)
    return {"`gain` finds a hazard ratio of 1.65 (200 × 20)": cv.gain.low > 0}


def odds_ratio(study: Study) -> Claims:
    found = assess.infer(study.X, study.y, fl.L1(), **study.keywords).p_value <= LEVEL
    return {
        "`infer` finds an odds ratio of 4.5 (120 × 40)": found[0],
        "`infer` claims a false feature beside it": found[1:].any(),
    }
