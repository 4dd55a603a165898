"""From a file to a sheet with samples in rows.

The format is told from the content. A file's name is not trusted: `.xls` is often plain text.
"""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from fusedlogit._data.files import delimited, layout, matrices, omics, plink, statistical, typed
from fusedlogit._data.files.duplicates import collapsed
from fusedlogit._data.files.sheet import Person, Sheet, check_size
from fusedlogit._data.messages import listing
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


def read_sheet(
    path: str | Path,
    *,
    worksheet: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    features_in_rows: bool | None = None,
    id_column: str | None = None,
    drop: Collection[str] = (),
    keep: Collection[str] = (),
    people: Sequence[Person] = (),
    phenotypes: Collection[str] | None = None,
    duplicates: str | None = None,
) -> Sheet:
    """Read a table. The columns in `keep` are data, whatever they look like.

    `people` are those of the PLINK data that this file describes, and `phenotypes` the columns
    that may be cases and controls in PLINK's coding.
    """
    raw = _read_cells(path, worksheet)
    sheet = raw if raw.names else omics.read_framed(raw, id_column)
    present, is_download = raw.cells[:3].strings() if sheet else [], True
    if sheet is None:
        header = raw.lines[0] == 0 or header  # Parquet and the like always have names, as row 0
        table = (
            omics.read_clinical(raw)
            or plink.read_table(raw, header, id_column, people)
            or layout.with_header(layout.find_table(raw, header is not False), header)
        )
        if not features_in_rows:
            table = plink.name_people(table, id_column, people)
        present, id_column = table.names, id_column or table.row_names_from
        if features_in_rows is not False:
            sheet = omics.turn_known(table, raw, id_column, () if features_in_rows else keep, drop)
        is_download = sheet is not None
        if sheet is None and features_in_rows:
            sheet = layout.transpose(table, id_column, drop)
        sheet = sheet or layout.name_rows(table, id_column, keep)
    if (about := sheet.about) is not None and id_column in about.positions:
        names = {"row_names": about.column(about.positions[id_column]), "row_names_from": id_column}
        about = replace(about.without([id_column]), **names)
        sheet = replace(sheet, people=None, **names)
    rule = duplicates or ("number" if is_download else None)
    if rule is not None:  # a gene that is dropped takes its repeats along
        present, sheet = [*present, *sheet.names], sheet.without(drop)
        numbered = omics.made_unique(sheet)
        if rule != "number":
            quiet = replace(numbered, notes=sheet.notes)
            quiet = (
                quiet if isinstance(quiet, matrices.MatrixSheet) else quiet.with_decimal(decimal)
            )
            numbered = replace(collapsed(quiet, sheet.names, rule), format=sheet.format)
            decimal = quiet.decimal
        sheet = numbered
    known = (present, sheet.names, sheet.identifiers, about.names if about else ())
    absent = tuple(set(drop).difference(*known))
    sheet = replace(sheet.without(drop), about=about and about.without(drop), not_dropped=absent)
    layout.check_distinct(sheet.names, sheet.file, "feature" if sheet.transposed else "column")
    if isinstance(sheet, matrices.MatrixSheet):
        return sheet
    is_used = zip(sheet.names, np.ravel(sheet.cells.filled().any(axis=0)), strict=True)
    if empty := [name for name, used in is_used if not used and name not in keep]:
        why = "no values, or only errors" if "workbook" in sheet.format else "no values"
        sheet = sheet.without(empty).noting(f"skipped {listing(empty)}, with {why}.")
    return plink.with_missing_codes(sheet.with_decimal(decimal), phenotypes, keep)


def read_feature_table(path: str | Path, features: Collection[str]) -> Sheet:
    """The cells of a file whose rows start with a feature's name, with the header if it has one."""
    sheet = layout.find_table(_read_cells(path))
    if (first := sheet.column(0))[0] or not set(features).isdisjoint(first):
        return sheet
    return replace(sheet, cells=sheet.cells[:, 1:])  # without the row numbers of R or pandas


def _read_cells(path: str | Path, worksheet: str | None = None) -> Sheet:
    """Every cell of any supported file, before its header is looked for."""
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
