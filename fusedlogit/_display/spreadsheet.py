"""Text files in which nothing is run by a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

# Where semicolons or tabs are the delimiter, a spreadsheet also starts a cell after each.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-+=@＝＋－＠])""")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which text that could start a formula has an apostrophe in front."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(_FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in row)
    return text.getvalue()


def encoded(name: str, text: str) -> bytes:
    """The content of a text file of this name."""
    # Excel reads CSV as UTF-8 only after a byte-order mark, which ASCII has no need of.
    encoding = "utf-8-sig" if name.endswith(".csv") and not text.isascii() else "utf-8"
    return text.encode(encoding, errors="backslashreplace")
