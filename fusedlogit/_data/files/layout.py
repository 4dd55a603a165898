"""Finding the table in a file: its header, its row names, and which way it runs."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from jaxtyping import Bool

from fusedlogit._data.files.cells import is_number
from fusedlogit._data.files.columns import looks_like_names
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError

# What pandas and readr call a column that had no name when they read it.
_UNNAMED = re.compile(r"|Unnamed: 0(\.\d+)*|\.\.\.1")
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+")
_COMMENT = re.compile(r"!|#(?![FI]ID\b)")  # #FID and #IID start PLINK's headers
_RULE = re.compile(r"|[-=_*+ ]{3,}|```\w*")
_HEADING = re.compile(
    r"(?i)(.*[\W_])?(id|name|gene|symbol|probe|feature|sample|patient|subject)s?([\W_].*|id)?"
)
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|mean|average|median", re.IGNORECASE)


def find_table(sheet: Sheet, has_header: bool = True) -> Sheet:
    """The cells from the header down, without empty rows and columns."""
    cells, filled = sheet.cells, sheet.cells.filled()
    starts = cells[np.arange(len(filled)), filled.argmax(axis=1)].strings()

    def is_blank(i: int) -> bool:
        return bool(_RULE.fullmatch(starts[i])) and all(map(_RULE.fullmatch, cells[i].strings()))

    if not len(rows := np.flatnonzero([not is_blank(i) for i in range(len(starts))])):
        raise InputError(f"{sheet.file} is empty.")
    first = _header_row(filled[rows])
    # Comments may be as wide as the table, but a header may also start with "#". They are skipped
    # only if the row below them looks like a header.
    below = next((k for k in range(first, len(rows)) if not _COMMENT.match(starts[rows[k]])), first)
    top = rows[below:][:100]
    start = replace(sheet, cells=cells[top][:, filled[top].any(axis=0)])
    if below > first and all(_unlike(start)):
        first = below
    if not has_header:  # a first sample with gaps is no title
        has_data = (filled[i].sum() > 1 and not _COMMENT.match(starts[i]) for i in rows)
        first = next((k for k, is_data in enumerate(has_data) if is_data), 0)
    if first:
        title = listing((starts[i] for i in rows[:first]), limit=2)
        row = "header" if has_header else "first sample"
        sheet = sheet.noting(f"skipped {title}, above the {row} in row {sheet.lines[rows[first]]}.")
    rows = rows[first:]
    columns = np.flatnonzero(filled[rows].any(axis=0))
    table = cells[rows][:, columns]
    # R's write.table leaves the row names' cell out of the header altogether.
    is_short = np.count_nonzero(cells.places[rows[0]]) == columns[-1]
    if has_header and is_short and cells.places[rows[1:], columns[-1]].all():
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
    is_above_row = np.roll(counts >= width - 1, -1)
    return int(np.argmax(spans | (counts > max(2, width / 2)) | (short & is_above_row)))


def _unlike(sheet: Sheet) -> Iterator[bool]:
    """For each cell of the first row, whether it has another form than those below it."""

    def form(cell: str) -> str:
        return "0" if is_number(cell) or cell in sheet.missing else re.sub(r"\d+", "0", cell)

    for j, name in enumerate(sheet.cells[0].strings()):
        yield not (name or j) or form(name) not in map(form, sheet.cells[1:100, j].strings())


def _lacks_header(sheet: Sheet, names: list[str]) -> bool:
    """Whether the first row, whose cells are `names`, looks like the data below it."""
    if names[0] and _are_like_measurements(sheet, names):
        return True
    # A first column of names is unlike itself, so it decides only if no other column has text.
    if any(islice(_unlike(sheet), bool(names[0]) and not all(map(is_number, names[1:])), None)):
        return False
    # Numbers are still names if they count up, as pandas writes them, or are in a spectrum's order.
    steps = np.diff(sheet.cells[0].numbers("."))
    return not ((steps == 1).all() or (len(steps) > 6 and abs(np.sign(steps).sum()) == len(steps)))


def _are_like_measurements(sheet: Sheet, names: list[str]) -> bool:
    """Whether the first row is mostly numbers, and nothing shows that they are names."""
    columns = [j for j, name in enumerate(names) if j and is_number(name)]
    gaps = sum(name in sheet.missing for name in names[1:])
    if 2 * len(columns) <= len(names) - 1 - gaps:
        return False
    cells = sheet.cells[:100, columns]
    values = np.fmin(cells.numbers("."), cells.numbers(","))
    first, below = (np.abs(part[np.abs(part) > 0]) for part in (values[0], values[1:]))
    is_alike = first.size and below.size and 1 / 3 < np.median(first) / np.median(below) < 3
    is_in_order = abs(np.sign(np.diff(values[0])).sum()) == len(columns) - 1
    has_fractions = any(map(_FRACTION.fullmatch, names[1:]))
    # Doses, times and masses are in order, or of another size than the cells below them.
    if has_fractions and is_alike and not is_in_order:
        return True
    labels = sheet.cells[1:100, 0].strings()
    is_above_classes = 2 * len(set(labels)) <= len(labels) and names[0] not in labels
    is_heading = _UNNAMED.fullmatch(names[0]) or _HEADING.fullmatch(names[0])
    if is_above_classes or (is_heading and not re.search(r"[\W_]\d+$", names[0])):
        return False
    # Whole numbers above fractions are the samples' IDs. A long run in order is a spectrum.
    are_ids = not has_fractions and (not is_alike or (below % 1).any())
    is_spectrum = is_in_order and len(columns) > 7
    return bool(not (are_ids or is_spectrum) and (is_alike or has_fractions))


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
    if sheet.format.startswith("spaces") and names[-1] and not sheet.cells.places[:, -1].all():
        raise InputError(
            f"{file}, row {sheet.lines[sheet.cells.places[:, -1].argmin()]} has fewer cells than "
            "the header, and spaces do not show which one is empty. Write NA there."
        )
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
        collapse = " Or use --duplicates with mean, most_variable or number." * (kind != "sample")
        cure = f", or leave them out with --drop.{collapse}" if can_drop else "."
        raise InputError(
            f"{file} has duplicate {kind} names: {listing(repeated)}. Give each {kind} a name of "
            f"its own{cure}"
        )


def name_rows(sheet: Sheet, id_column: str | None, keep: Collection[str]) -> Sheet:
    """By `id_column`, else a first column of distinct text not in `keep`, else an unnamed one.

    A sheet whose format has named its rows only loses the columns that it took the names from.
    """
    unnamed = list(filter(_UNNAMED.fullmatch, sheet.names))
    sheet = sheet.without(set(sheet.identifiers) - {*keep, id_column})
    if sheet.row_names is not None:
        return sheet.without([*unnamed, *{id_column or ""}.difference(keep)])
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
    unused = unnamed if source in keep else [source, *unnamed]
    sheet = replace(sheet.without(unused), row_names=row_names, row_names_from=source)
    return sheet.noting(f"{which} gives the rows' names and is not a feature.")


def transpose(sheet: Sheet, id_column: str | None, drop: Collection[str]) -> Sheet:
    """Turn a features-by-samples sheet, less the columns in `drop`."""
    numbered = bool(_UNNAMED.fullmatch(sheet.names[0])) and len(sheet.names) > 2
    key = int(numbered and looks_like_names(sheet, 1))  # the names may follow row numbers
    key = sheet.find(id_column, "--id") if id_column else key
    if "" in (features := sheet.column(key)):
        where = f"{sheet.file}, row {sheet.lines[features.index('')]}"
        raise InputError(f"{where}: the feature has no name. Name it or delete it.")
    return turned(sheet.without([sheet.names[key], *sheet.names[:numbered], *drop]), features)


def turned(sheet: Sheet, features: list[str]) -> Sheet:
    """A sheet whose columns are all samples, with those as its rows."""
    check_distinct(sheet.names, sheet.file, "sample")
    if not sheet.names:
        raise InputError(f"{sheet.file} has feature names but no columns of samples.")
    cells = replace(sheet.cells, places=sheet.cells.places.T)
    sheet = replace(sheet, categories={}, identifiers=())  # they described the old columns
    return replace(sheet, names=features, cells=cells, row_names=sheet.names, transposed=True)
