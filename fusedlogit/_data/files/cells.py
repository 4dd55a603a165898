"""The grid of cells that every file is read into. Text stays in Arrow, and numbers stay numbers."""

import unicodedata
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pyarrow as pa
from jaxtyping import Bool, Float, Int

from fusedlogit._data.files.numbers import parse_numbers, pc

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\u00ad"))


@dataclass(frozen=True)
class Cells:
    """Each cell is a place in `text` or, if negative, in `stored`; so no slice copies any text."""

    places: Int[np.ndarray, "..."]  # 0 is beyond the end of a short row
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
