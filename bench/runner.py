"""Run one tool on one task in a new process, and judge its coefficients."""

import json
import select
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.cases import Case
from bench.measure import ROOT, environment
from bench.objective import objective, stationarity


def run(
    command: list[str],
    task: str,
    case: Case,
    case_folder: Path,
    limit: float | None,
    cache: str = "off",
    once: bool = False,
) -> dict[str, Any]:
    """The worker's record, with `first_call` and `objectives`; or `over` or `error` instead.

    The limit counts from when the worker has started up and read the data. Repeated calls are timed
    on programs of their own size, which a process that kept calling would soon compile.
    """
    settings = {"BENCH_REPEAT_SECONDS": "-1"} if once else {"FUSEDLOGIT_PADDING": "off"}
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile("w+") as errors:
        out, started = Path(name), time.time()
        with subprocess.Popen(
            [*command, task, str(case_folder), name],
            cwd=ROOT,
            env=environment(cache) | settings,
            stdout=subprocess.DEVNULL,
            stderr=errors,
        ) as worker:
            while worker.poll() is None and not (out / "ready").exists():
                time.sleep(0.02)
            try:
                if worker.wait(limit):
                    errors.seek(0)
                    return {"error": errors.read()[-2000:] or f"exit status {worker.returncode}"}
            except subprocess.TimeoutExpired:
                worker.kill()
                if not (out / "record.json").exists():  # otherwise only a repeat was cut short
                    return {"over": limit}
        record = json.loads((out / "record.json").read_text())
        record["first_call"] = record.pop("first_finished") - started
        if (out / "coef.bin").exists():
            record["objectives"] = [objective(case, *fit) for fit in _fits(case, out)]
            if case.gamma or len(case.members):
                record["residuals"] = [stationarity(case, *fit) for fit in _fits(case, out)]
        return record


def run_script(
    *command: str | Path, cache: str = "off", limit: float | None = None
) -> tuple[float, str]:
    """The seconds from the start of a process to the first line that it prints, and that line."""
    settings = environment(cache) | {"PYTHONPATH": str(ROOT)}
    start = time.perf_counter()
    with subprocess.Popen(
        command, cwd=ROOT, env=settings, text=True, stdout=subprocess.PIPE
    ) as job:
        assert job.stdout
        if limit and not select.select([job.stdout], [], [], limit)[0]:
            job.kill()
            raise subprocess.TimeoutExpired(command, limit)
        answer, seconds = job.stdout.readline(), time.perf_counter() - start
        job.stdout.read()
    if job.returncode:
        raise subprocess.CalledProcessError(job.returncode, command)
    return seconds, answer


def _fits(case: Case, out: Path) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """The strength, coefficients and intercept at each λ that the tool reached."""
    entries = np.fromfile(out / "coef.bin", "<f8").reshape(-1, 4)
    intercepts = np.fromfile(out / "intercept.bin", "<f8").reshape(-1, case.n_outputs)
    for index, intercept in enumerate(intercepts):
        _, feature, output, value = entries[entries[:, 0] == index].T
        coef = np.zeros((case.X.shape[1], case.n_outputs))
        coef[feature.astype(int), output.astype(int)] = value
        yield case.lambdas[index], coef, intercept
