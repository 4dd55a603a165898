"""`read`: the command line's reader, for Python."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import pandas as pd

from fusedlogit._data.files.blocks import Files
from fusedlogit._data.files.columns import as_pandas_would, to_frame
from fusedlogit._data.files.duplicates import RULES
from fusedlogit._data.files.sources import Sources, read_sources
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError, warn

FilePath = str | os.PathLike[str]

_KEYWORDS = {
    "--duplicates number": 'duplicates="number"',
    "--columns-of": "columns_of=",
    "--no-header": "header=False",
    "--header": "header=True",
    "--features-in-rows": "features_in_rows=True",
    "--decimal point": 'decimal="."',
    "--decimal comma": 'decimal=","',
    "--missing drop": "allow_absent=True",
}


def read(
    file: FilePath | Mapping[str, FilePath],
    *,
    samples: FilePath | Sequence[FilePath] | None = None,
    features_in_rows: bool | None = None,
    id: str | None = None,
    drop: str | Collection[str] = (),
    factors: str | Collection[str] = (),
    header: bool | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    allow_absent: bool = False,
    duplicates: str | None = None,
    columns_of: FilePath | Mapping[str, FilePath] | None = None,
) -> pd.DataFrame:
    """Read a file as a table with a row for each sample, as the command line does.

    The file's content decides its format, and it may be compressed.

    Args:
        file (str, Path or dict): Delimited text, a workbook, Parquet, a GEO series matrix, a table
            of cBioPortal or featureCounts, GCT, AnnData, or a data set of R, SPSS, Stata or SAS. Or
            several blocks, as in `{"mrna": file, "mirna": file}`, which are joined by their
            samples' names. Their columns are then named like "mrna.ESR1".
        samples (str, Path or list): A file of the samples' responses and covariates, or several,
            which are joined by the samples' names.
        features_in_rows: Whether each row of `file` is a feature, such as a gene. The default goes
            by the format.
        id: The column of the samples' names. The default is a first column of distinct text.
        drop: Columns to leave out.
        factors: Columns that hold categories, even if they look like numbers.
        header: Whether the first row has the names. If not, they are V1, V2, and so on.
        sheet: The workbook's sheet. The default is the first visible one with a table.
        decimal: "." or ",", if the file leaves it in doubt.
        allow_absent: Whether a sample that `samples`, or a later block, lacks gets missing values.
        duplicates: For a feature that is named twice: "number" the repeats, take their "mean", or
            keep the "most_variable". By default a download's are numbered, and others refused.
        columns_of (str, Path or dict): Another cohort's file, or its files by block. Only the
            features that it has too are kept.

    Returns:
        A pandas table. Its index holds the samples' names, and what describes the samples comes
        before the features. `attrs["notes"]` lists what was skipped or assumed.

    Raises:
        InputError: If the file cannot be read, or is ambiguous. The message names the place.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("doses.csv").write_text("patient;dose;ill\\nAnn;1,5;yes\\nBob;0,25;no\\n")
        >>> fl.read("doses.csv")["dose"].to_dict()
        {'Ann': 1.5, 'Bob': 0.25}
    """
    tables = [] if samples is None else samples if isinstance(samples, list | tuple) else [samples]
    if duplicates not in (None, *RULES):
        raise InputError(f"duplicates must be one of {listing(RULES)}, not {duplicates!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    drop, factors = ([given] if isinstance(given, str) else [*given] for given in (drop, factors))
    try:
        sources = read_sources(
            _files(file),
            list(map(_path, tables)),
            worksheet=sheet,
            decimal=decimal,
            header=header,
            features_in_rows=features_in_rows,
            id_column=id,
            drop=drop,
            keep=factors,
            allow_absent=allow_absent,
            duplicates=duplicates,
            columns_of=None if columns_of is None else _files(columns_of),
        )
        if sources.genotypes is not None:
            raise InputError(f"{file} holds genotypes, which stay on disk. Use fl.Genotypes(file).")
        for name in factors:
            sources.holder(name).find(name, "factors")
        names = [name for each in sources.samples for name in each.names] + sources.features
        table = sources.frame(names, [*factors, *_untypable(sources, factors)], optional=names)
    except InputError as error:
        raise InputError(_in_keywords(str(error))) from None
    for name in factors:
        table[name] = as_pandas_would(table[name], is_factor=True)
    if sources.data.row_names is not None:
        key = sources.data.row_names_from
        is_stored = key in sources.data.identifiers and key not in table
        table.index = pd.Index(sources.data.row_names, name=key if is_stored else None)
    table.attrs["notes"] = [_in_keywords(note) for note in sources.notes]
    return table


def _files(given: FilePath | Mapping[str, FilePath]) -> Files:
    if isinstance(given, Mapping) and given:
        return {name: _path(file) for name, file in given.items()}
    return _path(given)


def _path(given: object) -> str:
    if not isinstance(given, str | os.PathLike):
        raise InputError('file and samples must be paths, such as "tumours.csv".')
    return os.fspath(given)


def _untypable(sources: Sources, factors: list[str]) -> Iterator[str]:
    """Tables of samples have dates and free text, which a model may never use. Those stay text."""
    for sheet in sources.samples:
        for name in sheet.names:
            try:
                to_frame(sheet, [name], factors=factors, optional=[name])
            except InputError as error:
                warn(f"{name!r} is kept as text. {_in_keywords(str(error))}")
                yield name


def _in_keywords(message: str) -> str:
    """The readers' messages name the command line's flags. Here those are keywords."""
    for flag, keyword in _KEYWORDS.items():
        message = message.replace(flag, keyword)
    return re.sub(
        r"--(drop|factors|id|samples|sheet|decimal|duplicates)\b( (?='))?", r"\1=", message
    )
