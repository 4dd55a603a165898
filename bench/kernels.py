"""Compile every loss and kind of penalty for an H100, on a machine without one.

For cross-validation's round and for `vmap(solve_path)`, this prints the kernels that one step of
the solver launches, and the most trips of any loop whose length is fixed. It fails if such a loop
has a trip for each row, feature or lane, or a lasso step has over 25 kernels.

`make kernels` installs what it needs: Python 3.12 or later, and 1 GB of JAX's CUDA plugin.
"""

import argparse
import os
import re
import sys
from typing import NamedTuple
from unittest import mock

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0"

import jax
import numpy as np
from jax.experimental import topologies

import fusedlogit as fl
from bench import models
from bench.measure import markdown
from fusedlogit._engine import lanes, walker
from fusedlogit._solvers.proximal_gradient import InBursts
from fusedlogit._xla import devices

# Each exceeds the longest loop that is allowed: a bisection over the 32 bits of a number.
ROWS, FEATURES, FOLDS, POINTS = 300, 500, 40, 50
_MOST_TRIPS, _MOST_KERNELS = 32, 25
_H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "thread_dim_limit_x": 1024,
    "thread_dim_limit_y": 1024,
    "thread_dim_limit_z": 64,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 3350 * 10**9,
    "cuda_compute_capability": "{ major: 9 feature_extension: ACCELERATED_FEATURES }",
    **dict.fromkeys(
        ("driver_version", "runtime_version", "compile_time_toolkit_version"), '"13.0.0"'
    ),
}


class Loop(NamedTuple):
    trips: int | None  # None if the data decide
    kernels: int  # in one trip, counting those of each inner loop once
    has_product: bool
    inner: list["Loop"]

    def all(self) -> list["Loop"]:
        return [self, *(loop for each in self.inner for loop in each.all())]


def compiled_loops(function, *arguments) -> Loop:
    fields = " ".join(f"{name}: {value}" for name, value in _H100.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" dnn_version_info {{ major: 9 }}'
    (device,) = topologies.get_topology_desc(
        "", "cuda", target_config=target, topology="1x1x1"
    ).devices
    place = jax.sharding.SingleDeviceSharding(device)
    types = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(np.shape(x), jax.typeof(x).dtype, sharding=place), arguments
    )
    text = jax.jit(function).lower(*types).compile().as_text()
    bodies = {m[2]: m for m in re.finditer(r"^(ENTRY )?%([\w.\-]+) .*?^}", text, re.S | re.M)}

    def read(name: str, trips: int | None) -> Loop:
        kernels, has_product, inner = 0, False, []
        for line in bodies[name][0].splitlines():
            if body := re.search(r" while\(.*body=%([\w.\-]+)", line):
                count = re.search(r'known_trip_count":\{"n":"(\d+)', line)
                inner.append(read(body[1], count and int(count[1])))
            elif called := re.search(r" (?:conditional|call)\(.*?\)(.*?)(?:metadata|$)", line):
                inner += [
                    read(part, 1)
                    for part in re.findall(r"%([\w.\-]+)", called[1])
                    if part in bodies
                ]
            elif re.search(r" (fusion|custom-call|copy|sort)\(", line):
                kernels, has_product = kernels + 1, has_product or "dot_general" in line
        return Loop(trips, kernels + sum(loop.kernels for loop in inner), has_product, inner)

    return read(next(name for name, body in bodies.items() if body[1]), 1)


def step_kernels(program: Loop) -> int:
    """Of the loop that does the work: a burst of FISTA, or else the deepest with products."""
    bursts = [
        loop for loop in program.all() if loop.trips == InBursts._at_once and loop.has_product
    ]
    iterative = [loop for loop in program.all() if loop.trips is None and loop.has_product]
    return max(loop.kernels for loop in bursts) if bursts else iterative[-1].kernels


class _Captured(Exception):
    pass


def first_round(X, y, penalty, loss) -> tuple:
    """The arguments of the last stage's first round of cross-validation, as on an accelerator."""
    run = lanes.compiled_round

    def capture(plan, data, *rest):
        if type(data.loss.unpack()) is type(loss):
            raise _Captured(plan, data, *rest)
        return run(plan, data, *rest)

    with (
        mock.patch.object(devices, "is_accelerator", return_value=True),
        mock.patch.object(walker, "compiled_round", mock.Mock(side_effect=capture)),
    ):
        try:
            fl.cross_validate(X, y, penalty, loss=loss, folds=FOLDS - 1, standardize=False)
        except _Captured as captured:
            return captured.args
    raise RuntimeError("No round was solved.")


def measure(loss_name: str, penalty_name: str) -> dict:
    X, loss = models.features(ROWS, FEATURES, np.float32), models.LOSSES[loss_name]
    y, grid = models.response(loss_name, X), fl.Grid(np.geomspace(0.5, 0.1, POINTS))
    penalty = models.penalties(grid, FEATURES)[penalty_name]
    paths = jax.vmap(lambda X, w: fl.solve_path(X, y, penalty, loss=loss, weights=w), (None, 0))
    programs = {
        "cross_validate": compiled_loops(lanes.solve_round, *first_round(X, y, penalty, loss)),
        "solve_path": compiled_loops(paths, X, np.ones((FOLDS, ROWS), np.float32)),
    }
    row = {"Loss": loss_name, "Penalty": penalty_name}
    row |= {name: step_kernels(program) for name, program in programs.items()}
    trips = [loop.trips or 0 for program in programs.values() for loop in program.all()]
    print(row, file=sys.stderr)
    return row | {"Longest fixed loop": max(trips)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.kernels", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help="only the rows with one of these losses or penalties"
    )
    names = set(parser.parse_args().names)
    rows = [measure(*pair) for pair in models.PAIRS if not names or names & set(pair)]
    print(markdown(rows))
    for row in rows:
        is_plain = row["Penalty"] == "lasso" and row["Loss"] in ("logistic", "gaussian")
        most = max(row["cross_validate"], row["solve_path"]) if is_plain else 0
        if row["Longest fixed loop"] > _MOST_TRIPS or most > _MOST_KERNELS:
            sys.exit(f"Too many kernels or trips: {row}")


if __name__ == "__main__":
    main()
