"""`cross_validate_each` on 200 Gaussian responses, with compilation, against a loop of `cv.glmnet`.

Nine in ten responses are noise, and the others five columns plus noise. Both tools run at their
defaults. glmnet gets a tenth of the responses, and its time is multiplied up. Target: 8 times.
"""

import json
import subprocess
import time
from pathlib import Path

import numpy as np

import fusedlogit as fl
from bench import cases, peers
from bench.measure import environment
from bench.targets import Rows, main


def compare(name: str, case: cases.Case, count: int) -> dict:
    X, rng = np.asarray(case.X), np.random.default_rng(0)
    Y = rng.normal(size=(len(X), count))
    Y[:, ::10] += X[:, rng.integers(X.shape[1], size=(count // 10, 5))].sum(axis=2)
    start = time.perf_counter()
    results = fl.cross_validate_each(X, Y, fl.L1(), loss="gaussian", folds=case.folds)
    ours, share = time.perf_counter() - start, Y[:, : count // 10]
    output = subprocess.check_output(
        [peers.interpreter("r", peers.DEFAULT_FOLDER), Path(__file__).with_name("responses.R")],
        input=json.dumps({"X": X, "Y": share, "folds": case.folds + 1}, default=np.ndarray.tolist),
        env=environment(),
        text=True,
    )
    theirs = 10 * float(output)
    row = {"Table": name, "fusedlogit (s)": ours, "Loop (s)": theirs, "Speed-up": theirs / ours}
    return row | {"Mean points kept": np.mean([len(cv.mean) for cv in results])}


def measure(tiny: bool) -> Rows:
    if tiny:
        return [compare("tiny", cases.load("tiny_linear"), 20)]
    wider = cases.simulated(300, 5000, 0.5, 0.01, "gaussian")
    return [compare("leukemia", cases.load("leukemia"), 200), compare("300 x 5,000", wider, 200)]


if __name__ == "__main__":
    main(measure)
