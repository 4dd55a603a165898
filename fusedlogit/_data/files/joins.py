"""Matching a second file to the data by name: samples' responses, and features' labels."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusedlogit._data.files.columns import find_lookalikes
from fusedlogit._data.files.formats import read_cells
from fusedlogit._data.files.layout import find_table
from fusedlogit._data.files.omics import CLINICAL, FEATURE_COUNTS
from fusedlogit._data.files.plink import full_names
from fusedlogit._data.files.reading import read_sheet
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError


def join_samples(data: Sheet, samples: Sheet, allow_absent: bool = False) -> tuple[Sheet, Sheet]:
    """Both sheets with row names, and `samples` in the order of `data`.

    A sheet without row names is keyed by its first column.
    """
    (data, names), (samples, known) = _keyed(data), _keyed(samples)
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
    """A table with one name for each person has the IID, or FID_IID."""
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
    if not (shared := [key for key, count in Counter(keys).items() if count > 1]):
        return samples
    return replace(samples, subjects=keys).noting(f"several samples are of {listing(shared, 3)}.")


def _keyed(sheet: Sheet) -> tuple[Sheet, list[str]]:
    names = sheet.row_names
    if names is None:
        key, names = sheet.names[0], sheet.column(0)
        sheet = replace(sheet.without([key]), row_names=names, row_names_from=key)
        sheet = sheet.noting(f"the first column, {key!r}, gives the samples' names.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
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


def read_labels(
    path: str | Path, features: Sequence[str], optional: Collection[str] = ()
) -> tuple[dict[str, str], tuple[str, ...]]:
    """Each feature's label, in the file's order, and notes. The file may lack a header."""
    file, known = str(path), set(features)
    sheet = find_table(read_cells(path))
    cells, lines, notes = sheet.cells, sheet.lines, sheet.notes
    first, header = sheet.column(0), cells[0].strings()
    if len(header) > 2 and not first[0] and known.isdisjoint(first):
        cells, header = cells[:, 1:], header[1:]  # row numbers from R or pandas
    if len(header) < 2:
        raise InputError(f"{file} needs two columns: the feature's name, then its label.")
    if len(header) > 2:
        notes += (f"{file}: the labels are the second column, headed {header[1]!r}.",)
    labels: dict[str, str] = {}
    unknown = []
    for i, (name, label) in enumerate(
        zip(cells[:, 0].strings(), cells[:, 1].strings(), strict=True)
    ):
        if name not in known:
            unknown += [name] if i else []  # the first row may be a header
        elif label in ("", "NA") and name not in optional:
            raise InputError(f"{file}, row {lines[i]}: {name!r} has no label. Give it one.")
        elif labels.setdefault(name, label) != label:
            raise InputError(
                f"{file}, row {lines[i]}: {name!r} has two labels, {labels[name]!r} and "
                f"{label!r}. Keep one or, for groups that overlap, use --sets with a GMT file."
            )
    if absent := [name for name in features if name not in labels and name not in optional]:
        others = f" It names {listing(unknown)}, which the data lacks." if unknown else ""
        raise InputError(
            f"{file} has no label for {listing(absent)}.{others} Its first column must name every "
            "feature, except those in --unpenalized or --drop."
        )
    if pair := find_lookalikes(labels.values()):
        raise InputError(
            f"{file} has labels that differ only in case, spaces or a full stop: {listing(pair)}. "
            "Spell them alike, or make them clearly different."
        )
    if unknown:
        notes += (f"{file}: {listing(unknown)} not among the features, so unused.",)
    return labels, notes
