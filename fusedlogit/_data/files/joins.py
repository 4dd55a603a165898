"""Joining files of samples to the data: matching their rows, and their columns of one name."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from fusedlogit._data.files.omics import CLINICAL, FEATURE_COUNTS
from fusedlogit._data.files.plink import full_names
from fusedlogit._data.files.reading import read_sheet
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError


def join_samples(data: Sheet, samples: Sheet, allow_absent: bool = False) -> tuple[Sheet, Sheet]:
    """Both sheets with row names, and `samples` in the order of `data`.

    A sheet without row names is keyed by the column that holds the other's, or else by its first.
    """
    (data, names), (samples, known) = _keyed(data, samples), _keyed(samples, data)
    wanted, known = _keys(data, names, samples, known)
    rows = {name: i for i, name in enumerate(known)}
    is_by_patient = samples.format.startswith(CLINICAL) and samples.row_names_from == "PATIENT_ID"
    if (is_by_patient or data.format == FEATURE_COUNTS) and not rows.keys() >= set(names):
        listed = _patients_of_samples(samples.file) if is_by_patient else {}
        starts = _known_starts(names, rows)
        wanted = [listed.get(name, start) for name, start in zip(names, starts, strict=True)]
        if pairs := [(a, b) for a, b in zip(names, wanted, strict=True) if a != b]:
            samples = samples.noting("matched {!r} to {!r}, and so on.".format(*pairs[0]))
    unused = sorted(rows.keys() - set(wanted))
    shown = wanted if data.people and samples.people else names
    absent = [name for name, key in zip(shown, wanted, strict=True) if key not in rows]
    if absent and (len(absent) == len(names) or not allow_absent):
        others = f" It has {listing(unused)}, which {data.file} lacks." if unused else ""
        if data.people and samples.people:
            others += " PLINK's people are matched by FID and IID; --id 'IID' goes by that alone."
        raise InputError(
            f"The samples do not match: {samples.file} has no row for {listing(absent)} of "
            f"{data.file}.{others} Spell the names alike, or leave those samples out with "
            "--missing drop."
        )
    if unused:
        samples = samples.noting(f"{listing(unused)} not in the data, so unused.")
    if absent:
        samples = samples.noting(f"no row for {listing(absent)}, whose values are missing.")
    if samples.row_names_from == "" and known[:3] in (["0", "1", "2"], ["1", "2", "3"]):
        samples = _check_row_numbers(samples, known, names)
    samples = samples.rows(np.array([rows.get(key, 0) for key in wanted]))
    if is_by_patient:
        samples = samples.without(["PATIENT_ID"]).with_column("PATIENT_ID", wanted)
    is_absent = np.array([[key not in rows] for key in wanted])
    samples = replace(samples, cells=samples.cells.emptied(is_absent), row_names=names)
    return data, _with_subjects(samples, wanted)


def _keys(
    data: Sheet, names: list[str], samples: Sheet, known: list[str]
) -> tuple[list[str], list[str]]:
    """What the rows of each sheet are matched by: their names, or PLINK's pairs of IDs."""
    if data.people and samples.people:
        return [" ".join(p) for p in data.people], [" ".join(p) for p in samples.people]
    return _as_other_has(data, names, samples, known), _as_other_has(samples, known, data, names)


def _as_other_has(sheet: Sheet, names: list[str], other: Sheet, known: list[str]) -> list[str]:
    """The `names` of a sheet's rows, spelled as the `other` sheet spells its `known` ones.

    That matters for PLINK's people, whom a plain table may call by the IID or by FID_IID.
    """
    if not sheet.people:
        return names
    full, individuals = full_names(sheet.people), [individual for _, individual in sheet.people]
    if len(set(full).intersection(known)) >= len(set(individuals).intersection(known)):
        return full if not set(full).isdisjoint(known) else names
    uses = Counter(individuals)
    if repeated := [name for name in known if uses[name] > 1]:
        raise InputError(
            f"{sheet.file} has the IID {listing(repeated, 3)} in several families, and "
            f"{other.file} does not say which is meant. Give it the columns FID and IID."
        )
    return [name if uses[name] == 1 else both for name, both in zip(individuals, full, strict=True)]


def _check_row_numbers(samples: Sheet, numbers: list[str], names: list[str]) -> Sheet:
    """R and pandas write row numbers, which match samples named 1, 2, 3 by accident."""
    for j, name in enumerate(samples.names):
        if (cells := samples.column(j)) != numbers and set(cells) >= set(names):
            raise InputError(
                f"{samples.file} has the samples' names both in its row numbers and in {name!r}, "
                f"in another order. Choose that column with --id {name!r}, or head the first one."
            )
    return samples.noting("samples are matched by its first column, which numbers the rows.")


def _with_subjects(samples: Sheet, keys: list[str]) -> Sheet:
    """Samples that share a row of the file, or cBioPortal's patient, are from one subject."""
    if samples.format.startswith(CLINICAL) and "PATIENT_ID" in samples.positions:
        patients = samples.column(samples.positions["PATIENT_ID"])
        keys = [patient or key for patient, key in zip(patients, keys, strict=True)]
    if not (shared := [key for key, uses in Counter(keys).items() if uses > 1]):
        return samples
    return replace(samples, subjects=keys).noting(f"several samples are of {listing(shared, 3)}.")


def _column_of_names(sheet: Sheet, other: Sheet) -> int:
    """Numbers are not looked for, since a column of measurements could match them by accident."""
    words = {name for name in other.row_names or () if any(map(str.isalpha, name))}
    if not words or not words.isdisjoint(sheet.column(0)):
        return 0
    return next((j for j in range(len(sheet.names)) if words <= set(sheet.column(j))), 0)


def _keyed(sheet: Sheet, other: Sheet) -> tuple[Sheet, list[str]]:
    """The sheet with distinct row names, from one of its columns if it had none, and the names."""
    names = sheet.row_names
    if names is None:
        key, names = sheet.names[j := _column_of_names(sheet, other)], sheet.column(j)
        sheet = replace(sheet.without([key]), row_names=names, row_names_from=key)
        sheet = sheet.noting(f"the {'first ' * (not j)}column, {key!r}, gives the samples' names.")
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        raise InputError(
            f"{sheet.file} has duplicate sample names: {listing(repeated)}. Each sample needs a "
            "name of its own, in the first column or in the one that --id names."
        )
    return sheet, names


def _patients_of_samples(patients: str) -> dict[str, str]:
    """From the file of samples that a cBioPortal study has beside that of its patients."""
    file = Path(patients).with_name(Path(patients).name.replace("patient", "sample"))
    if file == Path(patients) or not file.is_file():
        return {}
    sheet = read_sheet(file)
    if sheet.row_names is None or "PATIENT_ID" not in sheet.positions:
        return {}
    return dict(zip(sheet.row_names, sheet.column(sheet.positions["PATIENT_ID"]), strict=True))


def _known_starts(names: list[str], known: Collection[str]) -> list[str]:
    """The longest known start of each name: P-7 of P-7-01, and S1 of bam/S1.sorted.bam.

    A name that would lose another kind of ending than most stays whole: S1_relapse.bam is not S1.
    """
    found = []
    for name in names:
        base = re.split(r"[/\\]", name)[-1]
        cuts = [mark.start() for mark in re.finditer("[-_.]|$", base)]
        cut = max((cut for cut in cuts if base[:cut] in known and name not in known), default=0)
        found.append((base[:cut], re.sub(r"\d+", "0", base[cut:])))
    endings = Counter(ending for start, ending in found if start and ending)
    usual = min(endings, key=lambda ending: (-endings[ending], len(ending)), default="")
    pairs = zip(names, found, strict=True)
    return [start if start and ending in ("", usual) else name for name, (start, ending) in pairs]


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
