"""A text file's bytes as UTF-8."""

import chardet

from fusedlogit._errors import InputError

_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def as_utf8(content: bytes, file: object, cure: str) -> tuple[bytes, str]:
    """The text without a byte order mark, and the name of the encoding that it had."""
    found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)
    encoding = found["encoding"]
    try:
        text = content.decode(encoding or "none").encode()
    except (LookupError, UnicodeDecodeError):
        text = b"\0"
    if b"\0" in text:
        raise InputError(f"{file} is not text in UTF-8, UTF-16 or Windows-1252{cure}")
    return text.removeprefix("\ufeff".encode()), str(encoding).upper()
