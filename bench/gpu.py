"""Check a GPU's fits against the CPU's, and time both. It needs no data files and no network.

Each row is printed as soon as it is known. Jobs that would not start within the time limit are
listed as skipped, and the CPU is spared those that it would take minutes for.
"""

import argparse
import contextlib
import importlib.util
import os
import sys
import time
from collections.abc import Callable
from unittest import mock

# Stored programs would hide the first call's time, and need a package that may be absent.
os.environ["FUSEDLOGIT_CACHE"] = "off"

# Only a shared machine needs this package, and a borrowed one may lack it.
if not importlib.util.find_spec("threadpoolctl"):
    sys.modules["threadpoolctl"] = mock.MagicMock()

import jax
import numpy as np

import fusedlogit as fl
from bench import models
from bench.measure import figure
from fusedlogit._xla import devices

# How far the device's objectives and held-out scores may be from the CPU's in float64.
_ALLOWED = {np.float64: (2e-6, 2e-3), np.float32: (1e-4, 1e-2)}
_SIZES = [(450, 20_000), (10_000, 5_000), (100_000, 2_000), (100_000, 20_000)]
_MOST_FOR_THE_CPU = 5 * 10**7


class Bench:
    def __init__(self, is_rehearsal: bool, seconds: float):
        self.is_rehearsal, self.deadline = is_rehearsal, time.monotonic() + seconds
        self.cpu, self.device = jax.devices("cpu")[0], jax.devices()[0]

    @contextlib.contextmanager
    def on(self, is_device: bool):
        pretend = mock.patch.object(devices, "is_accelerator", return_value=True)
        with (
            jax.default_device(self.device if is_device else self.cpu),
            pretend if is_device and self.is_rehearsal else contextlib.nullcontext(),
        ):
            yield

    def has_time(self, job: str, seconds: float) -> bool:
        if not (has_time := time.monotonic() + seconds < self.deadline):
            print(f"{job}: skipped, for lack of time", flush=True)
        return has_time

    def check(self, loss: str, kind: str) -> bool:
        X = models.features(80, 160)
        y, penalty = models.response(loss, X), models.penalties(fl.Grid([0.2, 0.1]), 160)[kind]
        same = {"loss": models.LOSSES[loss], "folds": 2, "standardize": False, "progress": False}
        with self.on(False):
            expected = fl.cross_validate(X, y, penalty, **same)
        is_right = True
        for dtype, allowed in _ALLOWED.items():
            with self.on(True):
                found = fl.cross_validate(X.astype(dtype), y, penalty, **same)
            gaps = found.path.objective - expected.path.objective, found.mean - expected.mean
            errors = np.abs(gaps).max(axis=1)
            passes = bool(np.all(errors <= allowed)) and not found.fold_status.any()
            print(
                f"{loss}, {kind}, {dtype.__name__}: objective off by {errors[0]:.0e}, score by "
                f"{errors[1]:.0e}: {'right' if passes else 'WRONG'}",
                flush=True,
            )
            is_right &= passes
        return is_right

    def compare(self, job: str, size: int, prepare: Callable[[], Callable[[], np.ndarray]]) -> bool:
        """Time a call that returns objectives, or NaN for a fit that did not converge."""
        parts, results = [], []
        for is_device in (True, False)[: 1 + (size <= _MOST_FOR_THE_CPU)]:
            with self.on(is_device):
                call, seconds = prepare(), []
                for _ in range(2):
                    start = time.perf_counter()
                    objectives = np.asarray(call())
                    seconds.append(figure(time.perf_counter() - start))
            results.append(objectives)
            parts.append(f"{'device' if is_device else 'CPU'} {seconds[1]} s (first {seconds[0]})")
        passes = bool(np.abs(results[0] - results[-1]).max() <= _ALLOWED[np.float32][0])
        print(f"{job}: {', '.join(parts)}{'' if passes else ': WRONG'}", flush=True)
        return passes


def cross_validation(n: int, p: int) -> Callable[[], np.ndarray]:
    X = jax.random.normal(jax.random.key(0), (n, p), np.float32)
    y = models.response("logistic", X)

    def call() -> np.ndarray:
        cv = fl.cross_validate(X, y, fl.L1(fl.Grid(100, 0.05)), progress=False)
        return np.where(cv.path.converged & ~cv.fold_status.any(axis=0), cv.path.objective, np.nan)

    return call


def batch(n: int, p: int, count: int, is_path: bool) -> Callable[[], np.ndarray]:
    """Paths for some folds, or single fits for many responses."""
    X = jax.device_put(models.features(n, p, np.float32))
    y, noise = models.response("gaussian", X), np.random.default_rng(2).normal(size=(count, n))
    same = {"loss": fl.Gaussian(), "standardize": True}

    def one(X: jax.Array, noise: jax.Array) -> jax.Array:
        if is_path:
            fit = fl.solve_path(X, y, fl.L1(fl.Grid(50, 0.1)), weights=noise < 1.3, **same)
        else:
            fit = fl.solve(X, y + noise, fl.L1(0.5), **same)
        return jax.numpy.where(fit.converged, fit.objective, np.nan)

    run = jax.jit(jax.vmap(one, (None, 0)))
    return lambda: run(X, noise)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.gpu", description=__doc__)
    parser.add_argument(
        "--rehearse", action="store_true", help="run the GPU's plan on the CPU, on small data"
    )
    parser.add_argument("--seconds", type=float, default=450, help="the time limit (default 450)")
    parser.add_argument("--only", choices=["checks", "times"])
    options = parser.parse_args()
    bench = Bench(options.rehearse, options.seconds)
    if bench.device.platform == "cpu" and not options.rehearse:
        sys.exit("JAX finds no GPU. Install jax[cuda13], or pass --rehearse.")
    print(f"{bench.device.device_kind}, {os.cpu_count()} CPU cores, JAX {jax.__version__}")

    is_right = True
    for loss, kind in models.PAIRS if options.only != "times" else ():
        is_right &= bench.has_time(f"{loss}, {kind}", 30) and bench.check(loss, kind)
    if options.only != "checks":
        n, p, count = (60, 300, 20) if options.rehearse else (500, 5000, 1000)
        jobs = {
            f"10 paths by vmap, {n:,} x {p:,}": (n * p, lambda: batch(n, p, 10, True)),
            f"{count:,} responses by vmap, {n:,} x {p:,}": (
                n * p,
                lambda: batch(n, p, count, False),
            ),
        }
        for size in [(n, p)] if options.rehearse else _SIZES:
            name = "10-fold CV of 100 strengths, {:,} x {:,}".format(*size)
            jobs[name] = (size[0] * size[1], lambda size=size: cross_validation(*size))
        for job, (size, prepare) in jobs.items():
            if bench.has_time(job, 60):
                is_right &= bench.compare(job, size, prepare)
    sys.exit(0 if is_right else "Some fits were wrong, or not checked.")


if __name__ == "__main__":
    main()
