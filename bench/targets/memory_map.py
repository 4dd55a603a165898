"""10-fold CV over 100 λ on 5,000 × 400,000 int8 genotypes in a memory map. Needs 2 GB of disk.

Targets: under 3 GB of the process's own memory, and at most 1.5 times the time per entry of a
tenth of the columns held in memory. Both times include compilation. Memory is read from Linux.
"""

import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import fusedlogit as fl
from bench.measure import memory
from bench.targets import Rows, in_new_process, main

CHUNK = 1000


def simulate(file: Path, n: int, p: int) -> np.ndarray:
    """Write the genotypes, one variant after another, and return the labels."""
    rng = np.random.default_rng(0)
    X = np.lib.format.open_memmap(file, "w+", np.int8, (n, p), fortran_order=True)
    for start in range(0, p, CHUNK):
        alleles = rng.integers(256, size=(2, CHUNK, n), dtype=np.uint8)
        frequency = rng.integers(13, 128, size=(CHUNK, 1), dtype=np.uint8)
        X[:, start : start + CHUNK] = (alleles < frequency).sum(axis=0, dtype=np.int8).T
    X.flush()
    # All in the first tenth, so that the smaller problem has the same signal.
    true = X[:, rng.choice(p // 10, 100, replace=False)].astype(float)
    eta = (true - true.mean(axis=0)) @ rng.choice([-0.5, 0.5], 100)
    return eta + rng.logistic(size=n) > 0


def cross_validate(file: Path, y: np.ndarray, mapped: bool, size: int) -> dict:
    X = np.load(file, mmap_mode="r")
    if not mapped:
        X = np.array(X[:, : X.shape[1] // 10])
    samples, finished = [memory("RssAnon")], threading.Event()

    def watch() -> None:  # the kernel's own peak would count the mapped file
        while not finished.wait(0.02):
            samples.append(memory("RssAnon"))

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    cv = fl.cross_validate(X, y, fl.L1(fl.Grid(size, min_ratio=0.2)))
    seconds = time.perf_counter() - start
    finished.set()
    return {
        "X": "{:,} × {:,}".format(*X.shape) + (", mapped" if mapped else ", in memory"),
        "Seconds": seconds,
        "ns per entry": 1e9 * seconds / X.size,
        "Own memory (MB)": max(samples),
        "Selected": len(cv.best().selected),
    }


def measure(tiny: bool) -> Rows:
    n, p, size = (100, CHUNK, 5) if tiny else (5000, 400_000, 100)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "genotypes.npy"
        y = simulate(file, n, p)
        return [in_new_process(cross_validate, file, y, mapped, size) for mapped in (False, True)]


if __name__ == "__main__":
    main(measure)
