"""Tables as they are downloaded: GEO's series matrix, GCT, featureCounts and cBioPortal."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fusedlogit._data.files.cells import Cells
from fusedlogit._data.files.layout import turned, with_header
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError

FEATURE_COUNTS, CLINICAL = "featureCounts", "cBioPortal clinical data"
_COUNTED = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]
_GENES = ("Hugo_Symbol", "Entrez_Gene_Id", "Composite.Element.REF", "Cytoband")
# cBioPortal's words for a missing value, and TCGA's, which it passes on. Those that could be a
# level, as of a treatment that was completed, count only in their brackets.
_PORTAL_GAP = (
    r"(?i)^(\[(not[ _]evaluated|unknown|discrepancy|pending|completed)\]"
    r"|\[?(not[ _](available|applicable)|null|na)\]?)$"
)


def read_framed(raw: Sheet, id_column: str | None) -> Sheet | None:
    """A GEO series matrix or a GCT file, which say themselves where their table is."""
    first = raw.cells[:1, :1].strings()
    if first and first[0].startswith("!Series_"):
        return _read_series_matrix(raw)
    return _read_gct(raw, id_column) if first in (["#1.2"], ["#1.3"]) else None


def _read_series_matrix(raw: Sheet) -> Sheet:
    keys = raw.column(0)
    if "!series_matrix_table_end" not in keys or "!series_matrix_table_begin" not in keys:
        raise InputError(f"{raw.file} is a GEO series matrix that is cut short. Download it again.")
    begin, end = (keys.index(f"!series_matrix_table_{side}") for side in ("begin", "end"))
    width = np.flatnonzero(raw.cells[begin + 1].filled())[-1] + 1
    raw = replace(raw, format="GEO series matrix", cells=raw.cells[:, :width])
    samples = raw.cells[begin + 1, 1:].strings()
    columns: dict[str, list[str]] = {}
    for i, key in enumerate(keys[:begin]):
        field = key.removeprefix("!Sample_")
        if field.startswith(("title", "source_name_ch", "characteristics_ch")):
            _add_field(columns, field, raw.cells[i, 1:].strings())
    cells = Cells.of(np.array(list(columns.values()), object).reshape(-1, len(samples)).T)
    about = _Characteristics(raw.file, raw.format, cells, np.arange(len(samples)), list(columns))
    about = replace(about, row_names=samples, row_names_from="geo_accession")
    table = replace(raw.rows(slice(begin + 2, end)), names=["ID_REF", *samples], about=about)
    return _turn(table, 1, None)


class _Characteristics(Sheet):
    """What GEO says of its samples. A cell has no one row in the file, so its sample is named."""

    def where(self, i: int, j: int) -> str:
        return f"sample {self.row_names and self.row_names[i]!r}"

    def rows(self, index: np.ndarray | slice) -> "_Characteristics":
        return replace(super().rows(index), row_names=np.array(self.row_names)[index].tolist())


def _add_field(columns: dict[str, list[str]], field: str, cells: list[str]) -> None:
    """Characteristics go by their own keys: a sample that lacks one has the rest moved up."""
    for i, cell in enumerate(cells):
        name, colon, value = cell.partition(":")
        if colon and field.startswith("characteristics"):
            name = name.strip() + field.removeprefix("characteristics").replace("_ch1", "")
        else:
            name, value = field.removesuffix("_ch1"), cell
        if value := value.strip():
            names = (f"{name}.{k}" if k else name for k in range(len(columns) + 1))
            free = next(n for n in names if n not in columns or not columns[n][i])
            columns.setdefault(free, [""] * len(cells))[i] = value


def _read_gct(raw: Sheet, id_column: str | None) -> Sheet:
    """Line 2 counts the features and samples and, in version 1.3, the annotations of each."""
    raw = raw.rows(np.flatnonzero(raw.cells.filled().any(axis=1)))
    counts = [int(cell) for cell in raw.cells[1:2, :4].strings() if cell.isdecimal()]
    counts += [1, 0] if len(counts) == 2 else [0] * 4  # version 1.2 has one column of descriptions
    height, width, n_columns, n_rows = counts[:4]
    used = np.flatnonzero(raw.cells[2:].filled().any(axis=0))
    found = len(raw.lines) - 3 - n_rows, len(used) - 1 - n_columns
    if found != (height, width) or not height:
        raise InputError(
            f"{raw.file} is GCT, and its second line promises {height:,} features by {width:,} "
            f"samples, but it has {found[0]:,} by {found[1]:,}. Copy it again, or correct "
            "that line."
        )
    raw = replace(raw.rows(slice(2, None)), format="GCT", cells=raw.cells[2:, used])
    table = _without_gct_codes(with_header(raw, True), n_rows, 1 + n_columns)
    about = table.rows(slice(n_rows))
    about = made_unique(_turn(about, 1 + n_columns, None)) if n_rows else None
    return _turn(replace(table.rows(slice(n_rows, None)), about=about), 1 + n_columns, id_column)


def _without_gct_codes(table: Sheet, top: int, left: int) -> Sheet:
    """GCT's gaps are `na` and -666. The measurements start at row `top` and column `left`."""
    table = table.with_gaps("(?i)^na$")
    if not (spellings := table.cells.matching(r"^-666(\.0*)?$")):
        return table
    is_code = table.cells.among(spellings)
    # The intensities of early microarrays run far below zero, and there -666 is just one of them.
    if (table.cells[top:, left:].numbers(".")[~is_code[top:, left:]] < -333).any():
        is_code[top:, left:] = False
    return replace(table, cells=table.cells.emptied(is_code))


def turn_known(
    sheet: Sheet, raw: Sheet, id_column: str | None, keep: Collection[str], drop: Collection[str]
) -> Sheet | None:
    """The table of featureCounts or cBioPortal, turned; None if it is neither."""
    if sheet.names[:6] == _COUNTED:
        kind, count = FEATURE_COUNTS, _count_annotations(sheet, " ".join(raw.cells[0].strings()))
    else:
        kind = "cBioPortal"
        count = next((j for j, name in enumerate(sheet.names) if name not in _GENES), 0)
        if not count:
            return None
        sheet = sheet.with_gaps(_PORTAL_GAP)
        first = sheet.without(drop).without(_GENES).cells[:20]
        is_text = np.isnan(first.numbers(".")) & np.isnan(first.numbers(","))
        if ((is_text & ~first.among(sheet.missing)).mean(axis=0) >= 0.5).any():
            return None
    # A model that uses one of the columns is about the genes themselves.
    if not sheet.positions.keys().isdisjoint(keep):
        return None
    sheet = replace(sheet, format=kind).without(set(drop) - {*sheet.names[:count]})
    return _turn(sheet, count, id_column)


def _count_annotations(sheet: Sheet, command: str) -> int:
    """featureCounts' six columns, and those of --extraAttributes, which may hold numbers.

    The comment above the table names them. Without it, they are those before the first file of
    reads, or else up to the last that no count could be.
    """
    if option := re.search(r'--extraAttributes["= ]+([^" ]+)', command):
        extras = option[1].split(",")
        return next((j for j, name in enumerate(sheet.names) if j > 5 and name not in extras), 6)
    if "Program:featureCounts" not in command:
        for j, name in enumerate(sheet.names):
            if name.lower().endswith((".bam", ".sam", ".cram")):
                return j
    is_text = np.isnan(sheet.cells[:1000, 6:].numbers(".")).all(axis=0)
    return 7 + int(np.flatnonzero(is_text).max(initial=-1))


def _turn(sheet: Sheet, count: int, id_column: str | None) -> Sheet:
    """The first `count` columns describe the features. The first that is filled names each."""
    annotations = sheet.names[:count]
    keys = [annotations.index(id_column)] if id_column in annotations else []
    columns = [sheet.column(j) for j in (*keys, *range(min(count, 2)))]
    names = [
        next((cell for cell in cells if cell not in sheet.missing), f"row{line}")
        for line, *cells in zip(sheet.lines, *columns, strict=True)
    ]
    source = annotations[keys[0] if keys else 0]
    sheet = replace(sheet, names=sheet.names[count:], cells=sheet.cells[:, count:])
    return replace(turned(sheet, names), row_names_from=source)


def made_unique(sheet: Sheet) -> Sheet:
    """Number a feature's repeats, as R's `make.unique` does: a download has them."""
    names, repeats = list(sheet.names), Counter[str]()
    taken, seen = set(names), set()
    for j, name in enumerate(names):
        while name in seen and names[j] in taken:
            repeats[name] += 1
            names[j] = f"{name}.{repeats[name]}"
        seen.add(name)
        taken.add(names[j])
    if repeats:
        sheet = sheet.noting(f"repeats of {listing(repeats, 3)} are numbered .1, .2 and so on.")
    return replace(sheet, names=names)


def read_clinical(raw: Sheet) -> Sheet | None:
    """cBioPortal's file of patients or of samples, whose header is below some rows with a #."""
    starts = raw.cells[:12, :1].strings()
    if {"#STRING", "#NUMBER"}.isdisjoint(starts):
        return None
    top = next((i for i, start in enumerate(starts) if start and start[0] != "#"), 0)
    if {"PATIENT_ID", "SAMPLE_ID"}.isdisjoint(raw.cells[top].strings()):
        return None
    sheet = raw.rows(top + np.flatnonzero(raw.cells[top:].filled().any(axis=1)))
    sheet = with_header(replace(sheet, cells=sheet.cells[:, sheet.cells.filled().any(0)]), True)
    key = "SAMPLE_ID" if "SAMPLE_ID" in sheet.names else "PATIENT_ID"
    return replace(sheet.with_gaps(_PORTAL_GAP), format=CLINICAL, row_names_from=key)
