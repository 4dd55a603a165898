"""Workbooks and Parquet, whose cells have types."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from fusedlogit._data.files.cells import Cells, level_text, tidy
from fusedlogit._data.files.sheet import Sheet, check_size
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError


def read_workbook(content: bytes, file: str, worksheet: str | None) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if worksheet is not None and worksheet not in book.sheet_names:
            known = listing(book.sheet_names)
            raise InputError(f"{file} has no sheet {worksheet!r}. It has {known}.")
        shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        names = [worksheet] if worksheet else shown
        pages = (book.get_sheet_by_name(name, load_merged_cells=False) for name in names)
        if (page := next((p for p in pages if p.height > 1 and p.width > 1), None)) is None:
            raise InputError(f"{file} holds no table: no visible sheet has a header and a row.")
        values = np.array(page.to_python(), object)
    except CalamineError as error:
        raise InputError(
            f"{file} cannot be read as a workbook ({error}). Save it again as xlsx or CSV, "
            "without a password; if it is a zip archive, unpack it."
        ) from error
    is_number = np.vectorize(lambda cell: type(cell) in (int, float))(values)
    cells = Cells.of(values, np.where(is_number, values, np.nan).astype(float))
    top, left = page.start or (0, 0)
    sheet = Sheet(file, f"workbook, sheet {page.name!r}", cells, np.arange(len(values)) + top + 1)
    if worksheet is None and (others := [name for name in book.sheet_names if name != page.name]):
        sheet = sheet.noting(f"read the sheet {page.name!r}, not {listing(others)} (see --sheet).")
    # calamine gives an error, such as #N/A, as an empty cell.
    for kind, axis, first in (("row", 1, top + 1), ("column", 0, left + 1)):
        if len(blank := np.flatnonzero(~cells.filled().any(axis)) + first):
            sheet = sheet.noting(f"skipped {kind} {listing(blank)}: empty, or only errors (#N/A).")
    return sheet


def read_parquet(content: bytes, file: str) -> Sheet:
    import pyarrow.parquet as pq

    try:
        source = pq.ParquetFile(io.BytesIO(content))
        check_size(file, cells=source.metadata.num_rows * source.metadata.num_columns)
        table = source.read()
        frame = table.to_pandas()
        noted = (table.schema.pandas_metadata or {}).get("columns", ())
        # Parquet keeps the levels of text. Of other categories, pandas only notes what they were.
        plain = {str(name): name for name, t in frame.dtypes.items() if t.name != "category"}
        lost = [c for c in noted if c["pandas_type"] == "categorical" and c["field_name"] in plain]
        for name in (column["field_name"] for column in lost):
            values = table[name].to_pandas(integer_object_nulls=True)
            frame[plain[name]] = pd.Categorical(values)
    except (pa.ArrowException, OSError, KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{file} is a damaged Parquet file ({error}). Write it again.") from error
    sheet = from_frame(frame, file, "Parquet")
    if ordered := [column["field_name"] for column in lost if column["metadata"]["ordered"]]:
        sheet = sheet.noting(
            f"Parquet stores the order of levels only for text, so {listing(ordered)} has none."
        )
    return sheet


def from_frame(frame: pd.DataFrame, file: str, kind: str) -> Sheet:
    """With the header as row 0, and an index of names as the first column."""
    frame, index_names = _with_index_as_columns(frame)
    categories = {tidy(str(name)): t for name, t in frame.dtypes.items() if t.name == "category"}
    for j in np.flatnonzero([t.name == "category" for t in frame.dtypes]).tolist():
        frame.isetitem(j, frame.iloc[:, j].astype(object).map(level_text, na_action="ignore").array)
    values = np.full((len(frame) + 1, frame.shape[1]), "", object)
    numbers, kinds = np.full(values.shape, np.nan), np.array([t.kind for t in frame.dtypes], str)
    is_number = np.isin(kinds, ["i", "u", "f"])
    numbers[1:, is_number] = frame.iloc[:, is_number].to_numpy(float, na_value=np.nan)
    # A float would round a long identifier, so a column of such integers is kept as text.
    is_number &= (kinds == "f") | ~(abs(numbers) >= 2**53).any(axis=0)
    others, numbers[:, ~is_number] = frame.iloc[:, ~is_number].astype(object), np.nan
    values[0] = frame.columns.to_flat_index()
    values[1:, ~is_number] = others.where(others.notna(), "")
    cells = Cells.of(values, numbers)
    sheet = Sheet(file, kind, cells, np.arange(len(values)), categories=categories)
    if index_names:
        sheet = replace(sheet, row_names_from=index_names[0], identifiers=index_names)
    for name, dtype in categories.items():
        if words := sheet.missing.intersection(dtype.categories) - {""}:
            sheet = sheet.noting(f"in {name!r}, the level {listing(words)} counts as missing.")
    return sheet


def _with_index_as_columns(frame: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Also the names of the new columns, if the index has any. The first names the rows."""
    frame, index = frame.copy(deep=False), frame.index
    names = [name for name in index.names if name is not None]
    if not names:
        if not isinstance(index, pd.RangeIndex):
            frame.insert(0, "", index.to_flat_index(), allow_duplicates=True)
        return frame, ()
    columns = {tidy(str(name)): index.get_level_values(name) for name in names}
    if index.nlevels > 1:
        joined = pd.Index(["_".join(map(str, key)) for key in index])
        columns = {"_".join(map(str, index.names)): joined} | columns
    for name, values in reversed(columns.items()):
        if name not in frame:  # as it is after set_index(drop=False)
            frame.insert(0, name, values)
    return frame, tuple(columns)
