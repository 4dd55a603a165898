"""Time random cross-validations beside glmnet, adelie and glum, each in a new process.

Targets: after compilation no job is slower than the fastest peer, and the geometric mean is 5 times
as fast; and no second run of a whole script is slower than R's. A peer is stopped once it is behind
the fastest so far. Results are merged into one file, and the table for all of it is printed.
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from bench import peers, runner
from bench.cases import Case
from bench.measure import RESULTS, byte_compile, markdown, read
from bench.random_jobs import PUBLISHED, job
from bench.random_jobs.chart import draw

_PEERS = ("glmnet", "adelie", "glum")


def run(case: Case, tools: list[str], limit: float) -> dict[str, dict]:
    records = {}
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryDirectory() as cache:
        case.write(folder := Path(name))
        for tool in (tool for tool in tools if case.loss in peers.ALL_TOOLS[tool].losses):
            command = peers.ALL_TOOLS[tool].command(peers.DEFAULT_FOLDER)
            if tool == "fusedlogit":
                records[tool] = runner.run(command, "cv", case, folder, None, cache)
                again = runner.run(command, "cv", case, folder, None, cache, once=True)
                records[tool]["second_run"] = again["first_call"]
            else:
                records[tool] = runner.run(command, "cv", case, folder, limit)
                limit = min(limit, 1.1 * records[tool].get("seconds", limit) + 0.3)
    return records


def row(seed: str, entry: dict) -> dict:
    ours, records = entry["fusedlogit"], {tool: entry[tool] for tool in _PEERS if tool in entry}
    times = {tool: r.get("seconds", r.get("over", np.inf)) for tool, r in records.items()}
    fastest = min(times, key=lambda tool: ("seconds" not in records[tool], times[tool]))
    objectives = np.array(ours["objectives"])
    others = [np.array(r["objectives"]) for r in records.values() if "objectives" in r]
    return {
        "Seed": seed,
        "Job": entry["job"],
        "fusedlogit (s)": ours["seconds"],
        "Fastest peer": fastest + " (stopped)" * ("seconds" not in records[fastest]),
        "Peer (s)": times[fastest],
        "Speed-up": times[fastest] / ours["seconds"],
        "First run (s)": ours["first_call"],
        "Second run (s)": ours["second_run"],
        "R script (s)": entry["glmnet"].get("first_call", times["glmnet"]),
        "Ours above a peer": max([0.0, *((objectives[: len(o)] - o).max() for o in others)]),
        "Peer above ours": max([0.0, *((o - objectives[: len(o)]).max() for o in others)]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.random_jobs", description=__doc__)
    add, tools = parser.add_argument, ["fusedlogit", *_PEERS]
    add("--seeds", type=int, nargs="*", default=list(PUBLISHED))
    add("--tools", nargs="+", choices=tools, default=tools)
    add("--limit", type=float, default=60, help="seconds allowed to the first peer")
    add("--results", type=Path, default=RESULTS / "random_jobs.json")
    add("--chart", type=Path, help="draw the speed-ups into this SVG file")
    options = parser.parse_args()
    options.results.parent.mkdir(parents=True, exist_ok=True)
    byte_compile()
    results = read(options.results)
    for seed in options.seeds:
        case, description = job(seed)
        entry = results.setdefault(str(seed), {"job": description})
        entry |= run(case, options.tools, options.limit)
        options.results.write_text(json.dumps(results))
        print(f"{seed}: {description}", file=sys.stderr)
    rows = [row(seed, entry) for seed, entry in results.items()]
    print(markdown(rows))
    for name, ratios in {
        "After compilation": [r["Speed-up"] for r in rows],
        "First run, over R": [r["R script (s)"] / r["First run (s)"] for r in rows],
        "Second run, over R": [r["R script (s)"] / r["Second run (s)"] for r in rows],
    }.items():
        mean, slower = statistics.geometric_mean(ratios), sum(ratio < 1 for ratio in ratios)
        print(f"{name}: geometric mean {mean:.2f}, worst {min(ratios):.2f}, {slower} slower")
    if options.chart:
        draw(rows, options.chart)


if __name__ == "__main__":
    main()
