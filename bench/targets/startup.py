"""A new process that cross-validates leukemia, against one that only starts JAX on the same file.

Targets: at most 2.2 times that floor, and 1.5 times with a warm `enable_cache`.
"""

import statistics
import subprocess
import sys
import tempfile
import time

from bench import cases
from bench.measure import ROOT, byte_compile, environment
from bench.targets import Rows, main

READ = "import sys, pandas; table = pandas.read_csv(sys.argv[1]); "
CROSS_VALIDATE = "fl.cross_validate(table, table.columns[0], fl.L1())"
PROGRAMS = {
    "Floor: read, import JAX, compile one product": READ
    + "import jax; X = table.iloc[:, 1:].to_numpy(); "
    + "jax.jit(lambda X: X @ X.T)(X).block_until_ready()",
    "cross_validate": READ + "import fusedlogit as fl; " + CROSS_VALIDATE,
    "cross_validate, warm cache": READ
    + "import fusedlogit as fl; fl.enable_cache(sys.argv[2]); "
    + CROSS_VALIDATE,
}


def seconds(program: str, *arguments: str) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-c", program, *arguments]
    subprocess.run(command, check=True, cwd=ROOT, env=environment())
    return time.perf_counter() - start


def measure(tiny: bool) -> Rows:
    byte_compile()
    file = str(cases.data_file("wdbc" if tiny else "leukemia"))
    with tempfile.TemporaryDirectory() as cache:
        # The programs take turns, so that noise hits them alike. The first round fills the caches.
        rounds = [
            [seconds(program, file, cache) for program in PROGRAMS.values()]
            for _ in range(2 if tiny else 6)
        ]
    medians = [statistics.median(times) for times in zip(*rounds[1:], strict=True)]
    return [
        {"Process": name, "Seconds": median, "Times the floor": median / medians[0]}
        for name, median in zip(PROGRAMS, medians, strict=True)
    ]


if __name__ == "__main__":
    main(measure)
