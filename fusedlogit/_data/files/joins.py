"""Matching a second file to the data by name: samples' responses, and features' labels."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusedlogit._data.files.columns import find_lookalikes
from fusedlogit._data.files.formats import read_cells
from fusedlogit._data.files.layout import find_table
from fusedlogit._data.files.sheet import Sheet, tidy
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError


def join_samples(data: Sheet, samples: Sheet) -> tuple[Sheet, Sheet]:
    """Both sheets with row names, and `samples` in the order of `data`.

    A sheet without row names is keyed by its first column.
    """
    (data, wanted), (samples, known) = _keyed(data), _keyed(samples)
    rows = {name: i for i, name in enumerate(known)}
    unused = sorted(rows.keys() - set(wanted))
    if absent := [name for name in wanted if name not in rows]:
        others = f" It has {listing(unused)}, which {data.file} lacks." if unused else ""
        raise InputError(
            f"The samples do not match: {samples.file} has no row for {listing(absent)} of "
            f"{data.file}.{others} Spell the names alike, or remove those samples."
        )
    if unused:
        samples = samples.noting(f"{samples.file}: {listing(unused)} not in the data, so unused.")
    if samples.row_names_from == "" and known[:3] in (["0", "1", "2"], ["1", "2", "3"]):
        samples = samples.noting(
            f"{samples.file}: samples are matched by what look like row numbers. If another "
            "column holds their names, say so with --id."
        )
    order = np.array([rows[name] for name in wanted])
    return data, replace(
        samples, text=samples.text[order], lines=samples.lines[order], row_names=wanted
    )


def _keyed(sheet: Sheet) -> tuple[Sheet, list[str]]:
    names = sheet.row_names
    if names is None:
        key, names = sheet.names[0], [tidy(cell) for cell in sheet.text[:, 0].tolist()]
        sheet = replace(sheet.without([key]), row_names=names, row_names_from=key)
        sheet = sheet.noting(f"{sheet.file}: the first column, {key!r}, gives the samples' names.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{sheet.file} has duplicate sample names: {listing(repeated)}. Each sample needs a "
            "name of its own, in the first column or in the one that --id names."
        )
    return sheet, names


def read_labels(
    path: str | Path, features: Sequence[str], optional: Collection[str] = ()
) -> tuple[dict[str, str], tuple[str, ...]]:
    """Each feature's label, in the file's order, and notes. The file may lack a header."""
    file, known = str(path), set(features)
    text, lines, notes = find_table(read_cells(path, decimal="."), file)
    if text.shape[1] > 2 and not text[0, 0] and known.isdisjoint(text[:, 0].tolist()):
        text = text[:, 1:]  # row numbers from R or pandas
    if text.shape[1] < 2:
        raise InputError(f"{file} needs two columns: the feature's name, then its label.")
    if text.shape[1] > 2:
        notes += (f"{file}: the labels are the second column, headed {text[0, 1]!r}.",)
    labels: dict[str, str] = {}
    unknown = []
    for i, cells in enumerate(text[:, :2].tolist()):
        name, label = map(tidy, cells)
        if name not in known:
            unknown += [name] if i else []  # the first row may be a header
        elif label in ("", "NA") and name not in optional:
            raise InputError(f"{file}, row {lines[i]}: {name!r} has no label. Give it one.")
        elif labels.setdefault(name, label) != label:
            raise InputError(
                f"{file}, row {lines[i]}: {name!r} has two labels, {labels[name]!r} and "
                f"{label!r}. Keep one."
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
