"""Which claims are measured on which studies."""

import multiprocessing
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bench.targets import Rows
from bench.targets.honest import claims
from bench.targets.honest.studies import HAZARD_RATIO, NOISE, ODDS_RATIO, Design, Study

RUNS, MOST_FALSE = 200, 0.09
Measure = Callable[[Study], claims.Claims]
Task = tuple[str, Measure, Sequence[Design], int]


def tasks() -> list[Task]:
    """A task with several designs takes them in turn."""
    logistic, cox = ([NOISE[f"{a}, {b}"] for b in ("wide", "tall")] for a in ("Logistic", "Cox"))
    return [
        ("One true feature", claims.hazard_ratio, [HAZARD_RATIO], RUNS),
        ("Logistic, wide and tall", claims.other_folds, logistic, RUNS),
        ("Cox, wide and tall", claims.survival, cox, RUNS),
        *((name, claims.verdicts, [design], RUNS) for name, design in NOISE.items()),
        ("All the designs", claims.costly, [*NOISE.values()], 12 * len(NOISE)),
        ("Logistic, wide and tall", claims.two_models, logistic, RUNS),
        ("One true feature", claims.odds_ratio, [ODDS_RATIO], RUNS),
    ]


def run(task: Task) -> Rows:
    warnings.simplefilter("ignore")
    name, measure, designs, runs = task
    found = defaultdict(list)
    for seed in range(runs):
        for claim, value in measure(designs[seed % len(designs)].study(seed)).items():
            found[claim].append(value)
    rows = [_row(name, claim, values) for claim, values in found.items()]
    print(name, {row["Claim"]: round(row["Mean"], 3) for row in rows}, file=sys.stderr, flush=True)
    return rows


def _row(name: str, claim: str, values: list[float]) -> dict[str, object]:
    mean = float(np.mean(values))
    is_met = mean >= 0.7 if "finds" in claim else mean <= (1 if "number" in claim else MOST_FALSE)
    return {"Study": name, "Claim": claim, "Runs": len(values), "Mean": mean, "Met": is_met}


def measure(tiny: bool) -> Rows:
    chosen = [(*task[:3], 1) for task in tasks()] if tiny else tasks()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return [row for rows in pool.map(run, chosen) for row in rows]
