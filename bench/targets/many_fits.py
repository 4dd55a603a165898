"""300 lasso fits in one process, each on a new size from 50 × 10 to 500 × 2000.

Target: memory and the number of compiled programs level off.
"""

import time

import jax
import numpy as np

import fusedlogit as fl
from bench import cases
from bench.measure import memory
from bench.targets import Rows, main


def measure(tiny: bool) -> Rows:
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    rng, rows = np.random.default_rng(0), []
    block, n_blocks, most = (2, 2, (60, 14)) if tiny else (50, 6, (500, 2000))
    for done in range(block, block * n_blocks + 1, block):
        seconds = 0.0
        for n, p in rng.integers((50, 10), most, (block, 2)):
            case = cases.simulated(n, p, 0.0, 0.3)
            start = time.perf_counter()
            fl.fit(case.X, case.y, fl.L1(case.lambdas[-1]))
            seconds += time.perf_counter() - start
        rows.append(
            {
                "Fits": done,
                "Compiled programs": events.count("/jax/core/compile/backend_compile_duration"),
                "Resident MB": memory("VmRSS"),
                f"Seconds for the last {block}": seconds,
            }
        )
    return rows


if __name__ == "__main__":
    main(measure)
