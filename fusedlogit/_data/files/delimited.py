"""Delimited text: finding its encoding and its delimiter."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from fusedlogit._data.files.cells import Cells, stack
from fusedlogit._errors import InputError

# In order of preference: commas come last, as they may be decimal marks.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 60, 500_000


def read_delimited(content: bytes, file: str) -> Cells:
    """Split CSV, TSV and their kin into cells."""
    text, encoding = _decode(content, file)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    if hint := _EXCEL_HINT.fullmatch(lines[0]):
        delimiter, lines[0] = hint[1], ""
    else:
        delimiter = _find_delimiter(lines)
    del text
    numbers: list[int] = []
    cells, lengths = stack(_records(lines, delimiter, file, numbers), len(lines), file)
    kind = f"{(_DELIMITERS | {' ': 'spaces'}).get(delimiter, repr(delimiter))}, {encoding}"
    return Cells(cells, lengths, np.array(numbers, dtype=int), kind, delimiter=delimiter)


def _decode(content: bytes, file: str) -> tuple[str, str]:
    candidates = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not candidates:
        start = content[:400]
        # Without a mark, UTF-16 shows in the zero byte that accompanies each ASCII character.
        if start[1::2].count(0) > len(start) / 4:
            candidates = ["UTF-16-LE"]
        elif start[::2].count(0) > len(start) / 4:
            candidates = ["UTF-16-BE"]
        else:
            candidates = ["UTF-8", "Windows-1252"]
    for encoding in candidates:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a"), encoding
    raise InputError(
        f"{file} is not text in UTF-8, UTF-16 or Windows-1252, nor a workbook or a Parquet file. "
        "Save it again as 'CSV UTF-8' or xlsx."
    )


def _reader(lines: Iterable[str], delimiter: str):
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that splits the most lines into equally many cells."""
    sample, size = [], 0
    for line in islice((line for line in lines if line.strip()), _SAMPLE_ROWS):
        sample.append(line)
        size += len(line)
        if size > _SAMPLE_CHARACTERS and len(sample) >= 5:
            break

    def agreement(delimiter: str) -> int:
        try:
            rows = _reader(sample, delimiter)
            widths = Counter(len(row) for row in rows if len(row) - row.count("") > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    # Spaces also occur inside names, so they are a last resort (R's write.table uses them).
    if scores[best] <= len(sample) / 2 and agreement(" ") >= max(scores[best] + 1, len(sample) - 1):
        return " "
    return best if scores[best] else ","


def _records(
    lines: list[str], delimiter: str, file: str, numbers: list[int]
) -> Iterator[list[str]]:
    """Yield the rows, and append to `numbers` the line on which each starts."""
    remaining, line_number = iter(lines), 0
    for line in remaining:
        line_number += 1
        numbers.append(line_number)
        # Without quotation marks a plain split gives the same cells in half the time.
        if '"' not in line and delimiter != " ":
            yield line.split(delimiter)
            continue
        reader = _reader(chain([line], remaining), delimiter)
        try:
            row = next(reader)
        except csv.Error:
            row = None
        # A cell may span lines, but one that holds whole rows comes from a stray quote.
        if row is None or (
            reader.line_num > 1
            and any("\n" in cell and cell.count(delimiter) >= max(2, len(row) - 1) for cell in row)
        ):
            raise InputError(
                f"{file}, line {line_number}: a quotation mark is opened and not closed. "
                "Close it or remove it."
            )
        line_number += reader.line_num - 1
        yield row
