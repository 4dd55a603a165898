"""Giving each column its type, and refusing those that could be read in more than one way."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from fusedlogit._data.files.cells import Cells, is_number, level_text
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._errors import InputError
from fusedlogit._runtime.threads import share_out, usable_threads

_DATE = re.compile(r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?)([T ]\d\d?:.*)?")
# One digit before a lone colon is left alone: 1:20 is a dilution.
_CLOCK = re.compile(r"(-?\d+ days?,? \+?)?(\d+:\d\d:\d\d([.+-].*)?|[012]\d:[0-5]\d)( ?[APap][Mm])?")
_MEASURE = re.compile(r"[-+]?([$€£¥]?) ?[-+]?\d[\d.,]*(?: ?([^\W\d_][^\d]{0,9}|[%‰°$€£¥].?))?")


def to_frame(
    sheet: Sheet,
    columns: Iterable[str] | None = None,
    *,
    factors: Collection[str] = (),
    optional: Collection[str] = (),
) -> pd.DataFrame:
    """The named columns (default: all) in the sheet's order, as floats, booleans or text.

    Those in `factors` are text, whatever they look like. Only the `optional` may have gaps.
    """
    wanted = sheet.names if columns is None else columns
    chosen = sorted({sheet.find(name, "the model") for name in wanted})
    names, n = pd.Index([sheet.names[j] for j in chosen]), len(sheet.cells.places)
    declared, may_lack = names.isin({*factors, *sheet.categories}), names.isin(set(optional))
    numbers, step = np.empty((n, len(chosen)), order="F"), 1 + 2**17 // n
    is_odd = np.zeros(len(chosen), bool)

    def parse(part: slice) -> None:
        numbers[:, part] = (cells := sheet.cells[:, chosen[part]]).numbers(sheet.decimal)
        odd = ~np.isfinite(numbers[:, part])
        odd[odd & may_lack[part]] = ~cells[odd & may_lack[part]].among(sheet.missing)
        is_odd[part] = odd.any(axis=0)

    share_out(parse, [(slice(j, j + step),) for j in range(0, len(chosen), step)], usable_threads())
    others = {
        names[k]: _typed(sheet, chosen[k], numbers[:, k], declared[k], may_lack[k])
        for k in np.flatnonzero(is_odd | declared)
    }
    frame = pd.DataFrame(numbers, columns=names, copy=False)
    if not others:
        return frame
    return pd.concat([frame.drop(columns=list(others)), pd.DataFrame(others)], axis=1).loc[:, names]


def _typed(
    sheet: Sheet, j: int, values: Float[np.ndarray, " n"], is_factor: bool, may_lack: bool
) -> pd.Series:
    """A column that is not plainly numbers. The cells that are present decide its type."""
    name, text = sheet.names[j], sheet.column(j)
    subject, gaps = f"{sheet.file}: {name!r}", [i for i, c in enumerate(text) if c in sheet.missing]
    if len(gaps) and not may_lack:
        shown = f" ({text[gaps[0]]!r})" if text[gaps[0]] else ""
        more = f", and {len(gaps) - 1:,} more" if len(gaps) > 1 else ""
        raise InputError(
            f"{subject} has a missing value{shown} in {sheet.where(gaps[0], j)}{more}."
            f"{_explain(sheet, gaps[0], '')} Fill it in, delete the sample, or leave {name!r} out "
            "with --drop."
        )
    cells = pd.Series(text, dtype=object)
    present = cells.drop(gaps)
    firsts = present.drop_duplicates()
    rows: dict[str, int] = dict(zip(firsts, firsts.index, strict=True))
    cells = cells.mask(cells.index.isin(gaps)).infer_objects()
    if (dtype := sheet.categories.get(name)) is not None:  # with the order of its levels
        known = {level_text(level): level for level in dtype.categories.tolist()}
        levels = [text for text in known if text not in sheet.missing]
        typed = cells.astype(pd.CategoricalDtype(levels, dtype.ordered))
        if dtype.categories.inferred_type in ("integer", "floating", "boolean"):
            return typed.cat.rename_categories([known[text] for text in levels])
        return typed
    if is_factor:
        return cells
    cure = f"leave it out with --drop or, if these are categories, say so with --factors {name!r}."
    if np.isfinite(values).any() or any(map(is_number, rows)):
        tidied = Cells.of(cells.to_numpy()).numbers(sheet.decimal)
        values = np.where(np.isfinite(values), values, tidied)
        if not len(bad := [i for i in present.index if not np.isfinite(values[i])]):
            return pd.Series(values)
        more = f" (and {len(bad) - 1:,} more like it)" if len(bad) > 1 else ""
        raise InputError(
            f"{subject} holds numbers, but {sheet.where(bad[0], j)} has {text[bad[0]]!r}{more}."
            f"{_explain(sheet, bad[0], text[bad[0]])} Correct the cell, or {cure}"
        )
    if {cell.casefold() for cell in rows} <= {"true", "false"}:
        is_true = present.str.casefold() == "true"
        return is_true.astype(float if gaps else bool).reindex(cells.index)
    for kind, is_so, how in (
        ("numbers with a unit", _have_one_unit(list(rows)), "Remove the unit from the cells"),
        ("dates", all(map(_DATE.fullmatch, rows)), "Turn them into numbers (days since a start)"),
        ("times or durations", all(map(_CLOCK.fullmatch, rows)), "Turn them into numbers (hours)"),
    ):
        if is_so:
            cell, i = next(iter(rows.items()))
            raise InputError(
                f"{subject} holds {kind}, such as {cell!r} in {sheet.where(i, j)}. {how}, or {cure}"
            )
    if pair := find_lookalikes(rows):
        first, second = (f"{cell!r} ({sheet.where(rows[cell], j)})" for cell in pair)
        how = "case" if pair[0].casefold() == pair[1].casefold() else "case, spaces or a full stop"
        raise InputError(
            f"{subject} has labels that differ only in {how}: {first} and {second}. Spell them "
            f"alike or, if they are different categories, say so with --factors {name!r}."
        )
    return cells


def _explain(sheet: Sheet, i: int, cell: str) -> str:
    """The likely cause of a bad cell, where the rest of its sample shows one."""
    if is_number(cell):
        mark = "comma" if sheet.decimal == "," else "point"
        return f" The file was read with a decimal {mark} (see --decimal)."
    if len(sheet.names) < 3 or np.isfinite(sheet.cells[i, :200].numbers(sheet.decimal)).any():
        return ""
    if sheet.transposed:
        return " That column holds no numbers: if it describes the features, --drop it."
    return " That row holds no numbers: if it is a note, units or a second header, delete it."


def looks_like_names(sheet: Sheet, j: int) -> bool:
    """Whether cells are distinct text, as names are, and not a spoilt column of numbers."""
    cells = sheet.column(j)
    is_text = not any(map(is_number, cells)) and sheet.missing.isdisjoint(cells)
    return is_text and len(set(cells)) == len(cells) and not _have_one_unit(cells)


def find_lookalikes(labels: Iterable[str]) -> tuple[str, str] | None:
    """Two labels that differ only in case, spaces or a final full stop."""
    seen: dict[str, str] = {}
    for label in labels:
        key = unicodedata.normalize("NFKC", label).casefold().replace(" ", "").removesuffix(".")
        if seen.setdefault(key, label) != label:
            return seen[key], label
    return None


def _have_one_unit(cells: list[str]) -> bool:
    """Whether cells are like "12 mg" or "$3". Two distinct values fit alike as a factor."""
    matches = [_MEASURE.fullmatch(cell) for cell in cells]
    return len(cells) > 2 and all(matches) and len({m.groups() for m in matches if m}) == 1


def as_pandas_would(column: Any, is_factor: bool) -> pd.Series:
    """Whole numbers as integers, so that a class or a level is 1, here and in Python, not 1.0."""
    if column.dtype == float:
        whole = (column.dropna() % 1 == 0).all() and column.abs().max() < 2**53
        return column.astype("Int64" if column.hasnans else "int64") if whole else column
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if not (categorical or is_factor):
        return column
    column = column.astype("category")
    levels = map(level_text, column.cat.categories.tolist())
    if all(re.fullmatch(r"0|-?[1-9]\d{0,14}", level) for level in levels):
        column = column.cat.rename_categories(int)
        if not categorical:
            column = column.cat.reorder_categories(sorted(column.cat.categories))
    return column
