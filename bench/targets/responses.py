"""`cross_validate_each` on 200 Gaussian responses, with compilation, against a loop of `cv.glmnet`.

Nine in ten responses are noise, and the others five columns plus noise. Both tools run at their
defaults. glmnet gets a tenth of the responses, and its time is multiplied up. Target: 8 times.
"""

import json
import subprocess
from pathlib import Path

import jax
import numpy as np
from sklearn.linear_model import Lasso

import fusedlogit as fl
from bench import cases, peers
from bench.measure import environment, timed
from bench.targets import Rows, main


def row(job: str, ours: float, theirs: float, excess: float | None) -> dict:
    times = {"fusedlogit (s)": ours, "Loop (s)": theirs, "Speed-up": theirs / ours}
    return {"Job": job} | times | {"Objective above the loop's": excess and f"{excess:.0e}"}


def one_strength(X: np.ndarray, Y: np.ndarray) -> dict:
    strength = np.median(np.abs(X.T @ (Y - Y.mean(0))).max(0)) / len(X) / 10
    columns = np.asfortranarray(X)

    def loop() -> list[float]:
        fits = [Lasso(strength).fit(columns, y) for y in Y.T]
        return [(fit.coef_, fit.intercept_) for fit in fits]

    def one(X, y):
        return fl.solve(X, y, fl.L1(strength), loss=fl.Gaussian(), tol=3e-5)

    run = jax.jit(jax.vmap(one, (None, 1)))
    ours, fits = timed(lambda: jax.block_until_ready(run(X, Y)))
    theirs, found = timed(loop, compiles=False)
    coef, level = map(np.array, zip(*found, strict=True))
    objectives = ((Y - X @ coef.T - level) ** 2).mean(0) / 2 + strength * np.abs(coef).sum(1)
    assert fits.converged.all()
    return row(f"{Y.shape[1]:,} at one λ", ours, theirs, float((fits.objective - objectives).max()))


def cross_validated(X: np.ndarray, Y: np.ndarray, folds: np.ndarray) -> dict:
    def run(Y):
        return fl.cross_validate_each(X, Y, fl.L1(), loss="gaussian", folds=folds, progress=False)

    run(Y[:, :2])
    ours, _ = timed(lambda: run(Y), compiles=False)
    share = Y[:, : max(Y.shape[1] // 5, 1)]
    output = subprocess.check_output(
        [peers.interpreter("r", peers.DEFAULT_FOLDER), Path(__file__).with_name("responses.R")],
        input=json.dumps({"X": X, "Y": share, "folds": folds + 1}, default=np.ndarray.tolist),
        env=environment(),
        text=True,
    )
    return row(f"10-fold CV of {Y.shape[1]}", ours, float(output) * Y.size / share.size, None)


def measure(tiny: bool) -> Rows:
    jax.config.update("jax_enable_x64", True)
    case, rng = cases.load("tiny_logistic" if tiny else "leukemia"), np.random.default_rng(0)
    X, count = np.asarray(case.X), 10 if tiny else 1000
    Y = X[:, rng.integers(X.shape[1], size=(count, 5))].sum(2) + rng.normal(size=(len(X), count))
    return [one_strength(X, Y), cross_validated(X, Y[:, : count // 5], case.folds.astype(int))]


if __name__ == "__main__":
    main(measure)
