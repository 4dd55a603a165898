"""From a file to a sheet with samples in rows."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusedlogit._data.files import layout, omics, plink
from fusedlogit._data.files.formats import read_cells
from fusedlogit._data.files.matrices import MatrixSheet
from fusedlogit._data.files.sheet import Person, Sheet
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
    people: Sequence[Person] = (),
    phenotypes: Collection[str] | None = None,
) -> Sheet:
    """Read a table. The columns in `keep` are data, whatever they look like.

    `people` are those of the PLINK data that this file describes, and `phenotypes` the columns
    that may be cases and controls in PLINK's coding.
    """
    raw = read_cells(path, worksheet)
    sheet = raw if raw.names else omics.read_framed(raw, id_column)
    present, is_download = raw.cells[:3].strings() if sheet else [], True
    if sheet is None:
        header = raw.lines[0] == 0 or header  # a typed table's names are in no row
        table = (
            omics.read_clinical(raw)
            or plink.read_table(raw, header, id_column, people)
            or layout.with_header(layout.find_table(raw, header is not False), header)
        )
        if not features_in_rows:
            table = plink.name_people(table, id_column, people)
        present, id_column = table.names, id_column or table.row_names_from
        if features_in_rows is not False:
            sheet = omics.turn_known(table, raw, id_column, () if features_in_rows else keep, drop)
        is_download = sheet is not None
        if sheet is None and features_in_rows:
            sheet = layout.transpose(table, id_column, drop)
        sheet = sheet or layout.name_rows(table, id_column, keep)
    if (about := sheet.about) is not None and id_column in about.positions:
        names = {"row_names": about.column(about.positions[id_column]), "row_names_from": id_column}
        about = replace(about.without([id_column]), **names)
        sheet = replace(sheet, people=None, **names)
    if is_download:  # a gene that is dropped takes its repeats along
        present, sheet = [*present, *sheet.names], omics.made_unique(sheet.without(drop))
    known = (present, sheet.names, sheet.identifiers, about.names if about else ())
    absent = tuple(set(drop).difference(*known))
    sheet = replace(sheet.without(drop), about=about and about.without(drop), not_dropped=absent)
    layout.check_distinct(sheet.names, sheet.file, "feature" if sheet.transposed else "column")
    if isinstance(sheet, MatrixSheet):
        return sheet
    is_used = zip(sheet.names, np.ravel(sheet.cells.filled().any(axis=0)), strict=True)
    if empty := [name for name, used in is_used if not used and name not in keep]:
        why = "no values, or only errors" if "workbook" in sheet.format else "no values"
        sheet = sheet.without(empty).noting(f"skipped {listing(empty)}, with {why}.")
    return plink.with_missing_codes(sheet.with_decimal(decimal), phenotypes, keep)
