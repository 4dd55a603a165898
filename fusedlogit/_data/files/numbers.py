"""Numbers as they are written: decimal points or commas, and separators of thousands."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute
from jaxtyping import Float

from fusedlogit._errors import InputError

pc: Any = pyarrow.compute  # its functions are made at run time, so no checker knows them

_SPACERS, _SIGN, _OTHER = " \u00a0\u202f\u2009'\u2019", "[-+\u2212]?", {".": ",", ",": "."}
_AMBIGUOUS = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}[.,]\d{{3}}")
_NUMBER = {
    mark: re.compile(
        rf"{_SIGN}((\d+|[1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        rf"([eE]{_SIGN}\d+)?"
    )
    for mark, other in _OTHER.items()
}


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(number.fullmatch(cell) for number in _NUMBER.values())


def parse_numbers(text: pa.Array, decimal: str) -> Float[np.ndarray, " m"]:
    """NaN where there is no number. Arrow reads the plain ones, and `_NUMBER` the rest."""
    if decimal == ".":
        try:
            return np.array(text.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass
    is_plain = pc.match_substring_regex(text, rf"^-?\d+([{decimal}]\d+)?([eE][-+]?\d+)?$")
    plain = pc.replace_substring(pc.if_else(is_plain, text, None), ",", ".")
    values, rest = np.array(plain.cast(pa.float64())), text.filter(pc.invert(is_plain))
    signs = str.maketrans({"\u2212": "-", decimal: "."} | dict.fromkeys(_SPACERS + _OTHER[decimal]))
    distinct, match = rest.dictionary_encode(), _NUMBER[decimal].fullmatch
    found = [c.translate(signs) if match(c) else "nan" for c in distinct.dictionary.to_pylist()]
    values[np.isnan(values)] = np.array(list(map(float, found)))[np.asarray(distinct.indices)]
    return values


def find_decimal(parts: Iterable[pa.Array], semicolons: bool, file: str) -> str:
    """The decimal mark, by a vote of the cells that can be read in only one way."""
    votes, doubtful = dict.fromkeys(_OTHER, 0), {}
    for part in parts:
        for cell in part.filter(pc.match_substring_regex(part, "[.,]")).to_pylist():
            if _AMBIGUOUS.fullmatch(cell):
                doubtful.setdefault(cell[-4], cell)
            else:
                votes = {mark: n + bool(_NUMBER[mark].fullmatch(cell)) for mark, n in votes.items()}
        if max(votes.values()) >= 200:
            break
    # Semicolons suggest a language in which 1.234 is more than a thousand.
    if not any(votes.values()) and (
        cell := doubtful.get(",") or (semicolons and doubtful.get("."))
    ):
        raise InputError(
            f"{file}: {cell!r} may be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. "
            "Name the decimal mark with --decimal point or --decimal comma."
        )
    return max(votes, key=votes.__getitem__)
