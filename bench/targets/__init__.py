"""One script per measured target, each run as `python -m bench.targets.NAME [--tiny]`."""

import argparse
import json
import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from bench.cases import MissingData
from bench.measure import RESULTS, markdown
from bench.peers import MissingPeer

Rows = list[dict[str, Any]]


def main(measure: Callable[[bool], Rows]) -> None:
    """Print the table that `measure(tiny)` returns, and keep it in bench/results."""
    script = sys.modules["__main__"]
    parser = argparse.ArgumentParser(description=script.__doc__)
    parser.add_argument("--tiny", action="store_true", help="only check that the script works")
    tiny = parser.parse_args().tiny
    try:
        rows = measure(tiny)
    except (MissingData, MissingPeer) as reason:
        sys.exit(str(reason))
    print(markdown(rows))
    if not tiny:
        name = script.__spec__.name.split(".")[2]  # bench.targets.NAME, a module or a package
        RESULTS.mkdir(exist_ok=True)
        (RESULTS / f"{name}.json").write_text(json.dumps(rows))


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a process of its own, so that the memory it reports is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
