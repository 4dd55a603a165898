"""Timing, memory and table helpers. The peers' environments import this too."""

import compileall
import json
import os
import platform
import resource
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "bench" / "results"

# A call is repeated until it has had this many runs or seconds. workers/serve.R does the same.
MAX_RUNS = 7
REPEAT_SECONDS = float(os.environ.get("BENCH_REPEAT_SECONDS", "2"))


def runs(call: Callable[[], Any], compiles: bool = True) -> Iterator[tuple[float, Any]]:
    """Call repeatedly, and yield the median time so far with the latest result.

    The first call stops counting once there is a second. It is the only one when it is long and
    the tool compiles nothing.
    """
    seconds: list[float] = []
    while True:
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
        yield statistics.median(seconds[1:] or seconds), result
        del result  # or it would count toward the next call's memory
        spent = sum(seconds[1:] if compiles else seconds)
        if len(seconds) > MAX_RUNS or spent > REPEAT_SECONDS:
            return


def timed(call: Callable[[], Any], compiles: bool = True) -> tuple[float, Any]:
    """The median seconds of a call after compilation, and its result."""
    *_, last = runs(call, compiles)
    return last


def memory(field: str = "VmHWM") -> float:
    """A size from Linux's process status, in MB: by default the peak of resident memory."""
    status = Path("/proc/self/status")
    if not status.exists():  # macOS has only the peak, in bytes
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    line = next(line for line in status.read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) * 1024 / 1e6


def environment(cache: str = "off") -> dict[str, str]:
    """The environment for a timed process, without settings that slow OpenBLAS."""
    slow = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
    kept = {name: value for name, value in os.environ.items() if name not in slow}
    return kept | {"FUSEDLOGIT_CACHE": cache}


def byte_compile() -> None:
    """Start-up is timed as an installed package has it, with its byte code in place."""
    for folder in ("fusedlogit", "bench"):
        compileall.compile_dir(ROOT / folder, quiet=1)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{models[0] if models else platform.machine()}, {os.cpu_count()} cores"


def read(file: Path) -> dict[str, Any]:
    return json.loads(file.read_text()) if file.exists() else {}


def figure(value: Any) -> str:
    """Three significant digits for a float, and a dash for a missing value."""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return "–" if value is None else str(value)


def markdown(rows: list[dict[str, Any]]) -> str:
    """A table whose columns are the rows' keys."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [names, ["---"] * len(names), *([figure(row.get(n)) for n in names] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
