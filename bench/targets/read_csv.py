"""The command line's reader on a 500 × 20,000 CSV, against pandas alone.

Target: no longer.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bench.measure import timed
from bench.targets import Rows, main
from fusedlogit._data.files import read_sheet, to_frame


def compare(file: Path, n: int, p: int, digits: int) -> dict:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    header = ",".join(["status", *(f"gene{j}" for j in range(p))])
    values = np.column_stack([rng.integers(2, size=n), X])
    np.savetxt(file, values, f"%.{digits}g", ",", header=header, comments="")
    times = []
    for _ in range(3):  # in turns, so that noise hits both alike
        theirs, expected = timed(lambda: pd.read_csv(file), compiles=False)
        ours, table = timed(lambda: to_frame(read_sheet(file)), compiles=False)
        times.append((theirs, ours))
    theirs, ours = np.median(times, axis=0)
    np.testing.assert_allclose(table.to_numpy(float), expected.to_numpy(float), atol=1e-12)
    row = {"Digits": digits, "MB": file.stat().st_size / 1e6, "pandas (s)": theirs}
    return row | {"fusedlogit (s)": ours, "Ratio": ours / theirs}


def measure(tiny: bool) -> Rows:
    shape = (20, 50) if tiny else (500, 20_000)
    with tempfile.TemporaryDirectory() as folder:
        return [compare(Path(folder) / "table.csv", *shape, digits) for digits in (5, 15)]


if __name__ == "__main__":
    main(measure)
