"""The grid of cells that every file is read into, and the numbers that are written in them.

Text stays in Arrow, and numbers stay numbers. Numbers in text may have a decimal point or a
decimal comma, and separators of thousands.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute
from jaxtyping import Bool, Float, Int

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
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad"))


@dataclass(frozen=True)
class Cells:
    """A grid of indices, so that taking some rows or columns copies no text.

    A cell's entry in `places` points into `text` or, if it is negative, into the `stored` numbers.
    """

    places: Int[np.ndarray, "..."]  # 0 marks the cells that a short row lacks
    text: pa.Array  # without surrounding spaces; the first is empty
    stored: Float[np.ndarray, " m"] = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, values: np.ndarray, numbers: np.ndarray | None = None) -> Self:
        """From Python objects. `numbers` has the cells that are stored as such, and else NaN."""
        numbers = np.full(values.shape, np.nan) if numbers is None else numbers
        is_number, places = ~np.isnan(numbers), np.empty(values.shape, int)
        text = pa.array(["", *(str(cell).strip() for cell in values[~is_number])])
        places[is_number], places[~is_number] = np.arange(-is_number.sum(), 0), range(1, len(text))
        return cls(places, text, numbers[is_number])

    def __getitem__(self, index: object) -> Self:
        return replace(self, places=np.asarray(self.places[index]))  # pyright: ignore

    def as_arrow(self) -> pa.Array:
        return self.text.take(np.maximum(self.places, 0).ravel("F"))

    def strings(self) -> list[str]:
        """A row or a column as text."""
        pairs = zip(self.places.ravel("F").tolist(), self.as_arrow().to_pylist(), strict=True)
        return [tidy(s) if k >= 0 else str(self.stored[k]).removesuffix(".0") for k, s in pairs]

    def among(self, words: frozenset[str]) -> Bool[np.ndarray, "..."]:
        found = pc.is_in(self.as_arrow(), pa.array(words, self.text.type))
        return np.array(found).reshape(self.places.shape, order="F") & (self.places >= 0)

    def matching(self, pattern: str) -> frozenset[str]:
        """The distinct texts in which a regular expression is found."""
        found = self.text.filter(pc.match_substring_regex(self.text, pattern))
        return frozenset(found.unique().to_pylist())

    def emptied(self, where: Bool[np.ndarray, "..."]) -> Self:
        return replace(self, places=self.places * ~where)

    def filled(self) -> Bool[np.ndarray, "..."]:
        has_text = np.asarray(pc.binary_length(self.text)) > 0
        return np.r_[has_text, np.ones(len(self.stored), bool)][self.places]

    def numbers(self, decimal: str) -> Float[np.ndarray, "..."]:
        """NaN for each cell that holds no number."""
        if not len(self.stored):
            return parse_numbers(self.as_arrow(), decimal).reshape(self.places.shape, order="F")
        values, is_text = self.stored[np.minimum(self.places, -1)], self.places >= 0
        text = self[is_text].as_arrow()  # typed in by hand, so either mark may occur
        own, other = parse_numbers(text, decimal), parse_numbers(text, ".")
        values[is_text] = np.where(np.isnan(own), other, own)
        return values


def level_text(level: object) -> str:
    """How a category's level is spelled in a cell: the number 2.0 as 2."""
    return str(level).removesuffix(".0") if isinstance(level, float) else tidy(str(level))


def tidy(cell: str) -> str:
    """One spelling for text that looks the same: composed accents, single ordinary spaces."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    return " ".join(cell.split())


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
    cell = doubtful.get(",") or (semicolons and doubtful.get("."))
    if cell and not any(votes.values()):
        raise InputError(
            f"{file}: {cell!r} may be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. "
            "Name the decimal mark with --decimal point or --decimal comma."
        )
    return max(votes, key=votes.__getitem__)
