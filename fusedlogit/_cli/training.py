"""The table that a command trains on: the columns that the flags and the formula use."""

import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from fusedlogit._cli.arguments import flag
from fusedlogit._cli.console import Console
from fusedlogit._cli.reading import columns_named, match_case, match_label, read_files
from fusedlogit._data.files import tidy
from fusedlogit._data.files.columns import as_pandas_would
from fusedlogit._data.files.sources import Sources
from fusedlogit._data.messages import listing
from fusedlogit._data.syntax import Mentions, is_formula, mentions
from fusedlogit._data.tables import GenotypeTable
from fusedlogit._data.types import Features, FoldsLike
from fusedlogit._errors import InputError
from fusedlogit._matrices.plink import Genotypes

# With these losses, a response of 0, 1 and 2 is not PLINK's coding of cases and controls.
_LOSSES_WITH_ZERO = ("multinomial", "ordinal", "poisson", "negative_binomial")
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])id|^(sample|patient|subject))$|[a-z]I[Dd]$")


@dataclass(frozen=True)
class Training:
    """What a command passes to the library. `responses` has an entry for each model."""

    table: pd.DataFrame
    X: Features  # the table, with any variants of a PLINK file beside it
    responses: list[str]
    positive: object
    folds: FoldsLike | None
    subjects: np.ndarray | None
    origin: str  # the file and its format
    genotypes: Genotypes | None

    def rows(self, is_kept: np.ndarray) -> Features:
        """`X` with only some of its rows."""
        table = self.table.loc[is_kept]
        if self.genotypes is None or not isinstance(self.X, GenotypeTable):
            return table
        return GenotypeTable(table, self.genotypes.rows(is_kept), self.X.names[table.shape[1] :])


@dataclass(frozen=True)
class _Use:
    """The columns that one model's flags and formula use."""

    response: str
    formula: Mentions
    outcome: list[str]  # the response, the weights and the offset
    named: list[str]  # by a flag or in the formula
    rest: list[str]  # those that a dot stands for
    in_model: set[str]  # those of `named` that do more than label the rows


def read_training(arguments: Namespace, models: Sequence[Namespace], console: Console) -> Training:
    """Read the columns that the models use; a fault in any other is no obstacle."""
    sources = _read(arguments, models)
    if notes := match_case([arguments, *models], sources):
        sources = _read(arguments, models)  # how a column is read depends on its being named
    console.note(*sources.notes, *notes)
    uses = [_use(model, arguments, sources) for model in models]
    labelling = columns_named(arguments, "folds", "subjects")
    labels = set(labelling.values())
    # A column that labels the rows is no feature, unless the formula or another flag uses it too.
    only_labels = labels.difference(*(use.in_model for use in uses))
    table, variants = _table(sources, uses, arguments, only_labels, console)

    values = {key: np.asarray(table[name]) for key, name in labelling.items()}
    folds, subjects = values.get("folds", arguments.folds), values.get("subjects")
    if sources.subjects and isinstance(folds, int) and subjects is None:
        subjects = np.array(sources.subjects)
        console.note("The samples of one subject are held out together.")
    # A column that the formula only takes away must exist, but is never looked at.
    removed = [name for use in uses for name in use.formula.removed]
    for name in removed:
        if name not in table and name not in variants:
            if name not in arguments.drop and name != sources.data.row_names_from:
                sources.holder(name).find(name, "the formula")
            table[name] = 0.0
    if unused := only_labels.difference(removed):
        table = table.drop(columns=list(unused))

    positive = arguments.positive
    if positive is not None:  # the response's values need not be text
        held = [table[name].unique().tolist() for name in uses[0].formula.left if name in table]
        positive = match_label(positive, chain(*held, (True, False)))
    responses = [use.response for use in uses]
    if len(uses) > 1:
        responses = [_own_response(use, [*table.columns, *variants], labels) for use in uses]
    X = table if sources.genotypes is None else GenotypeTable(table, sources.genotypes, variants)
    return Training(
        table, X, responses, positive, folds, subjects, sources.origin, sources.genotypes
    )


def _read(arguments: Namespace, models: Sequence[Namespace]) -> Sources:
    keep, phenotypes = set(columns_named(arguments, "folds", "subjects").values()), set()
    for model in models:
        response = tidy(model.response)
        keep |= {response, model.weights, model.offset, *model.factors, *model.unpenalized} - {None}
        keep.update(mentions(response).used if is_formula(response) else ())
        if model.loss not in _LOSSES_WITH_ZERO:
            phenotypes.add(response.partition("~")[0].strip(" `"))
    return read_files(arguments, keep, phenotypes.difference(arguments.factors))


def _use(model: Namespace, shared: Namespace, sources: Sources) -> _Use:
    response, by_flag = tidy(model.response), columns_named(model, "weights", "offset")
    if model.weights is not None and sources.has(model.weights):  # even if it is "balanced"
        by_flag["weights"] = model.weights
    flagged = by_flag | columns_named(shared, "folds", "subjects")
    named = {name: flag(key) for key, name in flagged.items()}
    named |= dict.fromkeys(model.factors, "--factors")
    if sources.has(response) or not is_formula(response):
        named[response], formula = "--response", Mentions([response], [response], [], True)
    else:
        formula = mentions(response)
    for name, option in named.items():
        if name in shared.drop and not sources.has(name):
            raise InputError(f"{name!r} is left out by --drop, but {option} needs it.")
        sources.holder(name).find(name, option)
    in_model = [*formula.used, *model.unpenalized, *by_flag.values()]
    dropped = model.drop[len(shared.drop) :]  # by this model alone
    for name in dropped:
        sources.holder(name).find(name, "--drop")
        if name in in_model:
            raise InputError(f"{name!r} is left out by --drop, but the same model uses it.")
    special = [name for name in (*named, *filter(sources.has, in_model)) if name not in dropped]
    unused = {*formula.removed, *dropped}
    rest = [name for name in sources.features if name not in unused] if formula.has_dot else []
    return _Use(response, formula, [*formula.left, *by_flag.values()], special, rest, set(in_model))


def _table(
    sources: Sources, uses: list[_Use], flags: Namespace, only_labels: set[str], console: Console
) -> tuple[pd.DataFrame, list[str]]:
    """The columns in use, and apart from them the names of the variants that stay on disk."""
    named = dict.fromkeys(name for use in uses for name in use.named)
    names = named | dict.fromkeys(name for use in uses for name in use.rest)
    factors, outcome = {*flags.factors, *only_labels}, {n for use in uses for n in use.outcome}
    variants = []
    if sources.genotypes is not None:
        plain = set(names).difference(factors, outcome)
        variants = [name for name in sources.data.names if name in plain]
        for name in variants:
            del names[name]
    unlabelled = set(names).difference(columns_named(flags, "folds", "subjects").values())
    may_be_missing = {"refuse": (), "impute": unlabelled - outcome, "drop": unlabelled}
    # The gaps of a row without a response do not count, and only the library knows those rows.
    missing = "drop" if flags.missing_response == "drop" else flags.missing
    try:
        table = sources.frame(names, factors, may_be_missing[missing])
    except InputError as error:
        if missing == "drop" or "--missing" in str(error):
            raise
        sources.frame(names, factors, unlabelled)  # this raises any fault that no flag would cure
        try:
            sources.frame(names, factors, may_be_missing["impute"])
        except InputError as of_response:
            raise InputError(f"{of_response} Or use --missing-response drop.") from None
        raise InputError(f"{error} Or use --missing impute or --missing drop.") from None
    for sheet in sources.samples:
        if unused := [name for name in sheet.names if name not in named]:
            console.note(
                f"{sheet.file}: {listing(unused)} not used. A formula or --unpenalized brings such "
                "a column into the model."
            )
    table = _without_identifiers(table, set(named), sources.data.file, console)
    for name in named.keys() & names.keys():
        table[name] = as_pandas_would(table[name], name in factors)
    return table, variants


def _own_response(use: _Use, columns: list[str], labels: set[str]) -> str:
    """The model's formula, less the columns that are in the table only for other models."""
    own = {*use.named, *use.rest, *use.formula.removed} - (labels - use.in_model)
    others = "".join(f" - `{name}`" for name in columns if name not in own)
    if not (use.formula.has_dot and others):
        return use.response
    formula = f"`{use.response}`" if use.response in columns else use.response
    return (formula if "~" in formula else f"{formula} ~ .") + others


def _without_identifiers(
    table: pd.DataFrame, named: set[str], file: str, console: Console
) -> pd.DataFrame:
    """Names and row numbers are not features, though a model would gladly fit them.

    The columns that a flag or the formula has `named` stay, whatever they look like.
    """
    for name in table.select_dtypes(exclude=["number", "bool", "category"]):
        if name not in named and len(table) > 2 and table[name].is_unique:
            raise InputError(
                f"{file}: {name!r} has a different text in every row, so it is an "
                f"identifier. Make it the rows' names with --id {name!r}, or use --drop {name!r}."
            )
    identifiers = []
    for j, name in enumerate(table.columns):
        has_such_name = _IDENTIFIER.search(name)
        if name in named or not (has_such_name or j < 3) or len(table) <= 5:
            continue
        values = table[name].to_numpy()
        if values.dtype != float or (values % 1).any() or len(set(values)) < len(values):
            continue
        if has_such_name or (values[0] in (0, 1) and (np.diff(values) == 1).all()):
            identifiers.append(name)
            sign = "has its own whole number in each row" if has_such_name else "counts the rows"
            console.warn(
                f"{name!r} {sign}, so it is left out. Make it the rows' names with --id {name!r} "
                "or, if it is a feature, name it in a formula."
            )
        elif (np.diff(values) == 1).all():  # as years do, too
            console.warn(
                f"{name!r} counts the rows but is used as a feature. If it is an identifier, say "
                f"so with --id {name!r}."
            )
    return table.drop(columns=identifiers) if identifiers else table
