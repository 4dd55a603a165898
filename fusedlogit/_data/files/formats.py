"""Telling a file's format from its content, and reading workbooks and Parquet."""

import gzip
import io
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusedlogit._data.files.cells import TEXT, Cells, check_size, stack
from fusedlogit._data.files.delimited import read_delimited
from fusedlogit._data.files.numbers import NUMBER, find_decimal
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError

_GZIP, _PARQUET, _ZIP, _XLS = b"\x1f\x8b", b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_cells(path: str | Path, worksheet: str | None = None, decimal: str | None = None) -> Cells:
    """Read any supported file. Its name is not trusted: a `.xls` file often holds plain text."""
    file = str(path)
    content = _content(file)
    if content.startswith((_ZIP, _XLS)):
        return _read_workbook(content, file, worksheet, decimal)
    if worksheet is not None:
        raise InputError(f"{file} is not a workbook, so it has no sheets. Leave out --sheet.")
    if content.startswith(_PARQUET) and b"\0" in content:
        return _read_parquet(content, file, decimal)
    return read_delimited(content, file)


def _content(file: str) -> bytes:
    try:
        check_size(file, characters=Path(file).stat().st_size)
        content = Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    if not content.startswith(_GZIP):
        return content
    unpacked = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            while block := stream.read(2**24):
                unpacked.write(block)
                check_size(file, characters=unpacked.tell())
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{file} is a damaged gzip file ({error}). Copy it again.") from error
    return unpacked.getvalue()


def _read_workbook(content: bytes, file: str, worksheet: str | None, decimal: str | None) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if worksheet is not None and worksheet not in names:
            raise InputError(f"{file} has no sheet {worksheet!r}. It has {listing(names)}.")
        sheets = (book.get_sheet_by_name(name) for name in ([worksheet] if worksheet else names))
        sheet = next((s for s in sheets if s.height > 1 and s.width > 1), None)
        if sheet is None:
            raise InputError(f"{file} holds no table: it needs a header and a row below it.")
        rows = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(
            f"{file} cannot be read as a workbook ({error}). Save it again as xlsx or CSV, "
            "without a password; if it is a zip archive, unpack it."
        ) from error
    notes = ()
    if worksheet is None and (others := [name for name in names if name != sheet.name]):
        notes = (f"{file}: read the sheet {sheet.name!r}, not {listing(others)} (see --sheet).",)
    cells = _from_typed(rows, file, decimal)
    return replace(cells, format=f"workbook, sheet {sheet.name!r}", notes=notes + cells.notes)


def _read_parquet(content: bytes, file: str, decimal: str | None) -> Cells:
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        source = pq.ParquetFile(io.BytesIO(content))
        check_size(file, cells=source.metadata.num_rows * source.metadata.num_columns)
        frame = source.read().to_pandas()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{file} is a damaged Parquet file ({error}). Write it again.") from error
    categories = {
        str(name): dtype
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }
    header = [str(name) for name in frame.columns]
    rows = frame.to_numpy(dtype=object, na_value="")
    if not isinstance(frame.index, pd.RangeIndex):
        header = ["", *header]
        rows = np.column_stack([frame.index.map(str), rows])
    cells = _from_typed([header, *rows], file, decimal)
    return replace(cells, format="Parquet", lines=cells.lines - 1, categories=categories)


def _from_typed(rows: Sequence[Sequence[object]], file: str, decimal: str | None) -> Cells:
    """Typed cells as text with decimal points. Numbers stored as text may have decimal commas."""
    texts = dict.fromkeys(cell for row in rows for cell in row if isinstance(cell, str))
    stripped = np.array([cell.strip() for cell in texts], dtype=TEXT)
    retyped = {}
    if (decimal or find_decimal(stripped[:, None], None, file)) == ",":
        numbers = (cell for cell in texts if NUMBER[","].fullmatch(cell.strip()))
        retyped = {c: c.replace(".", "").replace(",", ".") for c in numbers if {*c} & {*".,"}}

    def spelled(cell: object) -> str:
        if isinstance(cell, float):
            return str(cell).removesuffix(".0")
        return retyped.get(cell, cell) if isinstance(cell, str) else str(cell)

    text, lengths = stack(([spelled(cell) for cell in row] for row in rows), len(rows), file)
    notes = (f"{file}: read the text {listing(retyped, 2)} as numbers.",) if retyped else ()
    return Cells(text, lengths, np.arange(1, len(text) + 1), "", ".", notes=notes)
