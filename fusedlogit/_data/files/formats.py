"""Telling a file's format from its content. Its name is not trusted: `.xls` is often plain text."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from pathlib import Path

import pyarrow as pa

from fusedlogit._data.files import delimited, matrices, statistical, typed
from fusedlogit._data.files.sheet import Sheet, check_size
from fusedlogit._errors import InputError

_PACKED = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh\d1AY&SY": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
    rb"\x28\xb5\x2f\xfd": ("zstd", lambda packed: pa.CompressedInputStream(packed, "zstd")),
}
_LIBSVM = rb"([-+\d.,]+( +(qid|\d+):[-+\d.eE]+)+ *(\r?\n|\Z)){2}|[-+\d.,]+( +\d+:[-+\d.eE]+){9}"
_NO_TABLES = {
    rb"(?i)(\s|%.*\n)*+@relation\b": "an ARFF file",
    _LIBSVM: "a libsvm file",
    rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[': "JSON",
    rb"(?i)\s*<(\?xml|!doctype|html|table)": "a web page or XML",
    rb"%PDF": "a PDF",
    rb"%%MatrixMarket": "a Matrix Market file",
    rb"##fileformat=VCF": "a VCF file, which plink --make-bed converts",
    rb"\^(DATABASE|DATASET|SERIES|SAMPLE|PLATFORM) =": "GEO's SOFT format; use the series matrix",
    rb">\S.*\r?\n[A-Za-z]{20}": "a FASTA file",
    rb"RD[XA]\d\n": "an R workspace; saveRDS() writes one data frame",
}


def read_cells(path: str | Path, worksheet: str | None = None) -> Sheet:
    """Any supported file, as it lies."""
    file = str(path)
    try:
        if Path(file).is_file() and (matrix := matrices.read_matrix(file)) is not None:
            return matrix
        check_size(file, characters=Path(file).stat().st_size)
        content = _unpacked(Path(file).read_bytes(), file)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return typed.read_workbook(content, file, worksheet)
    if worksheet is not None:
        raise InputError(f"{file} is not a workbook, so it has no sheets. Leave out --sheet.")
    if content.startswith(b"PAR1") and b"\0" in content:
        return typed.read_parquet(content, file)
    if (sheet := statistical.read_data_set(content, file)) is not None:
        return sheet
    _refuse_other_formats(content, file)
    return delimited.read_delimited(content, file)


def _unpacked(content: bytes, file: str) -> bytes:
    if not (found := [packer for mark, packer in _PACKED.items() if re.match(mark, content)]):
        return content
    (kind, unpack), unpacked = found[0], io.BytesIO()
    try:
        with unpack(io.BytesIO(content)) as stream:
            while block := stream.read(2**24):
                unpacked.write(block)
                check_size(file, characters=unpacked.tell())
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{file} is a damaged {kind} file ({error}). Copy it again.") from error
    return unpacked.getvalue()


def _refuse_other_formats(content: bytes, file: str) -> None:
    start = content[:100_000].removeprefix(b"\xef\xbb\xbf")
    for mark, kind in _NO_TABLES.items():
        if re.match(mark, start):
            raise InputError(
                f"{file} is no plain table, but {kind}. Give a table with a header, such as CSV."
            )
    if start.startswith((b"\x89HDF", b"\x6c\x1b\x01")):
        raise InputError(f"{file} is a packed AnnData or PLINK file. Unpack it first.")
    if start[257:262] == b"ustar":
        raise InputError(f"{file} is a tar archive. Unpack it, and name the table inside.")
