"""Time fusedlogit beside its peers, on the same data, grids and folds.

Each run is merged into the results file, and the tables for all that it holds are printed.
Real tables are read from the folder named by FUSEDLOGIT_DATA. `product` is no solver: it is one
full X'R product per λ and fold, which an optimality check in float64 cannot beat.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from bench import cases, peers, runner, tables
from bench.measure import RESULTS, byte_compile, figure, machine, read

PATH_ONLY = {"sparse"}  # its cross-validation takes the peers too long to be worth the wait


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    names, tasks = [*cases.CASES, *cases.TINY_CASES], ["path", "cv"]
    add = parser.add_argument
    add("--cases", nargs="+", choices=names, default=list(cases.CASES))
    add("--tools", nargs="+", choices=list(peers.TOOLS), default=list(peers.TOOLS))
    add("--tasks", nargs="+", choices=tasks, help="default: both, but only the path of `sparse`")
    add(
        "--limit",
        type=float,
        default=300,
        help="seconds allowed to a peer for a task (default 300); it is also stopped 45 s after "
        "three times the first call of the fastest other peer",
    )
    add(
        "--peers",
        type=Path,
        default=peers.DEFAULT_FOLDER,
        help="where to install them (default: FUSEDLOGIT_PEERS, or bench/.peers)",
    )
    add("--results", type=Path, default=RESULTS / "peers.json", help="the file to merge into")
    add("--tables", action="store_true", help="print the tables without running anything")
    return parser.parse_args()


def time_limit(tools: dict[str, Any], name: str, task: str, most: float) -> float | None:
    """How long a tool may take. A peer far behind another has nothing more to tell."""
    if name not in peers.PEERS:
        return None
    others = [tools.get(peer, {}).get(task, {}) for peer in peers.PEERS if peer != name]
    return min([most, *(45 + 3 * run["first_call"] for run in others if "first_call" in run)])


def run_case(name: str, commands: dict[str, list[str]], options: argparse.Namespace) -> None:
    case = cases.load(name)
    tasks = options.tasks or (["path"] if name in PATH_ONLY else ["path", "cv"])
    results = read(options.results)
    entry = results.setdefault(name, {"tools": {}})
    entry |= {"shape": case.X.shape, "loss": case.loss}
    with tempfile.TemporaryDirectory() as folder:
        case.write(Path(folder))
        entry["megabytes"] = sum(file.stat().st_size for file in Path(folder).iterdir()) / 1e6
        for tool, command in commands.items():
            for task in tasks if case.loss in peers.TOOLS[tool].losses else []:
                records = entry["tools"].setdefault(tool, {})
                limit = time_limit(entry["tools"], tool, task, options.limit)
                path = records.get("path", {}) if task == "cv" else {}
                # Ten folds and the full fit cost at least eight paths.
                if limit and ("over" in path or 8 * path.get("seconds", 0) > limit):
                    record = {"skipped": True}
                else:
                    record = runner.run(command, task, case, Path(folder), limit)
                records[task] = record | {"date": time.strftime("%F %R"), "machine": machine()}
                options.results.write_text(json.dumps(results))
                outcome = record.get("error") or figure(tables.seconds(record))
                print(f"{name}, {tool}, {task}: {outcome}", file=sys.stderr)


def main() -> None:
    options = parse()
    if not options.tables:
        options.results.parent.mkdir(parents=True, exist_ok=True)
        byte_compile()
        commands = {}
        for tool in options.tools:
            try:
                commands[tool] = peers.TOOLS[tool].command(options.peers)
            except peers.MissingPeer as reason:
                print(f"Skipping {tool}: {reason}", file=sys.stderr)
        for name in options.cases:
            try:
                run_case(name, commands, options)
            except cases.MissingData as reason:
                print(f"Skipping {name}: {reason}", file=sys.stderr)
    print(tables.render(read(options.results)))


if __name__ == "__main__":
    main()
