"""Data sets of R, SPSS, Stata and SAS. Codes with value labels become factors."""

import io
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from fusedlogit._data.files import r_data
from fusedlogit._data.files.cells import tidy
from fusedlogit._data.files.extras import reading_with
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._data.files.typed import from_frame
from fusedlogit._data.messages import listing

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
    if r_data.is_rds(content):
        return _with_labels(*r_data.read_rds(content, file), file, "R")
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
    """A column with labels for only some of its values is a measurement, as with 90 = "90+"."""
    partly = []
    for name, known in labels.items():
        codes = set(frame[name].dropna().tolist()) - {""}
        if codes <= known.keys():
            texts = _distinct(known)
            levels = [texts[code] for code in sorted(codes)]
            frame[name] = pd.Categorical(list(map(texts.get, frame[name].tolist())), levels)
        elif used := [f"{known[code]} = {code}" for code in sorted(codes & known.keys())]:
            partly.append(
                f"{name!r} keeps its codes, as only some have labels: {listing(used, 3)}."
            )
    sheet = from_frame(frame, file, kind)
    for note in partly:
        sheet = sheet.noting(note)
    return sheet


def _distinct(labels: Mapping[object, str]) -> dict[object, str]:
    """A code stands in for its label if that is blank, and follows it if others have it too."""
    codes = {code: str(code).removesuffix(".0") for code in labels}
    texts = {code: tidy(label) or codes[code] for code, label in labels.items()}
    uses = Counter(texts.values())
    return {
        code: text if uses[text] == 1 else f"{text} ({codes[code]})" for code, text in texts.items()
    }
