"""Delimited text, which Arrow splits."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow

from fusedlogit._data.files.cells import Cells, pc
from fusedlogit._data.files.sheet import Sheet, check_size
from fusedlogit._errors import InputError
from fusedlogit._text import as_utf8

# In order of preference: commas come late, as they may be decimal marks.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def read_delimited(content: bytes, file: str) -> Sheet:
    """Every row of CSV, TSV or their kin as cells."""
    cure = ", nor a workbook or a Parquet file. Save it again as 'CSV UTF-8' or xlsx."
    text, encoding = as_utf8(content, file, cure)
    text = text.rstrip(b"\x1a")
    if hint := re.match(rb'(?i)"?sep=([!#-~ \t])"?[ \t]*(?=[\r\n])', text):  # Excel's sep= line
        text = text[hint.end() :]
    delimiter = hint[1].decode() if hint else _find_delimiter(text)
    # Arrow cannot skip the spaces that pad a cell, so Python's reader removes them first.
    if delimiter == " " or (b'"' in text and re.search(rb' "(?<![^\n\t,;| ] ")', text)):
        lines = list(io.StringIO(text.decode(), None))
        padded = _spaced_rows(lines) if delimiter == " " else _rows(lines, delimiter)
        csv.writer(plain := io.StringIO(), delimiter=delimiter).writerows(padded)
        text = plain.getvalue().encode()
    cells = _split(text or b"\n", delimiter, file)
    lowest = np.frombuffer(cells.text.buffers()[2], np.int8).min(initial=127)
    if lowest <= ord(" "):  # a space, or a byte that is not ASCII
        cells = Cells(cells.places, pc.utf8_trim_whitespace(cells.text))
    # A cell may span lines, but one that holds whole rows comes from a stray quote.
    may_span = lowest < ord(" ") and b'"' in text
    for k in np.flatnonzero(may_span and pc.match_substring_regex(cells.text, "[\r\n]")):
        i = np.argmax((cells.places == k).any(axis=1))
        if cells.text[k].as_py().count(delimiter) >= max(2, np.count_nonzero(cells.places[i]) - 1):
            raise InputError(
                f"{file}, line {i + 1}: a quotation mark is opened and not closed. "
                "Close it or remove it."
            )
    kind = f"{_DELIMITERS.get(delimiter, repr(delimiter))}, {encoding}"
    has_marks = delimiter == ";" or (b'"' if delimiter == "," else b",") in text
    numbers = np.arange(len(cells.places)) + 1
    return Sheet(file, kind, cells, numbers, needs_vote=has_marks, is_text=True)


def _split(text: bytes, delimiter: str, file: str) -> Cells:
    """Arrow reads the rows that are as wide as one from the middle, and Python the few others."""
    middle = re.compile(rb"[\r\n]([^\r\n]+)").search(text, len(text) // 2)
    width = len(next(_rows([middle[1].decode()], delimiter))) if middle else 1
    others: dict[int, list[str]] = {}  # rows of another width, such as titles

    def set_aside(row: arrow.InvalidRow) -> str:
        others[row.number - 1] = next(_rows([row.text], delimiter))
        return "skip"

    names = list(map(str, range(width)))
    kind = pa.string() if len(text) < 2**31 else pa.large_string()
    table = arrow.read_csv(
        pa.BufferReader(text),
        arrow.ReadOptions(use_threads=False, block_size=min(len(text), 2**30), column_names=names),
        arrow.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        arrow.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, kind)),
    )
    height, size = len(table) + len(others), max([width, *map(len, others.values())])
    check_size(file, cells=height * size)
    places = np.zeros((height, size), np.min_scalar_type(-height * size - 1), order="F")
    regular, end = np.delete(np.arange(height), list(others)), 1 + len(table) * width
    places[regular, :width] = np.arange(1, end, dtype=places.dtype).reshape(width, -1).T
    for i, row in others.items():
        places[i, : len(row)], end = range(end, end + len(row)), end + len(row)
    first, *last = (pa.array(row, kind) for row in ([""], *others.values()))
    chunks = (chunk for column in table.columns for chunk in column.chunks)
    return Cells(places, pa.concat_arrays([first, *chunks, *last]))


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    csv.field_size_limit(2**31 - 1)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _spaced_rows(lines: list[str]) -> list[list[str]]:
    """Several spaces are padding, unless the rows only come out even with an empty cell there.

    That is how R's `write.table(na = "")` leaves a gap.
    """

    def is_even(rows: list[list[str]]) -> bool:
        return len({len(row) for row in rows[1:] if any(row)}) == 1

    padded = list(_rows(lines, " "))
    if is_even(padded):
        return padded
    exact = list(csv.reader(lines, delimiter=" "))
    # Columns that are aligned by spaces may come out even too, but not as wide as their header.
    is_table = is_even(exact) and max(map(len, exact)) - len(padded[0]) in (0, 1)
    return exact if is_table else padded


def _find_delimiter(text: bytes) -> str:
    """The one that splits the most lines into equally many cells; `csv.Sniffer` fails on titles."""
    sample, scores = [], {}
    for line in filter(str.strip, io.TextIOWrapper(io.BytesIO(text), "utf-8")):
        sample.append(line)
        if len(sample) == 60 or (len(sample) >= 5 and sum(map(len, sample)) > 500_000):
            break
    for delimiter in _DELIMITERS:
        rows = _spaced_rows(sample) if delimiter == " " else _rows(sample, delimiter)
        widths = Counter(len(row) for row in rows if len(row) - row.count("") > 1)
        scores[delimiter] = max(widths.values(), default=0)
    spaces, best = scores.pop(" "), max(scores, key=scores.__getitem__)
    # Spaces also occur inside names, so they are a last resort (R's write.table uses them).
    if scores[best] <= len(sample) / 2 and spaces >= max(scores[best] + 1, len(sample) - 1):
        return " "
    return best if scores[best] else ","
