"""The bladder tumours, against R's penalized, after compilation.

Targets: one fused fit 100 times as fast, exact leave-one-out over 30 lasso strengths 10 times as
fast, and leave-one-out over a 30 × 5 grid of the L2 fused lasso in under 30 s.
"""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

import fusedlogit as fl
from bench import cases, peers
from bench.measure import environment, timed
from bench.targets import Rows, main

L1, FUSE = 0.2, 2.0  # against the summed loss, as penalized takes them


def run_penalized(**job) -> dict:
    rscript = peers.interpreter("r", peers.DEFAULT_FOLDER)
    output = subprocess.check_output(
        [rscript, Path(__file__).with_name("penalized.R")],
        input=json.dumps(job, default=np.ndarray.tolist),
        env=environment(),
        text=True,
    )
    return json.loads(output)


def measure(tiny: bool) -> Rows:
    X, y = cases.read_table("bladder")
    chains = pd.read_csv(cases.data_file("bladder_probes"))["chromosome"].to_numpy()
    if tiny:
        X, chains = X[:, :400:10], chains[:400:10]
    n, size = len(y), 4 if tiny else 30
    lambda_max = np.abs(X.T @ (y - y.mean())).max() / n
    grid = np.geomspace(lambda_max, 0.05 * lambda_max, size)
    theirs = run_penalized(X=X, y=y, chains=chains, l1=L1, fuse=FUSE, grid=n * grid)

    def objective(coef, intercept) -> str:
        eta, jumps = X @ coef + intercept, np.diff(coef)[np.diff(chains) == 0]
        total = (np.logaddexp(0, eta) - y * eta).sum()
        return f"objective {(total + L1 * np.abs(coef).sum() + FUSE * np.abs(jumps).sum()) / n:.6f}"

    def leave_one_out(penalty) -> tuple[float, str]:
        seconds, cv = timed(
            lambda: fl.cross_validate(X, y, penalty, folds="loo", metric="cvl", standardize=False)
        )
        return seconds, f"best CVL {cv.mean.max():.2f}"

    seconds, model = timed(lambda: fl.fit(X, y, fl.L1(L1 / n) + fl.Fused(FUSE / n, chains=chains)))
    lasso = fl.L1(fl.Grid(grid))
    smooth = fl.Smooth(fl.Grid(np.geomspace(0.1, 1000, 5) / n), chains=chains)
    return [
        row(
            "One fused lasso fit",
            (seconds, objective(model.coef, model.intercept)),
            (theirs["fused_seconds"], objective(np.array(theirs["coef"]), theirs["intercept"])),
        ),
        row(
            f"Leave-one-out, {size} lasso strengths",
            leave_one_out(lasso),
            (theirs["loo_seconds"], f"best CVL {theirs['cvl']:.2f}"),
        ),
        row(f"Leave-one-out, {size} × 5 L2 fused lasso", leave_one_out(lasso + smooth)),
    ]


def row(job: str, ours: tuple, theirs: tuple = (None, None)) -> dict:
    return {
        "Job": job,
        "fusedlogit (s)": ours[0],
        "penalized (s)": theirs[0],
        "Speed-up": theirs[0] and theirs[0] / ours[0],
        "fusedlogit reaches": ours[1],
        "penalized reaches": theirs[1],
    }


if __name__ == "__main__":
    main(measure)
