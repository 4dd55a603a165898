"""Time a script that cross-validates, from the start of its process to its answer, beside R's.

A first run has an empty cache, and a second run the cache that the first left. Each case is on the
grid that glmnet chooses for it, except `texts`, for which each tool chooses its own.
"""

import argparse
import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench import cases, peers
from bench.measure import markdown
from bench.runner import run_script

TABLES = ["wdbc", "leukemia", "phoneme", "srbct", "primary_cancers", "nki70", "wide"]
HERE = Path(__file__).parent
Row = dict[str, str | float]


def time_case(name: str, rscript: Path, pythons: dict[str, Path], repeats: int) -> Row:
    case, times, chosen = replace(cases.load(name), lambdas=np.zeros(0)), {}, {}
    with tempfile.TemporaryDirectory() as folder:
        case.write(Path(folder))
        if name != "texts":
            grid = run_script(rscript, HERE / "cv.R", folder, "grid")[1]
            replace(case, lambdas=np.array(grid.split(), float)).write(Path(folder))
        for _ in range(repeats):  # in turns, so that the machine's drift hits all alike
            seconds, chosen["R"] = run_script(rscript, HERE / "cv.R", folder)
            times.setdefault("R", []).append(seconds)
            for label, python in pythons.items():
                with tempfile.TemporaryDirectory() as cache:
                    for which in ("first", "second"):
                        seconds, chosen["ours"] = run_script(
                            python, HERE / "cv.py", folder, cache=cache
                        )
                        times.setdefault(f"{label}, {which}", []).append(seconds)
    medians = {label: statistics.median(values) for label, values in times.items()}
    return {
        "Case": name,
        **medians,
        "Chosen λ over R's": float(chosen["ours"]) / float(chosen["R"]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.scripts", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(cases.CASES), default=[*TABLES, "texts"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--this-python", action="store_true", help="leave out the newest Python")
    options = parser.parse_args()
    programs = [Path(sys.executable)]
    if not options.this_python:
        programs.append(peers.interpreter("newest", peers.DEFAULT_FOLDER))
    pythons = {}
    for program in programs:
        run_script(program, "-m", "compileall", "-q", "fusedlogit", "bench/cases.py")
        label = "import sys, jax; print('%d.%d' % sys.version_info[:2], 'JAX', jax.__version__)"
        pythons[run_script(program, "-c", label)[1].strip()] = program

    rscript, rows = peers.interpreter("r", peers.DEFAULT_FOLDER), []
    for name in options.cases:
        try:
            rows.append(time_case(name, rscript, pythons, options.repeats))
            print(markdown(rows).splitlines()[-1], file=sys.stderr)
        except cases.MissingData as reason:
            print(f"Skipping {name}: {reason}", file=sys.stderr)
    if len(tables := [row for row in rows if row["Case"] in TABLES]) == len(TABLES):
        ours = [label for label in rows[0] if "JAX" in label]
        means = {k: statistics.geometric_mean(row["R"] / row[k] for row in tables) for k in ours}
        rows.append({"Case": "Speed-up over R, without texts (geometric mean)", **means})
    print(markdown(rows))


if __name__ == "__main__":
    main()
