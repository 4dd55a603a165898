"""PLINK's tables of people: phenotype and covariate files, .fam, .psam and .raw.

A person is a pair of IDs, the family's (FID) and the individual's (IID).
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Bool

from fusedlogit._data.files import layout
from fusedlogit._data.files.cells import Cells, is_number, pc
from fusedlogit._data.files.sheet import Person, Sheet
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError

_HEADER = re.compile(r"(?i)#?FID\s+IID(\s|$)|#IID(\s|$)")
_BLANKS = ("tabs", "spaces")
_SUFFIXES = {".fam", ".psam", ".phe", ".pheno", ".cov", ".covar", ".qcovar", ".eigenvec"}
_FAM = ["FID", "IID", "PAT", "MAT", "sex", "phenotype"]
_IDENTIFIERS = ("FID", "IID", "SID", "PAT", "MAT", "#FID", "#IID")
_GAP = r"^(?:(?i:na|nan)|NONE)$"


def read_table(
    raw: Sheet, header: bool | None, id_column: str | None, people: Sequence[Person]
) -> Sheet | None:
    """A text file in PLINK's layout, with its columns named; None for any other.

    `people` are those of the data. They tell a file without PLINK's header from a plain table.
    """
    if not raw.is_text:
        return None
    lines = (" ".join(raw.cells[i].strings()).strip() for i in range(len(raw.lines)))
    starts = ((i, line) for i, line in enumerate(lines) if line)
    top, line = next(((i, s) for i, s in starts if s[0] != "#" or _HEADER.match(s)), (0, ""))
    suffixes = {suffix.lower() for suffix in Path(raw.file).suffixes}
    has_header = bool(_HEADER.match(line) or (people and line.split()[:1] == ["IID"]))
    if not line or not (has_header or people or suffixes & _SUFFIXES):
        return None
    table = _split_at_blanks(raw.rows(top + np.flatnonzero(raw.cells[top:].filled().any(axis=1))))
    if has_header:
        return layout.with_header(layout.find_table(table), True)
    table = replace(table, cells=table.cells[:, table.cells.filled().any(axis=0)])
    if id_column in table.cells[0].strings():
        return None
    return _without_plink_header(table, header, people, suffixes)


def _split_at_blanks(table: Sheet) -> Sheet:
    """PLINK splits at any run of tabs and spaces.

    Where that gives uneven rows, the file has empty cells or text with spaces, and its own
    delimiter stands.
    """
    cells = table.cells
    is_split_otherwise = cells.places.shape[1] > 1 and not table.format.startswith(_BLANKS)
    has_blanks = pc.any(pc.match_substring_regex(cells.as_arrow(), r"\s")).as_py()
    if is_split_otherwise or (cells.filled().all() and not has_blanks):
        return table
    rows = [" ".join(cells[i].strings()).split() for i in range(len(table.lines))]
    if len(set(map(len, rows))) > 1:
        return table
    return replace(table, cells=Cells.of(np.array(rows, object)))


def _without_plink_header(
    table: Sheet, header: bool | None, people: Sequence[Person], suffixes: set[str]
) -> Sheet | None:
    """PLINK takes the first two columns for the IDs, whether or not a row names them."""
    first, width = table.cells[0].strings(), table.cells.places.shape[1]
    if width < 2:
        return None
    pairs = set(zip(table.column(0), table.column(1), strict=True))
    individuals = {individual for _, individual in people}
    # A few rows of a plain table match by chance, as when person 1 has sex 1.
    enough = min(len(people), len(table.lines)) / 2
    has_pairs = width > 2 and len(pairs.intersection(people)) > enough
    has_values = any(is_number(cell) or cell == "NA" for cell in first[2:])
    if has_pairs and (header or not (has_values or (first[0], first[1]) in people)):
        names = ["FID", "IID", *first[2:]]
        return replace(table.rows(slice(1, None)), names=names, identifiers=tuple(first[:2]))
    if header:
        return None
    if width == 6 and has_values and suffixes & {".fam", ".psam"}:
        return replace(table, names=_FAM)
    if has_pairs or (has_values and len(individuals.intersection(table.column(1))) > enough > 0):
        ids = ["FID", "IID"]
    elif first[0] in individuals and len(individuals.intersection(table.column(0))) > enough:
        ids = ["IID"]
    elif suffixes & _SUFFIXES and width > 2 and all(map(_is_value, first[2:])):
        ids = ["FID", "IID"]
    else:
        return None
    stem = "COVAR" if _holds_covariates(table.file) else "PHENO"
    names = [f"{stem}{k + 1}" for k in range(width - len(ids))]
    table = replace(table, names=[*ids, *names], is_plink=True)
    return table.noting(f"it has no header, so the columns are named {listing(table.names, 5)}.")


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(re.match(_GAP, cell))


def _holds_covariates(file: str) -> bool:
    return bool(re.search(r"(?i)covar|(\b|_)cov(\b|_)|eigenvec", Path(file).name))


def name_people(table: Sheet, id_column: str | None, people: Sequence[Person]) -> Sheet:
    """Name the rows of any table that has PLINK's IDs, unless `id_column` says otherwise."""
    given = table
    ids = [name for name in table.names[:3] if re.fullmatch(r"(?i)#?[FI]ID", name)]
    for name in ids:
        table = table.renamed(name, name.removeprefix("#").upper())
    start = [name for name in table.names[:3] if name]
    is_alone = start[:1] == ["IID"] and (ids[0].startswith("#") or bool(people) or table.is_plink)
    if table.is_text and (start[:2] == ["FID", "IID"] or is_alone):
        table = replace(table, format=f"{table.format}, PLINK's layout", is_plink=True)
        table = table.with_gaps(_GAP)
    elif not (is_alone or {"FID", "IID"} <= table.positions.keys()):
        return given
    table = replace(table, identifiers=(*table.identifiers, *_IDENTIFIERS, *ids))
    if id_column is not None and id_column.removeprefix("#").upper() != "IID":
        return table
    individuals = table.column(table.positions["IID"])
    is_unique = len(set(individuals)) == len(individuals)
    table = replace(table, row_names=individuals, row_names_from=id_column or "IID")
    # To ask for IID is to disregard the families, which only works where they are not needed.
    can_disregard = is_unique and len({individual for _, individual in people}) == len(people)
    if "FID" not in table.positions or (id_column and can_disregard):
        return table
    own = list(zip(table.column(table.positions["FID"]), individuals, strict=True))
    return replace(table, people=own, row_names=individuals if is_unique else full_names(own))


def full_names(people: Sequence[Person]) -> list[str]:
    """As `Genotypes.samples` has them, where an IID is only unique within its family."""
    return ["_".join(person) for person in people]


def with_missing_codes(
    sheet: Sheet, phenotypes: Collection[str] | None, keep: Collection[str]
) -> Sheet:
    """Empty the cells that PLINK counts as missing: -9, and 0 for sex and for case or control.

    PLINK knows a phenotype from a covariate, whose zeros are values, by the flag that loads it.
    Here `phenotypes` says so. If it is None, the file's name does, for columns outside `keep`.
    """
    if not sheet.is_plink:
        return sheet
    values, name = sheet.cells.numbers(sheet.decimal), Path(sheet.file).name.lower()
    is_pedigree = bool(re.search(r"\.(fam|psam|raw)\b", name))
    if phenotypes is None:
        is_named = re.search(r"pheno|\.(phe|fam|psam)\b", name) and not _holds_covariates(name)
        phenotypes = {n for n in sheet.names if is_named or n.startswith("PHENO")} - set(keep)
    is_code = (values == -9) & ~np.isin(sheet.names, _IDENTIFIERS)
    for j in np.flatnonzero(is_code.any(axis=0)):
        if sheet.names[j] in keep and _runs_through_minus_nine(values[:, j]):
            raise InputError(
                f"{sheet.file}: {sheet.names[j]!r} has -9 beside -8 or -10, so it may be a value, "
                "or PLINK's code for a missing one. Write NA for what is missing. To keep -9 as "
                "a value, give the table one column of names, not headed FID or IID."
            )
    sheet = _emptied(sheet, is_code, "-9")
    is_zero = np.zeros_like(is_code)
    for j, column in enumerate(sheet.names):
        if column in phenotypes or (is_pedigree and column.upper() == "SEX"):
            present = values[~is_code[:, j] & ~np.isnan(values[:, j]), j]
            # A column of 0 and 1 alone has no cases in PLINK's coding, so it is the usual one.
            if 2 in present and np.isin(present, (0, 1, 2)).all():
                is_zero[:, j] = values[:, j] == 0
    return _emptied(sheet, is_zero, "0, beside 1 and 2,")


def _runs_through_minus_nine(values: np.ndarray) -> bool:
    return bool(np.isin(values, (-8, -10)).any() and not (values[~np.isnan(values)] % 1).any())


def _emptied(sheet: Sheet, is_gap: Bool[np.ndarray, "n p"], code: str) -> Sheet:
    if not (names := [sheet.names[j] for j in np.flatnonzero(is_gap.any(axis=0))]):
        return sheet
    sheet = replace(sheet, cells=sheet.cells.emptied(is_gap))
    return sheet.noting(f"{code} is a missing value in {listing(names)}, as in PLINK.")
