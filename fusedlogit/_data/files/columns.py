"""Giving each column its type, and refusing those that could be read in more than one way."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

import numpy as np

from fusedlogit._data.files.numbers import NUMBER, parse_cell, parse_plain
from fusedlogit._data.files.sheet import Sheet, take_columns, tidy
from fusedlogit._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# "None" and "-" are not here: they are ordinary levels of a treatment or a receptor.
_MISSING = {"", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "#N/A", "NaT"}
_MISSING |= {"?", "n.a.", "N.A.", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"}
_DATE = re.compile(r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?)([T ]\d\d?:.*)?")
_MEASURE = re.compile(r"[-+]?([$€£¥]?) ?[-+]?\d[\d.,]*(?: ?([^\W\d_][^\d]{0,9}|[%‰°$€£¥].?))?")
_BLOCK = 512


def to_frame(
    sheet: Sheet, columns: Iterable[str] | None = None, *, factors: Collection[str] = ()
) -> "pd.DataFrame":
    """The named columns (default: all) in the sheet's order, as floats, booleans or text.

    A column in `factors` is text, whatever it looks like.
    """
    import pandas as pd

    wanted = sheet.names if columns is None else columns
    chosen = sorted({sheet.find(name, "the model") for name in wanted})
    declared = {*factors, *sheet.categories}
    numbers = np.empty((len(sheet.text), len(chosen)), order="F")
    others: dict[int, np.ndarray] = {}
    for start in range(0, len(chosen), _BLOCK):
        block = chosen[start : start + _BLOCK]
        if declared.isdisjoint(sheet.names[j] for j in block):
            values = parse_plain(take_columns(sheet.text, block), sheet.decimal)
            if values is not None:
                numbers[:, start : start + _BLOCK] = values
                continue
        for k, j in enumerate(block, start):
            column = _labels(sheet, j) if sheet.names[j] in declared else _typed(sheet, j)
            if column.dtype == float:
                numbers[:, k] = column
            else:
                others[k] = column
    names = pd.Index([sheet.names[j] for j in chosen])
    numeric = np.ones(len(chosen), dtype=bool)
    numeric[list(others)] = False
    frame = pd.DataFrame(
        numbers[:, numeric] if others else numbers, columns=names[numeric], copy=False
    )
    if not others:
        return frame
    text = pd.DataFrame({names[k]: _ordered(sheet, chosen[k], v) for k, v in others.items()})
    return pd.concat([frame, text], axis=1).reindex(columns=names)


def looks_like_names(cells: list[str]) -> bool:
    """Whether cells are distinct text, as names are, and not a spoilt column of numbers."""
    numeric = sum(any(n.fullmatch(cell) for n in NUMBER.values()) for cell in cells)
    return (
        len(set(cells)) == len(cells)
        and not numeric
        and _MISSING.isdisjoint(cells)
        and not _have_one_unit(cells)
    )


def find_lookalikes(labels: Iterable[str]) -> tuple[str, str] | None:
    """Two labels that differ only in case, spaces or a final full stop."""
    seen: dict[str, str] = {}
    for label in labels:
        key = unicodedata.normalize("NFKC", label).casefold().replace(" ", "").removesuffix(".")
        first = seen.setdefault(key, label)
        if first != label:
            return first, label
    return None


def _typed(sheet: Sheet, j: int) -> np.ndarray:
    if (values := parse_plain(sheet.text[:, j], sheet.decimal)) is not None:
        return values
    cells, name = _labels(sheet, j), sheet.names[j]
    parsed = {cell: parse_cell(cell, sheet.decimal) for cell in dict.fromkeys(cells)}
    values = np.array([parsed[cell] for cell in cells])
    bad = np.flatnonzero(~np.isfinite(values))
    if not len(bad):
        return values
    subject = f"{sheet.file}: {name!r}"
    cure = f"leave it out with --drop or, if these are categories, say so with --factors {name!r}."
    if len(bad) < len(cells) or any(n.fullmatch(c) for c in parsed for n in NUMBER.values()):
        i = int(bad[0])
        more = f" (and {len(bad) - 1:,} more like it)" if len(bad) > 1 else ""
        raise InputError(
            f"{subject} holds numbers, but {sheet.where(i, j)} has {cells[i]!r}{more}."
            f"{_explain(sheet, i, cells[i])} Correct the cell, or {cure}"
        )
    if {cell.casefold() for cell in parsed} <= {"true", "false"}:
        return np.array([cell.casefold() == "true" for cell in cells])
    if _have_one_unit(list(parsed)):
        raise InputError(
            f"{subject} holds numbers with a unit, such as {cells[0]!r} in {sheet.where(0, j)}. "
            f"Remove the unit from the cells, or {cure}"
        )
    if all(_DATE.fullmatch(cell) for cell in parsed):
        raise InputError(
            f"{subject} holds dates, such as {cells[0]!r} in {sheet.where(0, j)}. "
            f"Turn them into numbers (days since a start), or {cure}"
        )
    if pair := find_lookalikes(parsed):
        first, second = (f"{x!r} ({sheet.where(list(cells).index(x), j)})" for x in pair)
        how = "case" if pair[0].casefold() == pair[1].casefold() else "case, spaces or a full stop"
        raise InputError(
            f"{subject} has labels that differ only in {how}: {first} and {second}. Spell them "
            f"alike or, if they are different categories, say so with --factors {name!r}."
        )
    return cells


def _labels(sheet: Sheet, j: int) -> np.ndarray:
    """A column as text, with no value missing."""
    cells = [tidy(cell) for cell in sheet.text[:, j].tolist()]
    if missing := [i for i, cell in enumerate(cells) if cell in _MISSING]:
        i, count = missing[0], len(missing)
        shown = f" ({cells[i]!r})" if cells[i] else ""
        more = f", and {count - 1:,} more" if count > 1 else ""
        raise InputError(
            f"{sheet.file}: {sheet.names[j]!r} has a missing value{shown} in {sheet.where(i, j)}"
            f"{more}.{_explain(sheet, i, '')} Fill it in, delete the sample, or leave "
            f"{sheet.names[j]!r} out with --drop."
        )
    return np.array(cells, dtype=object)


def _explain(sheet: Sheet, i: int, cell: str) -> str:
    """The likely cause of a bad cell, where the rest of its sample shows one."""
    if any(number.fullmatch(cell) for number in NUMBER.values()):
        mark = "comma" if sheet.decimal == "," else "point"
        return f" The file was read with a decimal {mark} (see --decimal)."
    row = sheet.text[i, :200].tolist()
    if len(row) < 3 or any(NUMBER[sheet.decimal].fullmatch(other) for other in row):
        return ""
    if sheet.transposed:
        return " That column holds no numbers: if it describes the features, --drop it."
    return " That row holds no numbers: if it is a note, units or a second header, delete it."


def _have_one_unit(cells: list[str]) -> bool:
    """Whether cells are like "12 mg" or "$3". Two distinct values fit alike as a factor."""
    matches = [_MEASURE.fullmatch(cell) for cell in cells]
    return len(cells) > 2 and all(matches) and len({m.groups() for m in matches if m}) == 1


def _ordered(sheet: Sheet, j: int, column: np.ndarray) -> "np.ndarray | pd.Categorical":
    """Restore the order of the levels, which only Parquet records."""
    import pandas as pd

    if (dtype := sheet.categories.get(sheet.names[j])) is None:
        return column
    spelled = (
        str(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in dtype.categories
    )
    levels = list(dict.fromkeys([*map(tidy, spelled), *column]))
    return pd.Categorical(column, categories=levels, ordered=dtype.ordered)
