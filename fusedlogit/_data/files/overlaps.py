"""Columns that several files of one job have under the same name."""

import re
from collections.abc import Collection, Sequence
from itertools import count

from fusedlogit._data.files.sheet import Sheet
from fusedlogit._errors import InputError


def with_distinct_columns(
    data: Sheet, joined: Sequence[Sheet], keep: Collection[str]
) -> tuple[Sheet, ...]:
    """The files of samples, and then what the data's own file says, with no name in two of them.

    Columns that agree become one. Otherwise the later gets another name, unless the name is in
    `keep`: then the job has asked for it, and it is unknown which was meant.
    """
    sheets: list[Sheet] = []
    for sheet in (*joined, *filter(None, [data.about])):
        is_own = sheet is data.about
        for name in list(sheet.names):
            k = next((k for k, other in enumerate(sheets) if name in other.positions), None)
            if k is None and name not in data.positions:
                continue
            if k is not None and (merged := _merged(sheets[k], sheet, name)) is not None:
                sheets[k], sheet = merged, sheet.without([name])
                continue
            holder = data if k is None else sheets[k]
            # A file of samples overrules the data's own, as PLINK's --pheno does the .fam file.
            if name in keep and not (is_own and k is not None) and not _is_numbered(sheet, name):
                cure = ", or leave out the data's with --drop" if k is None else ""
                raise InputError(
                    f"Both {holder.file} and the samples of {sheet.file} have {name!r}. "
                    f"Rename one of them{cure}."
                )
            new = _free_name(sheet, name, [data, *sheets, *joined, sheet])
            sheet = sheet.renamed(name, new)
            sheet = sheet.noting(f"its {name!r} is named {new!r}, as {holder.file} has one too.")
        sheets.append(sheet)
    return tuple(sheets)


def _merged(first: Sheet, second: Sheet, name: str) -> Sheet | None:
    """`first`, with the column's gaps filled from `second`; None if they disagree on a sample."""
    own, other = (
        ["" if cell in sheet.missing else cell for cell in sheet.column(sheet.positions[name])]
        for sheet in (first, second)
    )
    pairs = list(zip(own, other, strict=True))
    if _is_numbered(second, name) or any(a and b and a != b for a, b in pairs):
        return None
    if second.format == "PLINK" or (filled := [a or b for a, b in pairs]) == own:
        return first  # a .fam file does not fill the gaps of the phenotype that replaces its own
    if first.categories.get(name) != second.categories.get(name):
        return None
    return first.without([name]).with_column(name, filled)


def _is_numbered(sheet: Sheet, name: str) -> bool:
    """Whether it is one of the names that PLINK gives to columns without a header."""
    return sheet.is_plink and bool(re.fullmatch(r"(PHENO|COVAR)\d+", name))


def _free_name(sheet: Sheet, name: str, sheets: Sequence[Sheet]) -> str:
    if _is_numbered(sheet, name):
        names = (f"{name[:5]}{k}" for k in count(1))
    else:
        names = (f"{name}.sample{k if k > 1 else ''}" for k in count(1))
    return next(new for new in names if all(new not in other.positions for other in sheets))
