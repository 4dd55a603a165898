"""Run one tool on one task in a new process, and judge its coefficients."""

import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from bench.cases import Case
from bench.measure import ROOT, environment
from bench.objective import objective


def run(
    command: list[str], task: str, case: Case, case_folder: Path, limit: float | None
) -> dict[str, Any]:
    """The worker's record, with `first_call` and `objectives`; or `over` or `error` instead."""
    with tempfile.TemporaryDirectory() as name:
        out, started = Path(name), time.time()
        try:
            worker = subprocess.run(
                [*command, task, str(case_folder), name],
                cwd=ROOT,
                env=environment(),
                timeout=limit,
                capture_output=True,
                text=True,
            )
        except subprocess.TimeoutExpired:
            if not (out / "record.json").exists():  # otherwise only a repeat was cut short
                return {"over": limit}
        else:
            if worker.returncode:
                return {"error": worker.stderr[-2000:] or f"exit status {worker.returncode}"}
        record = json.loads((out / "record.json").read_text())
        record["first_call"] = record.pop("first_finished") - started
        if (out / "coef.bin").exists():
            record["objectives"] = _objectives(case, out)
        return record


def _objectives(case: Case, out: Path) -> list[float]:
    """The objective at each λ that the tool reached."""
    entries = np.fromfile(out / "coef.bin", "<f8").reshape(-1, 4)
    intercepts = np.fromfile(out / "intercept.bin", "<f8").reshape(-1, case.n_outputs)
    values = []
    for index, intercept in enumerate(intercepts):
        _, feature, output, value = entries[entries[:, 0] == index].T
        coef = np.zeros((case.X.shape[1], case.n_outputs))
        coef[feature.astype(int), output.astype(int)] = value
        values.append(objective(case, case.lambdas[index], coef, intercept))
    return values
