"""Data sets of R, SPSS, Stata and SAS. Codes with value labels become factors."""

import io
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fusedlogit._data.files.cells import tidy
from fusedlogit._data.files.layout import check_distinct
from fusedlogit._data.files.sheet import Sheet, reading_with
from fusedlogit._data.files.typed import from_frame
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError

if TYPE_CHECKING:
    from rdata.parser import RObject

Labels = dict[object, str]
_VECTORS = ("LGL", "INT", "REAL", "STR")
_RDS = rb"X\n\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
# By the first bytes: the program, and the name of pyreadstat's function.
_PROGRAMS = {
    rb"\$FL[23]@": ("SPSS", "read_sav"),
    rb".{40}ASCII SPSS PORT FILE": ("SPSS", "read_por"),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": ("Stata", "read_dta"),
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", "read_sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS", "read_xport"),
}


def read_data_set(content: bytes, file: str) -> Sheet | None:
    """None for a file of any other program."""
    if re.match(_RDS, content):
        return _with_labels(*_read_rds(content, file), file, "R")
    found = [reader for mark, reader in _PROGRAMS.items() if re.match(mark, content)]
    return _read_labelled(content, file, *found[0]) if found else None


def _read_labelled(content: bytes, file: str, program: str, function: str) -> Sheet:
    with reading_with("pyreadstat", "readstat", file, program) as readstat:
        frame, about = getattr(readstat, function)(io.BytesIO(content))
        labels = about.variable_value_labels
        # SAS keeps its labels in a catalog beside the data.
        catalogs = (Path(file).with_suffix(".sas7bcat"), Path(file).with_name("formats.sas7bcat"))
        if program == "SAS" and (catalog := next(filter(Path.is_file, catalogs), None)):
            formats = readstat.read_sas7bcat(str(catalog))[1].value_labels
            labels = {name: formats.get(key, {}) for name, key in about.variable_to_label.items()}
    return _with_labels(frame, labels, file, program)


def _with_labels(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[object, str]], file: str, kind: str
) -> Sheet:
    """The sheet in which each column of labelled codes is a factor.

    A column with labels for only some of its values is a measurement, as with 90 = "90+".
    """
    notes = []
    for name, known in labels.items():
        codes = set(frame[name].dropna().tolist()) - {""}
        if codes <= known.keys():
            texts = _distinct(known)
            levels = [texts[code] for code in sorted(codes)]
            frame[name] = pd.Categorical(list(map(texts.get, frame[name].tolist())), levels)
        elif used := [f"{known[code]} = {code}" for code in sorted(codes & known.keys())]:
            some = listing(used, 3)
            notes.append(f"{name!r} keeps its codes, as only some have labels: {some}.")
    return from_frame(frame, file, kind).noting(*notes)


def _distinct(labels: Mapping[object, str]) -> dict[object, str]:
    """A code stands in for its label if that is blank, and follows it if others have it too."""
    codes = {code: str(code).removesuffix(".0") for code in labels}
    texts = {code: tidy(label) or codes[code] for code, label in labels.items()}
    uses = Counter(texts.values())
    return texts | {code: f"{t} ({codes[code]})" for code, t in texts.items() if uses[t] > 1}


def _read_rds(content: bytes, file: str) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """The table of an .rds file, and the value labels of its columns.

    rdata parses the file, and each column is converted here by its class. rdata's own conversion
    would also visit attributes that say nothing about the values, such as the groups of a tibble,
    and it loses the names of labelled text.
    """
    with reading_with("rdata", "rds", file, "R data") as rdata:
        found = rdata.parser.parse_data(content, extension=".rds").object
        if "data.frame" in _attribute(found, "class"):
            return _data_frame(found, file)
        if found.info.type.name in _VECTORS and len(_attribute(found, "dim")) == 2:
            return _matrix(found), {}
    raise InputError(
        f"{file} holds neither a data frame nor a matrix. In R, take the table out of the "
        "object, and write it with saveRDS(as.data.frame(...))."
    )


def _data_frame(table: "RObject", file: str) -> tuple[pd.DataFrame, dict[str, Labels]]:
    names = list(map(str, _attribute(table, "names")))
    check_distinct(names, file, "column", can_drop=False)
    columns, labels = {}, {}
    for name, column in zip(names, table.value, strict=True):
        # A matrix of one column, as from scale(), is as good as a vector.
        if column.info.type.name not in _VECTORS or np.prod(_attribute(column, "dim")[1:]) > 1:
            raise InputError(
                f"{file}: {name!r} is a matrix, a list or a Surv object. In R, make plain "
                "columns of it, and save the table again."
            )
        columns[name] = _column(column)
        if (codes := _attributes(column).get("labels")) is not None:
            labels[name] = dict(zip(_values(codes), _attribute(codes, "names"), strict=False))
    frame, rows = pd.DataFrame(columns), _attribute(table, "row.names")
    # R stores rows without names as NA, and then their number.
    return frame.set_axis(rows) if rows and not pd.isna(rows[0]) else frame, labels


def _matrix(matrix: "RObject") -> pd.DataFrame:
    height, width = _attribute(matrix, "dim")
    frame = pd.DataFrame(_values(matrix).to_numpy().reshape(width, height).T)
    rows, columns = [], []
    if (names := _attributes(matrix).get("dimnames")) is not None:
        rows, columns = (_values(side).tolist() for side in names.value)
    frame.columns = columns or [f"V{j + 1}" for j in range(width)]
    return frame.set_axis(rows) if rows else frame


def _column(column: "RObject") -> pd.Series:
    values, classes = _values(column), _attribute(column, "class")
    if "factor" in classes:
        # The level that addNA makes is missing, like any other NA.
        levels = pd.Series(_attribute(column, "levels"), dtype=object)
        cells = levels.reindex(values - 1).to_numpy()
        return pd.Series(pd.Categorical(cells, levels.dropna(), "ordered" in classes))
    if "integer64" in classes:
        # bit64 keeps each integer in the bits of a double, and the lowest stands for NA.
        whole = values.to_numpy().view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    if "Date" in classes or "POSIXct" in classes:
        return pd.to_datetime(values, unit="D" if "Date" in classes else "s")
    # haven lists the codes that SPSS counts as missing.
    if codes := _attribute(column, "na_values"):
        values = values.mask(values.isin(codes))
    if ends := _attribute(column, "na_range"):
        values = values.mask(values.between(*ends))
    return values


def _values(vector: "RObject") -> pd.Series:
    """Without its attributes. Anything but a plain vector, such as NULL, is empty."""
    from rdata.conversion import convert

    if vector.info.type.name not in _VECTORS:
        return pd.Series([], dtype=object)
    plain = replace(vector, attributes=None, info=replace(vector.info, object=False))
    return pd.Series(convert(plain, default_encoding="utf-8"))


def _attributes(owner: "RObject") -> dict[str, "RObject"]:
    """R keeps them in a linked list, where a name that has occurred before is a reference."""
    found, link = {}, owner.attributes
    while link is not None and link.tag is not None:
        symbol = link.tag.referenced_object or link.tag
        found[symbol.value.value.decode(errors="replace")], link = link.value
    return found


def _attribute(owner: "RObject", name: str) -> list:
    vector = _attributes(owner).get(name)
    return [] if vector is None else _values(vector).tolist()
