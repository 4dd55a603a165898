"""Time a script that cross-validates, from the start of its process to its answer, beside R's.

Both tools get the same table and folds. R counts as 200 s where it takes longer.

heavy   Six large jobs on a first run, with an empty cache. Each tool makes its own grid, and ours
        may end early. Its best score is set against R's, and against that of our whole grid.
new     Ten small tables, one script each, with one cache that starts empty.
grid    Real and simulated tables on the whole grid that glmnet chooses: a first run with an empty
        cache, and a second with the cache that the first left.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench import cases, peers
from bench.cases import Case
from bench.measure import markdown
from bench.runner import run_script
from bench.scripts import jobs

TABLES = ["wdbc", "leukemia", "phoneme", "srbct", "primary_cancers", "nki70", "wide"]
R_LIMIT = 200.0
HERE = Path(__file__).parent
Row = dict[str, str | float | None]


class Answer(NamedTuple):
    seconds: float
    strength: float = np.nan
    score: float = np.nan
    se: float = np.nan
    points: float = np.nan


@dataclass(frozen=True)
class Tools:
    python: Path
    rscript: Path
    repeats: int

    def ours(self, folder: str, cache: str, *more: str) -> Answer:
        seconds, line = run_script(self.python, HERE / "cv.py", folder, *more, cache=cache)
        return Answer(seconds, *map(float, line.split()))

    def glmnet(self, folder: str) -> Answer:
        try:
            seconds, line = run_script(self.rscript, HERE / "cv.R", folder, limit=R_LIMIT)
        except subprocess.TimeoutExpired:
            return Answer(R_LIMIT)
        return Answer(seconds, *map(float, line.split()))


@contextmanager
def written(case: Case) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        case.write(Path(folder))
        yield folder


def median(answers: list[Answer]) -> float:
    return statistics.median(answer.seconds for answer in answers)


def size(case: Case) -> str:
    return "{:,} x {:,}".format(*case.X.shape)


def heavy(tools: Tools, seed: int, names: list[str] | None) -> Iterator[Row]:
    for name in names or jobs.HEAVY:
        case, firsts = jobs.HEAVY[name](np.random.default_rng(seed)), []
        with written(case) as folder:
            theirs = tools.glmnet(folder)
            for _ in range(tools.repeats):
                with tempfile.TemporaryDirectory() as cache:
                    firsts.append(tools.ours(folder, cache))
            ours = firsts[0]
            whole = ours if ours.points == cases.N_LAMBDAS else tools.ours(folder, "off", "whole")
        yield {
            "Job": f"{name}, {size(case)}",
            "R": theirs.seconds,
            "First run": median(firsts),
            "Speed-up": theirs.seconds / median(firsts),
            "Points": f"{ours.points:.0f}, and R {theirs.points:.0f}",
            "Whole grid": whole.seconds,
            "Score above its (se)": (ours.score - whole.score) / whole.se,
            "Above R's (se)": (ours.score - theirs.score) / ours.se,
        }


def new(tools: Tools, seed: int, names: list[str] | None) -> Iterator[Row]:
    tables, runs = list(jobs.new_tables(np.random.default_rng(seed))), []
    for _ in range(tools.repeats):
        with tempfile.TemporaryDirectory() as cache:
            for case in tables:
                with written(case) as folder:
                    runs.append((tools.glmnet(folder), tools.ours(folder, cache)))
    for place, case in enumerate(tables):
        theirs, ours = map(list, zip(*runs[place :: len(tables)], strict=True))
        yield {
            "Table": size(case),
            "R": median(theirs),
            "Ours": median(ours),
            "Speed-up": median(theirs) / median(ours),
            "Score above R's (se)": (ours[0].score - theirs[0].score) / ours[0].se,
        }


def grid(tools: Tools, seed: int, names: list[str] | None) -> Iterator[Row]:
    makers: dict[str, Callable[[], Case]] = {name: cases.CASES[name] for name in TABLES}
    for own in range(seed, seed + 3):
        makers[f"texts {own}"] = lambda own=own: cases.texts(8000, 20_000, 90, own)
    for name in names or makers:
        try:
            case = replace(
                makers[name]() if name in makers else cases.load(name), lambdas=np.zeros(0)
            )
        except cases.MissingData as reason:
            print(f"Skipping {name}: {reason}", file=sys.stderr)
            continue
        with written(case) as folder:
            strengths = run_script(tools.rscript, HERE / "cv.R", folder, "grid")[1]
            replace(case, lambdas=np.array(strengths.split(), float)).write(Path(folder))
            runs = []
            for _ in range(tools.repeats):  # in turns, so that the machine's drift hits all alike
                with tempfile.TemporaryDirectory() as cache:
                    runs.append([tools.glmnet(folder), *(tools.ours(folder, cache) for _ in "12")])
        theirs, first, second = map(list, zip(*runs, strict=True))
        yield {
            "Table": f"{name}, {size(case)}",
            "R": median(theirs),
            "First run": median(first),
            "Second run": median(second),
            "Speed-up": median(theirs) / median(second),
            "Chosen λ over R's": first[0].strength / theirs[0].strength,
        }


SUITES = {suite.__name__: suite for suite in (heavy, new, grid)}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m bench.scripts",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--suites", nargs="+", choices=list(SUITES), default=list(SUITES))
    parser.add_argument("--cases", nargs="+", help="only these, of one suite")
    parser.add_argument("--seed", type=int, default=0, help="tune on seeds from 1000 up")
    parser.add_argument("--repeats", type=int, default=3, help="R runs each heavy job only once")
    parser.add_argument("--newest", action="store_true", help="use the newest Python and JAX")
    options = parser.parse_args()
    folder = peers.DEFAULT_FOLDER
    python = peers.interpreter("newest", folder) if options.newest else Path(sys.executable)
    run_script(python, "-m", "compileall", "-q", "fusedlogit", "bench/cases.py")
    tools = Tools(python, peers.interpreter("r", folder), options.repeats)
    for name in options.suites:
        rows = []
        for row in SUITES[name](tools, options.seed, options.cases):
            rows.append(row)
            print(markdown(rows).splitlines()[-1], file=sys.stderr)
        mean = statistics.geometric_mean(row["Speed-up"] for row in rows)
        print(markdown([*rows, {next(iter(rows[0])): "Geometric mean", "Speed-up": mean}]), "\n")


if __name__ == "__main__":
    main()
