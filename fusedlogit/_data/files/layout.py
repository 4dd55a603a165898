"""Finding the table in a file: its header, its row names, and which way it runs."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from jaxtyping import Bool

from fusedlogit._data.files.columns import looks_like_names
from fusedlogit._data.files.numbers import is_number
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError

# What pandas and readr call a column that had no name when they read it.
_UNNAMED = re.compile(r"|Unnamed: 0(\.\d+)*|\.\.\.1")
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+")
_RULE = re.compile(r"|[-=_*+ ]{3,}|```\w*")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|mean|average|median", re.IGNORECASE)


def find_table(sheet: Sheet, has_header: bool = True) -> Sheet:
    """The cells from the header down, without empty rows and columns."""
    cells, filled = sheet.cells, sheet.cells.filled()
    starts = cells[np.arange(len(filled)), filled.argmax(axis=1)].strings()
    rows = np.flatnonzero(
        [
            not (_RULE.fullmatch(start) and all(map(_RULE.fullmatch, cells[i].strings())))
            for i, start in enumerate(starts)
        ]
    )
    if not len(rows):
        raise InputError(f"{sheet.file} is empty.")
    first = _header_row(filled[rows])
    # Comments may be as wide as the table. But so is a header that starts with "#", above data.
    below = next((k for k in range(first, len(rows)) if starts[rows[k]][0] not in "#!"), first)
    if below > first and all(_unlike(sheet.rows(rows[below:][:100]))):
        first = below
    if not has_header:  # a first sample with gaps is no title
        has_data = (filled[i].sum() > 1 and starts[i][0] not in "#!" for i in rows)
        first = next((k for k, is_data in enumerate(has_data) if is_data), 0)
    if first:
        title = listing((starts[i] for i in rows[:first]), limit=2)
        top = "header" if has_header else "first sample"
        sheet = sheet.noting(f"skipped {title}, above the {top} in row {sheet.lines[rows[first]]}.")
    rows = rows[first:]
    columns = np.flatnonzero(filled[rows].any(axis=0))
    table = cells[rows][:, columns]
    # R's write.table leaves the row names' cell out of the header altogether.
    is_short = np.count_nonzero(cells.places[rows[0]]) == columns[-1]
    if has_header and is_short and filled[rows[1:], columns[-1]].all():
        if len(set(table[1:, 0].strings())) == len(rows) - 1:
            table.places[0] = np.roll(table.places[0], 1)
    return replace(sheet, cells=table, lines=sheet.lines[rows])


def _header_row(filled: Bool[np.ndarray, "n p"]) -> int:
    """The first row that spans the table; titles and `key, value` lines above it do not."""
    if not len(used := np.flatnonzero(filled[len(filled) // 2 :].mean(axis=0) >= 0.5)):
        return 0
    counts, width = filled[:, used].sum(axis=1), len(used)
    spans = (counts >= width - 1) & filled[:, used[-1]]
    # A header of R's write.table is one cell short. Below a title it is the last such row.
    short = (counts == width - 1) & (counts > 1) & (np.arange(len(filled)) == 0)
    return int(np.argmax(spans | (counts > max(2, width / 2)) | (short & np.roll(spans, -1))))


def _unlike(sheet: Sheet) -> Iterator[bool]:
    """For each cell of the first row, whether it has another form than those below it."""

    def form(cell: str) -> str:
        return "0" if is_number(cell) or cell in sheet.missing else re.sub(r"\d+", "0", cell)

    for j, name in enumerate(sheet.cells[0].strings()):
        yield not (name or j) or form(name) not in map(form, sheet.cells[1:100, j].strings())


def _lacks_header(sheet: Sheet, names: list[str]) -> bool:
    if names[0] and _are_like_measurements(sheet, names[1:]):
        return True
    # A first column of names is unlike itself, so it decides only if no other column has text.
    if any(islice(_unlike(sheet), bool(names[0]) and not all(map(is_number, names[1:])), None)):
        return False
    steps = np.diff(sheet.cells[0].numbers("."))  # of the positions that pandas writes, or spectra
    return not ((steps == 1).all() or (len(steps) > 6 and abs(np.sign(steps).sum()) == len(steps)))


def _are_like_measurements(sheet: Sheet, names: list[str]) -> bool:
    """Fractions like those below them. Doses, times and masses are in order, or of another size."""
    if not (all(map(is_number, names)) and any(map(_FRACTION.fullmatch, names))):
        return False
    cells = sheet.cells[:100, 1:]
    values = np.fmin(cells.numbers("."), cells.numbers(","))
    first, below = (np.abs(part[np.abs(part) > 0]) for part in (values[0], values[1:]))
    if not (first.size and below.size) or abs(np.sign(np.diff(values[0])).sum()) == len(names) - 1:
        return False
    return bool(1 / 3 < np.median(first) / np.median(below) < 3)


def with_header(sheet: Sheet, header: bool | None) -> Sheet:
    """Name the columns. With `header` None, a first row that looks like data is refused."""
    file, line, names = sheet.file, sheet.lines[0], sheet.cells[0].strings()
    if header is False:
        return replace(sheet, names=[f"V{j + 1}" for j in range(len(names))])
    if len(sheet.lines) < 2:
        raise InputError(f"{file} has a header but no rows below it.")
    if header is None and _lacks_header(sheet, names):
        raise InputError(
            f"{file} seems to have no header: row {line} ({listing(names, 3)}) is like the rows "
            "below it. Add one, or use --no-header; if these are the names, use --header."
        )
    sheet = replace(sheet.rows(slice(1, None)), names=names)
    if header is None and all(map(is_number, names[1:])) and any(map(_FRACTION.fullmatch, names)):
        sheet = sheet.noting(f"the numbers in row {line} are names. If not, use --no-header.")
    if j := next((j for j, name in enumerate(names) if j and not name), 0):
        i, cell = next((i, cell) for i, cell in enumerate(sheet.column(j)) if cell)
        raise InputError(
            f"{file}, row {sheet.lines[i]}: {cell!r} is in a column that has no name in the header "
            f"(row {line}), after {names[j - 1]!r}. Name that column or delete it; if a cell "
            "holds the delimiter, put it in quotation marks."
        )
    for j, cell in enumerate(sheet.cells[-1, :3].strings()):
        if _SUMMARY.fullmatch(cell) and len(sheet.lines) > 2 and sheet.column(j).count(cell) == 1:
            raise InputError(
                f"{file}, row {sheet.lines[-1]}: {cell!r} looks like a summary of the rows "
                "above. Delete that row or, if it is data, rename it."
            )
    return sheet


def check_distinct(names: list[str], file: str, kind: str, can_drop: bool = True) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{file} has duplicate {kind} names: {listing(repeated)}. Give each {kind} a name of "
            f"its own{', or leave them out with --drop' * can_drop}."
        )


def name_rows(sheet: Sheet, id_column: str | None, keep: Collection[str]) -> Sheet:
    """By `id_column`, else a first column of distinct text not in `keep`, else an unnamed one."""
    unnamed = list(filter(_UNNAMED.fullmatch, sheet.names))
    if not sheet.names[0] and all(map(_FRACTION.fullmatch, sheet.column(0))):
        raise InputError(f"{sheet.file}: the first column holds numbers but has no name. Name it.")
    named = next((name for name in sheet.names if name not in unnamed), None)
    if id_column is None and named and named not in keep and named not in sheet.categories:
        id_column = named if looks_like_names(sheet, sheet.positions[named]) else None
    if id_column is None and not unnamed:
        return sheet
    source = unnamed[-1] if id_column is None else id_column
    row_names = sheet.column(sheet.find(source, "--id"))
    which = f"the column {source!r}" if source else "the unnamed first column"
    sheet = replace(sheet.without([source, *unnamed]), row_names=row_names, row_names_from=source)
    return sheet.noting(f"{which} gives the rows' names and is not a feature.")


def transpose(sheet: Sheet, id_column: str | None, drop: Collection[str]) -> Sheet:
    """Turn a features-by-samples sheet, less the columns in `drop`."""
    numbered = bool(_UNNAMED.fullmatch(sheet.names[0])) and len(sheet.names) > 2
    key = (
        sheet.find(id_column, "--id") if id_column else int(numbered and looks_like_names(sheet, 1))
    )
    if "" in (features := sheet.column(key)):
        line = sheet.lines[features.index("")]
        raise InputError(
            f"{sheet.file}, row {line}: the feature has no name. Name it or delete it."
        )
    return turned(sheet.without([sheet.names[key], *sheet.names[:numbered], *drop]), features)


def turned(sheet: Sheet, features: list[str]) -> Sheet:
    check_distinct(sheet.names, sheet.file, "sample")
    if not sheet.names:
        raise InputError(f"{sheet.file} has feature names but no columns of samples.")
    cells = replace(sheet.cells, places=sheet.cells.places.T)
    return replace(
        sheet, names=features, cells=cells, row_names=sheet.names, transposed=True, categories={}
    )
