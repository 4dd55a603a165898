"""Features' physical positions, from a column of the file that holds their chains."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusedlogit._data.files.cells import tidy
from fusedlogit._data.files.formats import read_cells
from fusedlogit._data.files.layout import find_table
from fusedlogit._data.messages import suggestion
from fusedlogit._errors import InputError


def read_positions(
    path: str | Path, column: str, features: Collection[str], decimal: str | None
) -> dict[str, float]:
    """The position of each of `features`, which `read_labels` has found in this file."""
    file, sheet = str(path), find_table(read_cells(path))
    header, known = sheet.cells[0].strings(), set(features)
    if tidy(column) not in header:
        hint = suggestion(column, header)
        raise InputError(f"{file} has no column {column!r}, which --positions needs. {hint}")
    key = int(known.isdisjoint(sheet.column(0)))  # after row numbers, if any
    j = header.index(tidy(column))
    if j <= key + 1:
        raise InputError(
            f"{file} must have each feature's name, then its chain, and only then {column!r}. "
            "Move the column, or name another with --positions."
        )
    cells = sheet.cells[1:, j]
    values = cells.numbers(replace(sheet, cells=cells).with_decimal(decimal).decimal).tolist()
    rows = zip(sheet.lines[1:], sheet.column(key)[1:], cells.strings(), values, strict=True)
    positions: dict[str, float] = {}
    for line, name, cell, position in rows:
        if name not in known:
            continue
        if not np.isfinite(position):
            raise InputError(
                f"{file}, row {line}: the position of {name!r} is {cell!r}. Give it a number, or "
                "leave the feature out with --drop."
            )
        if positions.setdefault(name, position) != position:
            raise InputError(f"{file}, row {line}: {name!r} has two positions. Keep one.")
    return positions
