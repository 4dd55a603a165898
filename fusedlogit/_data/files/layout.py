"""Finding the table in a file: its header, its row names, and which way it runs."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusedlogit._data.files.cells import Cells
from fusedlogit._data.files.columns import looks_like_names
from fusedlogit._data.files.formats import read_cells
from fusedlogit._data.files.numbers import find_decimal
from fusedlogit._data.files.sheet import Sheet, take_columns, tidy
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError

# What pandas and readr call a column that had no name when they read it.
_UNNAMED = re.compile(r"|Unnamed: 0(\.\d+)*|\.\.\.1")
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+")
_RULE = re.compile(r"[-=_*+ ]{3,}|```\w*")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|mean|average|median", re.IGNORECASE)


def read_sheet(
    path: str | Path,
    *,
    worksheet: str | None = None,
    decimal: str | None = None,
    features_in_rows: bool = False,
    id_column: str | None = None,
    drop: Collection[str] = (),
    keep: Collection[str] = (),
) -> Sheet:
    """Read a table.

    Row names come from `id_column`, else from an unnamed first column, else from a first column
    of distinct text, unless `keep` says that it is data.
    """
    file, cells = str(path), read_cells(path, worksheet, decimal)
    text, lines, notes = find_table(cells, file)
    if len(text) < 2:
        raise InputError(f"{file} has a header but no rows below it.")
    header, body = [tidy(cell) for cell in text[0].tolist()], text[1:]
    sheet = Sheet(
        file, cells.format, header, body, lines[1:], ".", categories=cells.categories, notes=notes
    )
    _check_header(sheet, int(lines[0]))
    _check_last_row(sheet)
    if features_in_rows:
        sheet = _transpose(sheet, id_column, drop)
    else:
        sheet = _name_rows(sheet, id_column, keep)
        for name in drop:
            if name not in header:
                sheet.find(name, "--drop")
        sheet = sheet.without(drop)
        _check_distinct(sheet.names, file, "column")
    is_empty = ~(sheet.text != "").any(axis=0)
    if empty := [sheet.names[j] for j in np.flatnonzero(is_empty) if sheet.names[j] not in keep]:
        sheet = sheet.without(empty).noting(f"{file}: skipped {listing(empty)}, with no values.")
    decimal = cells.decimal or decimal or find_decimal(sheet.text, cells.delimiter, file)
    kind = sheet.format + (", decimal commas" if decimal == "," else "")
    return replace(sheet, decimal=decimal, format=kind)


def find_table(cells: Cells, file: str) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """The cells from the header down without empty rows and columns, their lines, and notes."""
    filled = cells.text != ""
    counts = filled.sum(axis=1)
    rows = np.array([i for i in np.flatnonzero(counts) if not _is_rule(cells.text[i])], dtype=int)
    if not len(rows):
        raise InputError(f"{file} is empty.")
    first = _header_row(filled[rows])
    notes = cells.notes
    if first:
        title = listing((cells.text[i][filled[i]][0] for i in rows[:first]), limit=2)
        notes += (f"{file}: skipped {title}, above the header in row {cells.lines[rows[first]]}.",)
    rows = rows[first:]
    columns = np.flatnonzero(filled[rows].any(axis=0))
    adjacent = rows[-1] - rows[0] == len(rows) - 1
    text = take_columns(
        cells.text[rows[0] : rows[-1] + 1] if adjacent else cells.text[rows], columns
    )
    # R's write.table leaves the row names' cell out of the header altogether.
    if (
        len(rows) > 1
        and cells.lengths[rows[0]] == columns[-1]
        and filled[rows[1:], columns[-1]].all()
        and len(set(text[1:, 0].tolist())) == len(rows) - 1
    ):
        text[0] = ["", *text[0, :-1].tolist()]
    return text, cells.lines[rows], notes


def _is_rule(row: np.ndarray) -> bool:
    return all(not cell or _RULE.fullmatch(cell) for cell in row)


def _header_row(filled: np.ndarray) -> int:
    """The first row that spans the table; titles and `key, value` lines above it do not."""
    lower_half = filled[len(filled) // 2 :]
    used = np.flatnonzero(lower_half.mean(axis=0) >= 0.5)
    if not len(used):
        return 0
    counts, width = filled[:, used].sum(axis=1), len(used)
    spans = (counts >= width - 1) & filled[:, used[-1]]
    most = counts > max(2, width / 2)
    # A header of R's write.table is one cell short. Below a title it is the last such row.
    short = (counts == width - 1) & (counts > 1) & (np.arange(len(filled)) == 0)
    return int(np.argmax(spans | most | (short & np.roll(spans, -1))))


def _check_header(sheet: Sheet, line: int) -> None:
    for j, name in enumerate(sheet.names):
        if not name and j:
            i = int(np.argmax(sheet.text[:, j] != ""))
            raise InputError(
                f"{sheet.file}, row {sheet.lines[i]}: {sheet.text[i, j]!r} is in a column that has "
                f"no name in the header (row {line}), after {sheet.names[j - 1]!r}. Name that "
                "column or delete it; if a cell holds the delimiter, put it in quotation marks."
            )


def _check_last_row(sheet: Sheet) -> None:
    for j, cell in enumerate(sheet.text[-1, :3].tolist()):
        if (
            _SUMMARY.fullmatch(cell)
            and len(sheet.text) > 2
            and (sheet.text[:, j] == cell).sum() == 1
        ):
            raise InputError(
                f"{sheet.file}, row {sheet.lines[-1]}: {cell!r} looks like a summary of the rows "
                "above. Delete that row or, if it is data, rename it."
            )


def _check_distinct(names: list[str], file: str, kind: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{file} has duplicate {kind} names: {listing(repeated)}. "
            f"Give each {kind} a name of its own, or leave them out with --drop."
        )


def _name_rows(sheet: Sheet, id_column: str | None, keep: Collection[str]) -> Sheet:
    unnamed = [name for name in sheet.names if _UNNAMED.fullmatch(name)]
    if unnamed and not sheet.names[0] and all(map(_FRACTION.fullmatch, sheet.text[:, 0])):
        raise InputError(f"{sheet.file}: the first column holds numbers but has no name. Name it.")
    named = next((name for name in sheet.names if name not in unnamed), None)
    if id_column is None and named is not None and named not in keep:
        cells = sheet.text[:, sheet.positions[named]].tolist()
        if looks_like_names(cells) and named not in sheet.categories:
            id_column = named
    if id_column is None and not unnamed:
        return sheet
    source = unnamed[-1] if id_column is None else id_column
    row_names = [tidy(cell) for cell in sheet.text[:, sheet.find(source, "--id")].tolist()]
    which = f"the column {source!r}" if source else "the unnamed first column"
    sheet = replace(sheet.without([source, *unnamed]), row_names=row_names, row_names_from=source)
    return sheet.noting(f"{sheet.file}: {which} gives the rows' names and is not a feature.")


def _transpose(sheet: Sheet, id_column: str | None, drop: Collection[str]) -> Sheet:
    """Turn a features-by-samples sheet. `drop` may name its features or its columns."""
    numbered = bool(_UNNAMED.fullmatch(sheet.names[0])) and len(sheet.names) > 2
    second_has_names = numbered and looks_like_names(sheet.text[:, 1].tolist())
    key = sheet.find(id_column, "--id") if id_column else int(second_has_names)
    features = [tidy(cell) for cell in sheet.text[:, key].tolist()]
    if "" in features:
        raise InputError(
            f"{sheet.file}, row {sheet.lines[features.index('')]}: the feature has no name. "
            "Name it or delete the row."
        )
    samples = sheet.without([sheet.names[key], *sheet.names[:numbered], *drop])
    _check_distinct(samples.names, sheet.file, "sample")
    if not samples.names:
        raise InputError(f"{sheet.file} has feature names but no columns of samples.")
    turned = replace(
        samples,
        names=features,
        text=samples.text.T,
        row_names=samples.names,
        transposed=True,
        categories={},
    )
    for name in drop:
        if name not in sheet.positions:
            turned.find(name, "--drop")
    turned = turned.without(drop)
    _check_distinct(turned.names, sheet.file, "feature")
    return turned
