"""Where features lie: the file of their chains or groups, and its column of positions."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusedlogit._data.files.cells import tidy
from fusedlogit._data.files.columns import find_lookalikes
from fusedlogit._data.files.reading import read_feature_table
from fusedlogit._data.messages import listing, suggestion
from fusedlogit._errors import InputError


def read_labels(
    path: str | Path, features: Sequence[str], optional: Collection[str] = ()
) -> tuple[dict[str, str], tuple[str, ...]]:
    """Each feature's label, in the file's order, and notes. The file may lack a header."""
    file, known = str(path), set(features)
    sheet = read_feature_table(path, features)
    header, lines, notes = sheet.cells[0].strings(), sheet.lines, sheet.notes
    if len(header) < 2:
        raise InputError(f"{file} needs two columns: the feature's name, then its label.")
    if len(header) > 2:
        notes += (f"{file}: the labels are the second column, headed {header[1]!r}.",)
    labels: dict[str, str] = {}
    unknown = []
    for i, (name, label) in enumerate(zip(sheet.column(0), sheet.column(1), strict=True)):
        if name not in known:
            unknown += [name] if i else []  # the first row may be a header
        elif label in ("", "NA") and name not in optional:
            raise InputError(f"{file}, row {lines[i]}: {name!r} has no label. Give it one.")
        elif labels.setdefault(name, label) != label:
            raise InputError(
                f"{file}, row {lines[i]}: {name!r} has two labels, {labels[name]!r} and "
                f"{label!r}. Keep one or, for groups that overlap, use --sets with a GMT file."
            )
    if absent := [name for name in features if name not in labels and name not in optional]:
        others = f" It names {listing(unknown)}, which the data lacks." if unknown else ""
        raise InputError(
            f"{file} has no label for {listing(absent)}.{others} Its first column must name every "
            "feature, except those in --unpenalized or --drop."
        )
    if pair := find_lookalikes(labels.values()):
        raise InputError(
            f"{file} has labels that differ only in case, spaces or a full stop: {listing(pair)}. "
            "Spell them alike, or make them clearly different."
        )
    if unknown:
        notes += (f"{file}: {listing(unknown)} not among the features, so unused.",)
    return labels, notes


def read_positions(
    path: str | Path, column: str, features: Collection[str], decimal: str | None
) -> dict[str, float]:
    """The position of each of `features`, which `read_labels` has found in this file."""
    file, sheet = str(path), read_feature_table(path, features)
    header, known = sheet.cells[0].strings(), set(features)
    if tidy(column) not in header:
        hint = suggestion(column, header)
        raise InputError(f"{file} has no column {column!r}, which --positions needs. {hint}")
    if (j := header.index(tidy(column))) < 2:
        raise InputError(
            f"{file} must have each feature's name, then its chain, and only then {column!r}. "
            "Move the column, or name another with --positions."
        )
    cells = sheet.cells[1:, j]
    values = cells.numbers(replace(sheet, cells=cells).with_decimal(decimal).decimal).tolist()
    rows = zip(sheet.lines[1:], sheet.column(0)[1:], cells.strings(), values, strict=True)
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
