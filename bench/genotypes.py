"""Cross-validate the logistic lasso on a simulated PLINK file, beside adelie on its own format.

Targets: 3 times as fast as adelie, in under 3 GB. Each tool runs once, in a process of its own, on
all cores, with the same folds and strengths. Its time includes opening the file and compiling, but
not converting the file. The default size needs 6 GB of disk.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.measure import ROOT, environment, markdown, memory
from bench.peers import DEFAULT_FOLDER, MissingPeer, interpreter

_CHUNK, _MISSING_SHARE = 500, 0.01
Fit = tuple[np.ndarray, float]  # on all rows, at the weakest strength


def simulate(folder: Path, options: argparse.Namespace) -> None:
    """Write the calls for PLINK and as int8, and the labels, folds and strengths."""
    from bed_reader import create_bed

    n, p, rng = options.samples, options.variants, np.random.default_rng(options.seed)
    X = np.lib.format.open_memmap(folder / "calls.npy", "w+", np.int8, (n, p), fortran_order=True)
    parts = [slice(start, min(start + _CHUNK, p)) for start in range(0, p, _CHUNK)]
    with create_bed(folder / "study.bed", n, p) as bed:
        for part in parts:
            draws = rng.integers(2**16, size=(3, part.stop - part.start, n), dtype=np.uint16)
            frequency = 2**16 * rng.uniform(0.05, 0.5, (draws.shape[1], 1))
            calls = (draws[:2] < frequency.astype(np.uint16)).sum(axis=0, dtype=np.int8)
            calls[draws[2] < int(2**16 * _MISSING_SHARE)] = -127
            X[:, part] = calls.T
            for variant in calls:
                bed.write(variant)
    X.flush()
    true = imputed(X[:, np.sort(rng.choice(p, options.true, replace=False))])
    eta = (true - true.mean(axis=0)) @ rng.choice([-0.5, 0.5], options.true)
    y = (eta + rng.logistic(size=n) > 0).astype(float)
    top = max(np.abs((y - y.mean()) @ imputed(X[:, part])).max() for part in parts) / n
    lambdas = top * np.geomspace(1, options.min_ratio, options.points)
    np.savez(folder / "job.npz", y=y, folds=rng.permutation(n) % options.folds, lambdas=lambdas)


def imputed(calls: np.ndarray) -> np.ndarray:
    return np.where(calls < 0, calls.mean(axis=0, where=calls >= 0), calls)


def run_fusedlogit(folder: Path, job: dict, _: int) -> tuple[float, Fit, np.ndarray]:
    import fusedlogit as fl
    from fusedlogit._matrices.plink import Genotypes

    penalty, start = fl.L1(fl.Grid(job["lambdas"])), time.perf_counter()
    X = Genotypes(folder / "study.bed")
    cv = fl.cross_validate(X, job["y"], penalty, folds=job["folds"], standardize=False)
    seconds, last = time.perf_counter() - start, cv.path[-1]
    return seconds, (last.coef, float(last.intercept)), cv.predictions[-1]


def run_adelie(folder: Path, job: dict, timed_folds: int) -> tuple[float, Fit, np.ndarray]:
    """As in workers/adelie.py, a fold is left out by zero weights."""
    import adelie as ad

    threads, folds = os.cpu_count(), job["folds"]
    start = time.perf_counter()
    file = ad.io.snp_unphased(str(folder / "study.snpdat"))
    X = ad.matrix.snp_unphased(file, n_threads=threads)

    def solve(train: np.ndarray):
        glm = ad.glm.binomial(job["y"], weights=train / train.sum())
        options = {"early_exit": False, "progress_bar": False, "n_threads": threads}
        return ad.grpnet(X, glm, lmda_path=job["lambdas"], **options)

    whole, held_out = solve(np.ones(len(folds))), np.zeros(len(folds))
    middle = time.perf_counter()
    for fold in range(timed_folds):
        state = solve(folds != fold)
        eta = ad.diagnostic.predict(X, state.betas, state.intercepts, n_threads=threads)
        held_out[folds == fold] = eta[-1, folds == fold]
    seconds = middle - start + (time.perf_counter() - middle) * (folds.max() + 1) / timed_folds
    return seconds, (whole.betas[-1].toarray()[0], whole.intercepts[-1]), held_out


def convert_for_adelie(folder: Path) -> None:
    import adelie as ad

    calls = np.load(folder / "calls.npy", mmap_mode="r")
    ad.io.snp_unphased(str(folder / "study.snpdat")).write(calls, n_threads=os.cpu_count())


def work(step: str, folder: Path, timed_folds: int) -> dict:
    if step == "convert":
        convert_for_adelie(folder)
        return {}
    job = dict(np.load(folder / "job.npz"))
    run = run_adelie if step == "adelie" else run_fusedlogit
    seconds, (coef, intercept), held_out = run(folder, job, timed_folds)
    peak, selected = memory(), np.flatnonzero(coef)
    X = imputed(np.load(folder / "calls.npy", mmap_mode="r")[:, selected])

    def losses(eta: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, eta) - job["y"] * eta

    objective = losses(X @ coef[selected] + intercept).mean() + job["lambdas"][-1] * abs(coef).sum()
    return {
        "Tool": step,
        "Seconds": seconds,
        "Peak memory (MB)": peak,
        "Selected": len(selected),
        "Last objective": f"{objective:.7f}",
        "Held-out loss, first fold": f"{losses(held_out)[job['folds'] == 0].mean():.4f}",
    }


def measure(options: argparse.Namespace) -> list[dict]:
    timed_folds = min(options.peer_folds or options.folds, options.folds)
    steps = [(sys.executable, "fusedlogit")]
    if not options.alone:
        peer = interpreter("adelie", DEFAULT_FOLDER)
        steps += [(peer, "convert"), (peer, "adelie")]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        simulate(Path(folder), options)
        for python, step in steps:
            command = [python, "-m", "bench.genotypes", "--work", step, folder, str(timed_folds)]
            output = subprocess.check_output(command, cwd=ROOT, env=environment(), text=True)
            if row := json.loads(output.splitlines()[-1]):
                print(row, file=sys.stderr)
                rows.append(row)
    if not options.alone and timed_folds < options.folds:
        rows[-1]["Tool"] += f", estimated from {timed_folds} of {options.folds} folds"
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.genotypes", description=__doc__)
    sizes = {"samples": 10_000, "variants": 300_000, "true": 100, "folds": 10, "points": 100}
    for name, default in (sizes | {"min-ratio": 0.2, "seed": 0}).items():
        parser.add_argument(f"--{name}", type=type(default), default=default, help="%(default)s")
    parser.add_argument("--peer-folds", type=int, help="time only so many of adelie's folds")
    parser.add_argument("--alone", action="store_true", help="leave adelie out")
    parser.add_argument("--work", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        step, folder, timed_folds = options.work
        print(json.dumps(work(step, Path(folder), int(timed_folds))))
        return
    try:
        print(markdown(measure(options)))
    except MissingPeer as reason:
        sys.exit(str(reason))


if __name__ == "__main__":
    main()
