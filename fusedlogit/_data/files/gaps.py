"""Columns with missing values, for a job that fills them in or drops their rows."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from fusedlogit._data.files.columns import _MISSING, to_frame
from fusedlogit._data.files.numbers import parse_plain
from fusedlogit._data.files.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd


def find_gaps(sheet: Sheet, names: Sequence[str]) -> dict[str, Bool[np.ndarray, " n"]]:
    """The missing cells of those named columns that have any."""
    gaps = {}
    for name in names:
        cells = sheet.text[:, sheet.find(name, "the model")].tolist()
        if not _MISSING.isdisjoint(cells):
            gaps[name] = np.array([cell in _MISSING for cell in cells])
    return gaps


def to_frame_with_gaps(
    sheet: Sheet, names: Sequence[str], *, factors: Collection[str], optional: Collection[str]
) -> "pd.DataFrame":
    """As `to_frame`, with NaN for missing values in the `optional` columns.

    The cells that are present decide a column's type, and get the same checks.
    """
    import pandas as pd

    gaps = find_gaps(sheet, [name for name in names if name in optional])
    whole = to_frame(sheet, [name for name in names if name not in gaps], factors=factors)
    if not gaps:
        return whole
    holed = {name: _column(sheet, name, ~gap, factors) for name, gap in gaps.items()}
    order = sorted(set(names), key=sheet.positions.__getitem__)
    return pd.concat([whole, pd.DataFrame(holed)], axis=1).reindex(columns=order)


def _column(
    sheet: Sheet, name: str, present: Bool[np.ndarray, " n"], factors: Collection[str]
) -> "np.ndarray | pd.Series":
    j, rows = sheet.positions[name], np.flatnonzero(present)
    numbers, is_declared = (
        np.full(len(present), np.nan),
        name in factors or name in sheet.categories,
    )
    if not len(rows):
        return numbers
    if not is_declared and (plain := parse_plain(sheet.text[rows, j], sheet.decimal)) is not None:
        numbers[rows] = plain
        return numbers
    part = replace(
        sheet,
        names=[name],
        text=sheet.text[rows, j : j + 1],
        lines=sheet.lines[[j] if sheet.transposed else rows],
        row_names=sheet.row_names and [sheet.row_names[i] for i in rows],
    )
    column = to_frame(part, factors=factors).iloc[:, 0]
    # True and False count as numbers, with gaps as without.
    column = column.astype(float) if column.dtype == bool else column
    return column.set_axis(rows).reindex(range(len(present)))
