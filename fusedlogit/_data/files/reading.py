"""From a file to a sheet with samples in rows."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusedlogit._data.files import layout, omics
from fusedlogit._data.files.formats import read_cells
from fusedlogit._data.files.matrices import MatrixSheet
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._data.messages import listing


def read_sheet(
    path: str | Path,
    *,
    worksheet: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    features_in_rows: bool | None = None,
    id_column: str | None = None,
    drop: Collection[str] = (),
    keep: Collection[str] = (),
) -> Sheet:
    """Read a table. The columns in `keep` are data, whatever they look like."""
    raw = read_cells(path, worksheet)
    sheet = raw if raw.names else omics.read_framed(raw, id_column)
    if sheet is not None:
        present = raw.cells[:3].strings()
    else:
        has_names = raw.lines[0] == 0  # a typed table's names are in no row
        table = omics.as_clinical(layout.with_header(layout.find_table(raw), has_names or header))
        present, id_column = table.names, id_column or table.row_names_from
        if features_in_rows is not False:
            sheet = omics.turn_known(table, id_column, () if features_in_rows else keep, drop)
        if sheet is None and features_in_rows:
            sheet = layout.transpose(table, id_column, drop)
        sheet = sheet or layout.name_rows(table, id_column, keep)
    about = sheet.about
    for name in set(drop).difference(present, about.names if about else ()):
        sheet.find(name, "--drop")
    sheet = replace(sheet.without(drop), about=about and about.without(drop))
    layout.check_distinct(sheet.names, sheet.file, "feature" if sheet.transposed else "column")
    if isinstance(sheet, MatrixSheet):
        return sheet
    is_used = zip(sheet.names, np.ravel(sheet.cells.filled().any(axis=0)), strict=True)
    if empty := [name for name, used in is_used if not used and name not in keep]:
        why = "no values, or only errors" if "workbook" in sheet.format else "no values"
        sheet = sheet.without(empty).noting(f"skipped {listing(empty)}, with {why}.")
    return sheet.with_decimal(decimal)
