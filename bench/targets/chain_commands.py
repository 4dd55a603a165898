"""The command line on copy-number tables, with an empty cache. Target: under 15 s each."""

import sys
import tempfile

from bench import cases
from bench.measure import byte_compile
from bench.runner import run_script
from bench.targets import Rows, main

RESPONSES = {"colorectal": "stage", "bladder": "grade"}


def measure(tiny: bool) -> Rows:
    byte_compile()
    rows = []
    for name, response in RESPONSES.items():
        data, chains = cases.data_file(name), cases.data_file(f"{name}_probes")
        command = ["-m", "fusedlogit", "cv", data, "--response", response, "--chains", chains]
        for flags in ("--l1 auto --fused auto", "--l1 auto --smooth 0.1,1,10"):
            words = [*command, *flags.split(), "--json", *["--grid-size", "3"] * tiny]
            with tempfile.TemporaryDirectory() as cache:
                first, second = (run_script(sys.executable, *words, cache=cache)[0] for _ in "12")
            rows.append({"Table": name, "Flags": flags, "First (s)": first, "Second (s)": second})
    return rows


if __name__ == "__main__":
    main(measure)
