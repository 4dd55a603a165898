"""From the files on the command line to one table, and an account of what was read."""

import re
from argparse import Namespace
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fusedlogit._cli.console import Console
from fusedlogit._data.files import Sheet, join_samples, read_sheet, tidy, to_frame
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_TOKEN = re.compile(rf"""{_NAME}|"[^"]*"|'[^']*'|\d[\w.]*|\.\d+|\.""")
_REMOVED = re.compile(rf"-\s*({_NAME})\s*(?=[-+]|$)")


@dataclass(frozen=True)
class Sources:
    """The data file and, in the same row order, the file of samples."""

    data: Sheet
    samples: Sheet | None

    def has(self, name: str) -> bool:
        return self.holder(name).positions.get(name) is not None

    def holder(self, name: str) -> Sheet:
        """The sheet to look in for a column."""
        return self.data if self.samples is None or name in self.data.positions else self.samples

    def frame(self, names: Iterable[str], factors: Collection[str] = ()) -> pd.DataFrame:
        names = list(names)
        frames = [
            to_frame(sheet, [name for name in names if self.holder(name) is sheet], factors=factors)
            for sheet in (self.samples, self.data)
            if sheet is not None
        ]
        return frames[0] if len(frames) == 1 else pd.concat(frames, axis=1)


def read_sources(arguments: Namespace, console: Console, keep: Collection[str]) -> Sources:
    """Read DATA and --samples. The columns in `keep` are never taken for row names."""
    samples, id_column = None, arguments.id
    if arguments.samples is not None:
        samples = read_sheet(arguments.samples, decimal=arguments.decimal, keep=keep)
        if id_column in samples.positions:
            samples = read_sheet(samples.file, decimal=arguments.decimal, id_column=id_column)
        if arguments.features_in_rows and id_column == samples.row_names_from:
            id_column = None  # the data has its samples' names in the header
    data = read_sheet(
        arguments.data,
        worksheet=arguments.sheet,
        decimal=arguments.decimal,
        features_in_rows=arguments.features_in_rows,
        id_column=id_column,
        drop=arguments.drop,
        keep=keep,
    )
    if samples is not None:
        data, samples = join_samples(data, samples)
        if both := [name for name in samples.names if name in data.positions and name in keep]:
            raise InputError(
                f"Both {data.file} and {samples.file} have {listing(both)}. "
                "Leave out the data's with --drop."
            )
    for sheet in (data, samples):
        if sheet is not None:
            console.note(*sheet.notes)
    return Sources(data, samples)


@dataclass(frozen=True)
class Training:
    """What `cv` and `fit` pass to the library."""

    table: pd.DataFrame
    response: str
    folds: Any
    sources: Sources


def read_training(arguments: Namespace, console: Console) -> Training:
    """Read the columns that the job uses; a fault in any other is no obstacle."""
    response, folds = tidy(arguments.response), getattr(arguments, "folds", 0)
    fold_column = folds if isinstance(folds, str) and folds not in ("loo", "approx_loo") else None
    flags = {"--weights": arguments.weights, "--offset": arguments.offset, "--folds": fold_column}
    named = {name: flag for flag, name in flags.items() if name is not None}
    named |= dict.fromkeys(arguments.factors, "--factors")
    is_formula = "~" in response or response.startswith("Surv(")
    mentioned, removed, has_dot = scan_formula(response) if is_formula else ([], [], True)
    keep = {response, *named, *mentioned, *arguments.unpenalized}
    sources = read_sources(arguments, console, keep)
    if sources.has(response) or not is_formula:
        named[response], mentioned, removed, has_dot = "--response", [], [], True
    for name, flag in named.items():
        if name in arguments.drop and not sources.has(name):
            raise InputError(f"{name!r} is left out by --drop, but {flag} needs it.")
        sources.holder(name).find(name, flag)

    special = [*named, *filter(sources.has, [*mentioned, *arguments.unpenalized])]
    rest = [name for name in sources.data.names if name not in removed] if has_dot else []
    factors = [*arguments.factors, *([fold_column] if fold_column else [])]
    table = sources.frame(dict.fromkeys([*special, *rest]), factors)
    if sources.samples and (unused := [n for n in sources.samples.names if n not in special]):
        console.note(
            f"{sources.samples.file}: {listing(unused)} not used. A formula or --unpenalized "
            "brings a column of this file into the model."
        )
    _check_identifiers(table, set(special), sources, console)
    retyped = {name: _as_pandas_would(table[name], name in factors) for name in special}
    # A column that the formula only takes away must exist, but is never looked at.
    placeholders = {name: 0.0 for name in removed if name not in table}
    _check_removed(placeholders, sources, arguments)
    if fold_column:
        folds = np.asarray(retyped.pop(fold_column))
        table = table.drop(columns=fold_column)
    for name, column in (retyped | placeholders).items():
        table[name] = column
    return Training(table, response, folds, sources)


def scan_formula(formula: str) -> tuple[list[str], list[str], bool]:
    """The words that may be columns in use, those only taken away, and whether it has a dot."""
    left, tilde, right = formula.partition("~")
    removed = []

    def take_away(match: re.Match[str]) -> str:
        before = re.sub("`[^`]*`", "", right[: match.start()])
        if "`" in before or before.count("(") != before.count(")"):
            return match[0]
        removed.append(match[1].strip("`"))
        return ""

    right = _REMOVED.sub(take_away, right)
    words = [token.strip("`\"'") for token in _TOKEN.findall(f"{left} {right}")]
    return words, [name for name in removed if name not in words], "." in words or not tilde


def _check_removed(names: Iterable[str], sources: Sources, arguments: Namespace) -> None:
    for name in names:
        if name not in arguments.drop and name != sources.data.row_names_from:
            sources.holder(name).find(name, "the formula")


def _check_identifiers(
    table: pd.DataFrame, special: set[str], sources: Sources, console: Console
) -> None:
    """Names and row numbers are not features, though a model would gladly fit them."""
    for name in table.select_dtypes(exclude=["number", "bool", "category"]):
        if name not in special and len(table) > 2 and table[name].is_unique:
            raise InputError(
                f"{sources.data.file}: {name!r} has a different text in every row, so it is an "
                f"identifier. Make it the rows' names with --id {name!r}, or use --drop {name!r}."
            )
    for name in table.columns[:3]:
        values = table[name].to_numpy()
        if name not in special and values.dtype == float and len(values) > 5:
            if (np.diff(values) == 1).all():
                console.warn(
                    f"{name!r} counts the rows but is used as a feature. If it is an identifier, "
                    f"say so with --id {name!r}."
                )


def _as_pandas_would(column: Any, is_factor: bool) -> Any:
    """Whole numbers as integers, so that a class or a level is 1, here and in Python, not 1.0."""
    if column.dtype == float:
        whole = (column % 1 == 0).all() and column.abs().max() < 2**53
        return column.astype("int64") if whole else column
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if not (categorical or is_factor):
        return column
    column = column.astype("category")
    if all(re.fullmatch(r"0|-?[1-9]\d{0,14}", level) for level in column.cat.categories):
        column = column.cat.rename_categories(int)
        if not categorical:
            column = column.cat.reorder_categories(sorted(column.cat.categories))
    return column


def match_label(text: str, labels: Iterable[Any]) -> Any:
    """The label that was typed as `text`: "1" may be a number, and "true" a boolean."""
    for label in labels:
        if isinstance(label, str):
            same = tidy(label) == tidy(text)
        else:
            same = text.lower().removesuffix(".0") == str(label).lower().removesuffix(".0")
        if same:
            return label
    return text


def untyped(sources: Sources) -> Sources:
    """Forget Parquet's categories, for a model that knows its own."""
    data, samples = sources.data, sources.samples
    return Sources(replace(data, categories={}), samples and replace(samples, categories={}))
