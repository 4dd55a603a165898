"""Features' physical positions, from a column of the file that holds their chains."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from fusedlogit._data.files.formats import read_cells
from fusedlogit._data.files.layout import find_table
from fusedlogit._data.files.numbers import find_decimal, parse_cell
from fusedlogit._data.files.sheet import tidy
from fusedlogit._data.messages import suggestion
from fusedlogit._errors import InputError


def read_positions(
    path: str | Path, column: str, features: Collection[str], decimal: str | None
) -> dict[str, float]:
    """The position of each of `features`, which `read_labels` has found in this file."""
    file, cells = str(path), read_cells(path, decimal=decimal)
    text, lines, _ = find_table(cells, file)
    header, known = [tidy(cell) for cell in text[0].tolist()], set(features)
    if tidy(column) not in header:
        hint = suggestion(column, header)
        raise InputError(f"{file} has no column {column!r}, which --positions needs. {hint}")
    key = int(known.isdisjoint(map(tidy, text[:, 0].tolist())))  # after row numbers, if any
    j = header.index(tidy(column))
    if j <= key + 1:
        raise InputError(
            f"{file} must have each feature's name, then its chain, and only then {column!r}. "
            "Move the column, or name another with --positions."
        )
    decimal = cells.decimal or decimal or find_decimal(text[1:, j : j + 1], cells.delimiter, file)
    positions: dict[str, float] = {}
    for line, name, cell in zip(lines[1:], map(tidy, text[1:, key]), text[1:, j], strict=True):
        if name not in known:
            continue
        if not np.isfinite(position := parse_cell(cell, decimal)):
            raise InputError(
                f"{file}, row {line}: the position of {name!r} is {cell!r}. Give it a number, or "
                "leave the feature out with --drop."
            )
        if positions.setdefault(name, position) != position:
            raise InputError(f"{file}, row {line}: {name!r} has two positions. Keep one.")
    return positions
