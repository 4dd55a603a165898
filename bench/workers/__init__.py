"""One program per tool, started as `WORKER TASK CASE_FOLDER OUTPUT_FOLDER` in its environment.

TASK is "path" or "cv"; the path of a case with edges is one fit. A worker makes the file `ready`
once it has read the data, and writes `record.json` after every run, so that a time limit loses
only the run in progress. It writes the fit on all rows once: `intercept.bin`, with K values per
λ, and `coef.bin`, with (λ index, feature, class, value) for each non-zero; all are float64.
"""

import json
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bench.cases import Case
from bench.measure import memory, runs

Fits = Iterable[tuple[np.ndarray, Any]]  # the coefficients and the intercept at each λ


def serve(
    *,
    path: Callable[[Case], Any],
    cv: Callable[[Case], Any],
    fits: Callable[[Any], Fits] | None,
    version: str,
    compiles: bool,
    device: str = "cpu",
) -> None:
    """Time the task on the command line. `fits` reads the fits out of its result, untimed."""
    task, case_folder, out = sys.argv[-3], Path(sys.argv[-2]), Path(sys.argv[-1])
    case, call = Case.read(case_folder), {"path": path, "cv": cv}[task]
    record: dict[str, Any] = {"version": version, "device": device, "runs": 0}
    (out / "ready").touch()
    for seconds, result in runs(lambda: call(case), compiles):
        if not record["runs"]:
            record |= {"first_finished": time.time(), "peak_mb": memory()}
            if fits:
                _write_fits(fits(result), case, out)
        del result
        record |= {"seconds": seconds, "runs": record["runs"] + 1}
        (out / "record.new").write_text(json.dumps(record))
        (out / "record.new").replace(out / "record.json")


def fold_by_fold(solve: Callable[[Case, Any], Any]) -> dict[str, Callable[[Case], Any]]:
    """The two tasks, for a tool whose `solve(case, rows)` gives (L, p) coefficients, intercepts.

    Held-out predictions are made but not scored, which favours the peer a little.
    """

    def path(case: Case) -> Any:
        return solve(case, slice(None))

    def cv(case: Case) -> Any:
        for fold in np.unique(case.folds):
            coef, intercept = solve(case, case.folds != fold)
            _ = case.X[case.folds == fold] @ coef.T + intercept
        return path(case)

    return {"path": path, "cv": cv}


def _write_fits(fits: Fits, case: Case, out: Path) -> None:
    entries, intercepts = [], []
    for index, (coef, intercept) in enumerate(fits):
        coef = np.reshape(coef, (-1, case.n_outputs))
        where = np.nonzero(coef)
        entries.append(np.column_stack([np.full(len(where[0]), index), *where, coef[where]]))
        intercepts.append(np.broadcast_to(intercept, case.n_outputs))
    np.concatenate(entries).astype("<f8").tofile(out / "coef.bin")
    np.array(intercepts, "<f8").tofile(out / "intercept.bin")
