"""Several files of features for the same samples, and features shared with another cohort."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from fusedlogit._data.files.joins import join_samples
from fusedlogit._data.files.matrices import MatrixSheet
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError

# One file, or the files of several blocks by their names.
Files = str | Mapping[str, str]


def read_blocks(
    files: Files,
    read: Callable[..., Sheet],
    drop: Collection[str],
    keep: Collection[str],
    allow_absent: bool,
) -> list[Sheet]:
    """With the rows in the first one's order, and each block's name before those of its columns."""
    if isinstance(files, str):
        return [read(files, drop=drop, keep=keep)]
    sheets, absent = list[Sheet](), set(drop)
    for block, file in files.items():
        if not (isinstance(block, str) and re.fullmatch(r"[^\W\d]\w*", block)):
            raise InputError(f"A block is named {block!r}. Use letters and digits, as in 'mrna'.")
        own_drop, own_keep = ({n.removeprefix(f"{block}.") for n in ns} for ns in (drop, keep))
        sheet = read(file, drop=own_drop, keep=own_keep)
        absent = {name for name in absent if name.removeprefix(f"{block}.") in sheet.not_dropped}
        if isinstance(sheet, MatrixSheet) and (sheets or sheet.format == "PLINK"):
            raise InputError(
                f"{file} stays as it is stored, so it cannot be this block. A sparse matrix must "
                "come first; beside genotypes, give other tables with --samples."
            )
        if sheets:
            sheets[0], sheet = join_samples(sheets[0], sheet, allow_absent)
        sheets.append(sheet)
    named = [_prefixed(sheet, block) for sheet, block in zip(sheets, files, strict=True)]
    return [replace(named[0], not_dropped=tuple(absent)), *named[1:]]


def _prefixed(sheet: Sheet, block: str) -> Sheet:
    categories = {f"{block}.{name}": dtype for name, dtype in sheet.categories.items()}
    return replace(sheet, names=[f"{block}.{name}" for name in sheet.names], categories=categories)


def shared_with(
    blocks: list[Sheet],
    files: Files,
    others: Files,
    read: Callable[..., Sheet],
    keep: Collection[str],
) -> list[Sheet]:
    """Only the columns that another cohort's files have too, and those that the job names."""
    names = [""] if isinstance(files, str) else list(files)
    others = {"": others} if isinstance(others, str) else others
    if unknown := [name for name in others if name not in names]:
        how = f"NAME=FILE, for one of {listing(names)}" if names[0] else "one file, with no name"
        raise InputError(
            f"--columns-of has {others[unknown[0]]} for no block of the data. Give {how}."
        )
    blocks = list(blocks)
    for name, file in others.items():
        sheet, prefix = blocks[place := names.index(name)], f"{name}." * bool(name)
        theirs = [prefix + column for column in read(file).names]
        if set(theirs).isdisjoint(sheet.names):
            raise InputError(
                f"{sheet.file} and {file} share no feature: one has {listing(sheet.names, 3)}, and "
                f"the other {listing(theirs, 3)}. Give both the same names, and the same layout."
            )
        shared = sheet.without(set(sheet.names).difference(theirs, keep))
        count = f"{len(shared.names):,} of its {len(sheet.names):,}"
        blocks[place] = shared.noting(f"kept the {count} columns that {file} has too.")
    return blocks
