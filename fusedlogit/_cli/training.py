"""The table that `cv` and `fit` train on: the columns that the flags and the formula use."""

import re
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fusedlogit._cli.console import Console
from fusedlogit._cli.labels import match_label
from fusedlogit._cli.sources import Sources, read_sources
from fusedlogit._data.files import tidy
from fusedlogit._data.messages import listing
from fusedlogit._data.types import FoldsLike
from fusedlogit._errors import InputError

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_TOKEN = re.compile(rf"""{_NAME}|"[^"]*"|'[^']*'|\d[\w.]*|\.\d+|\.""")
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])id|^(sample|patient|subject))$|[a-z]I[Dd]$")
_REMOVED = re.compile(rf"-\s*({_NAME})\s*(?=[-+]|$)")


@dataclass(frozen=True)
class Training:
    """What `cv` and `fit` pass to the library."""

    table: pd.DataFrame
    response: str
    positive: object
    folds: FoldsLike
    origin: str  # the file and its format


def read_training(arguments: Namespace, console: Console) -> Training:
    """Read the columns that the job uses; a fault in any other is no obstacle."""
    response, folds = tidy(arguments.response), getattr(arguments, "folds", 0)
    fold_column = folds if isinstance(folds, str) and folds not in ("loo", "approx_loo") else None
    flags = {"--weights": arguments.weights, "--offset": arguments.offset, "--folds": fold_column}
    named = {name: flag for flag, name in flags.items() if name is not None}
    named |= dict.fromkeys(arguments.factors, "--factors")
    is_formula = "~" in response or response.startswith("Surv(")
    mentioned, removed, has_dot = _scan_formula(response) if is_formula else ([], [], True)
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
    # The column of the folds is no feature, but the formula or another flag may use it too.
    in_model = {response, arguments.weights, arguments.offset, *mentioned, *arguments.unpenalized}
    only_folds = [fold_column] if fold_column and fold_column not in in_model else []
    factors = [*arguments.factors, *only_folds]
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
    for name, column in (retyped | placeholders).items():
        table[name] = column
    if fold_column:
        folds = np.asarray(table[fold_column])
        table = table.drop(columns=[name for name in only_folds if name not in removed])
    positive = _positive(arguments.positive, table, response)
    origin = f"{sources.data.file} ({sources.data.format})"
    return Training(table, response, positive, folds, origin)


def _positive(text: str | None, table: pd.DataFrame, response: str) -> object:
    """--positive as a value of the response, which need not be text."""
    if text is None:
        return None
    words = [response] if response in table else _scan_formula(response.partition("~")[0])[0]
    values = [value for word in words if word in table for value in table[word].unique().tolist()]
    return match_label(text, [*values, True, False])


def _scan_formula(formula: str) -> tuple[list[str], list[str], bool]:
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
    for j, name in enumerate(table.columns):
        is_named = _IDENTIFIER.search(name)
        if name in special or not (is_named or j < 3) or len(table) <= 5:
            continue
        values = table[name].to_numpy()
        if values.dtype != float or (values % 1).any() or len(set(values)) < len(values):
            continue
        if is_named or (np.diff(values) == 1).all():
            sign = "has a different whole number in every row" if is_named else "counts the rows"
            console.warn(
                f"{name!r} {sign} but is used as a feature. If it is an identifier, say so with "
                f"--id {name!r}."
            )


def _as_pandas_would(column: Any, is_factor: bool) -> pd.Series:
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
