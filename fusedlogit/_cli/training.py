"""The table that a command trains on: the columns that the flags and the formula use."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusedlogit._cli.console import Console
from fusedlogit._cli.formulas import is_formula, scan_formula
from fusedlogit._cli.identifiers import without_identifiers
from fusedlogit._cli.labels import match_label
from fusedlogit._cli.sources import read_sources
from fusedlogit._cli.spelling import match_case
from fusedlogit._data.files import tidy
from fusedlogit._data.files.columns import as_pandas_would
from fusedlogit._data.files.sources import Sources
from fusedlogit._data.messages import listing
from fusedlogit._data.tables import GenotypeTable
from fusedlogit._data.types import Features, FoldsLike
from fusedlogit._errors import InputError
from fusedlogit._matrices.plink import Genotypes

# With these losses, a response of 0, 1 and 2 is not PLINK's coding of cases and controls.
_LOSSES_WITH_ZERO = ("multinomial", "ordinal", "poisson", "negative_binomial")


@dataclass(frozen=True)
class Training:
    """What a command passes to the library. `responses` has an entry for each model."""

    table: pd.DataFrame
    responses: list[str]
    positive: object
    folds: FoldsLike
    subjects: np.ndarray | None
    origin: str  # the file and its format
    genotypes: Genotypes | None
    variants: list[str]  # further columns, which stay in `genotypes`

    @property
    def X(self) -> Features:
        if self.genotypes is None:
            return self.table
        return GenotypeTable(self.table, self.genotypes, self.variants)


@dataclass(frozen=True)
class _Use:
    """The columns that one model's flags and formula use."""

    response: str
    outcome: list[str]  # the response, the weights and the offset
    special: list[str]  # all that are named
    rest: list[str]  # those that a dot stands for
    removed: list[str]
    in_model: set[str]
    has_dot: bool


def read_training(arguments: Namespace, models: Sequence[Namespace], console: Console) -> Training:
    """Read the columns that the models use; a fault in any other is no obstacle."""
    sources = _read(arguments, models)
    if notes := match_case([arguments, *models], sources):
        sources = _read(arguments, models)  # how a column is read depends on its being named
    console.note(*sources.notes, *notes)
    folds, subject_column = getattr(arguments, "folds", 0), getattr(arguments, "subjects", None)
    fold_column, labelling = _fold_column(arguments), _labelling(arguments)
    uses = [_use(model, arguments, labelling, sources) for model in models]
    special = list(dict.fromkeys(name for use in uses for name in use.special))
    names = list(dict.fromkeys([*special, *(name for use in uses for name in use.rest)]))
    # A column that labels the rows is no feature, but the formula or another flag may use it too.
    only_labels = [name for name in labelling if not any(name in use.in_model for use in uses)]
    factors = [*arguments.factors, *only_labels]
    outcome = {name for use in uses for name in use.outcome}
    variants = []
    if sources.genotypes is not None:
        plain = set(names).difference(factors, outcome)
        variants = [name for name in sources.data.names if name in plain]
        on_disk = set(variants)
        names, special = ([n for n in some if n not in on_disk] for some in (names, special))
    table = _read_columns(sources, names, factors, outcome, set(labelling), arguments.missing)
    for sheet in sources.samples:
        if unused := [name for name in sheet.names if name not in special]:
            console.note(
                f"{sheet.file}: {listing(unused)} not used. A formula or --unpenalized brings such "
                "a column into the model."
            )
    table = without_identifiers(table, set(special), sources.data.file, console)
    retyped = {name: as_pandas_would(table[name], name in factors) for name in special}
    # A column that the formula only takes away must exist, but is never looked at.
    removed = [name for use in uses for name in use.removed]
    placeholders = {name: 0.0 for name in removed if name not in table and name not in variants}
    _check_removed(placeholders, sources, arguments)
    for name, column in (retyped | placeholders).items():
        table[name] = column
    folds = np.asarray(table[fold_column]) if fold_column else folds
    subjects = np.asarray(table[subject_column]) if subject_column else None
    if sources.subjects and isinstance(folds, int) and folds and subjects is None:
        subjects = np.array(sources.subjects)
        console.note("The samples of one subject are held out together.")
    if unused := [name for name in only_labels if name not in removed]:
        table = table.drop(columns=unused)
    positive = _positive(arguments.positive, table, uses[0].response)
    origin = f"{sources.data.file} ({sources.data.format})"
    columns = [*table.columns, *variants]
    responses = [_own_response(use, columns, set(labelling), len(uses)) for use in uses]
    return Training(
        table, responses, positive, folds, subjects, origin, sources.genotypes, variants
    )


def _read(arguments: Namespace, models: Sequence[Namespace]) -> Sources:
    keep = {*_labelling(arguments), *(name for model in models for name in _named_anywhere(model))}
    phenotypes = {
        tidy(model.response).partition("~")[0].strip(" `")
        for model in models
        if model.loss not in _LOSSES_WITH_ZERO
    }
    return read_sources(arguments, keep, phenotypes.difference(arguments.factors))


def _fold_column(arguments: Namespace) -> str | None:
    folds = getattr(arguments, "folds", 0)
    return folds if isinstance(folds, str) and folds not in ("loo", "approx_loo") else None


def _labelling(arguments: Namespace) -> dict[str, str]:
    """The columns that say which rows belong together, each with its flag."""
    flags = {_fold_column(arguments): "--folds", getattr(arguments, "subjects", None): "--subjects"}
    return {name: flag for name, flag in flags.items() if name is not None}


def _named_anywhere(model: Namespace) -> list[str]:
    response = tidy(model.response)
    mentioned = scan_formula(response)[0] if is_formula(response) else []
    names = [response, model.weights, model.offset, *model.factors, *model.unpenalized]
    return [name for name in (*names, *mentioned) if name is not None]


def _use(model: Namespace, shared: Namespace, labelling: dict[str, str], sources: Sources) -> _Use:
    response = tidy(model.response)
    weights = None if model.weights == "balanced" and not sources.has("balanced") else model.weights
    flags = {"--weights": weights, "--offset": model.offset}
    named = {name: flag for flag, name in flags.items() if name is not None}
    named |= labelling | dict.fromkeys(model.factors, "--factors")
    if sources.has(response) or not is_formula(response):
        named[response], outcome, (mentioned, removed, has_dot) = (
            "--response",
            [response],
            ([], [], True),
        )
    else:
        mentioned, removed, has_dot = scan_formula(response)
        outcome = scan_formula(response.partition("~")[0])[0]
    for name, flag in named.items():
        if name in shared.drop and not sources.has(name):
            raise InputError(f"{name!r} is left out by --drop, but {flag} needs it.")
        sources.holder(name).find(name, flag)
    outcome += [name for name in (weights, model.offset) if name is not None]
    in_model = {*outcome, *mentioned, *model.unpenalized}
    dropped = model.drop[len(shared.drop) :]  # by this model alone
    for name in dropped:
        sources.holder(name).find(name, "--drop")
        if name in in_model:
            raise InputError(f"{name!r} is left out by --drop, but the same model uses it.")
    special = [*named, *filter(sources.has, [*mentioned, *model.unpenalized])]
    unused = {*removed, *dropped}
    rest = [name for name in sources.data.names if name not in unused] if has_dot else []
    special = [name for name in special if name not in dropped]
    return _Use(response, outcome, special, rest, removed, in_model, has_dot)


def _read_columns(
    sources: Sources,
    names: list[str],
    factors: list[str],
    outcome: set[str],
    labelling: set[str],
    missing: str,
) -> pd.DataFrame:
    features = set(names) - outcome - labelling
    optional = {"refuse": set(), "impute": features, "drop": set(names) - labelling}[missing]
    try:
        return sources.frame(names, factors, optional)
    except InputError as error:
        if missing != "refuse" or "--missing" in str(error):
            raise
        sources.frame(names, factors, features)  # raises any fault that the flag would not cure
        raise InputError(f"{error} Or use --missing impute or --missing drop.") from None


def _own_response(use: _Use, columns: list[str], labelling: set[str], models: int) -> str:
    """The model's formula, less the columns that are in the table only for other models."""
    own = {*use.special, *use.rest, *use.removed} - (labelling - use.in_model)
    others = [name for name in columns if name not in own]
    if models == 1 or not (use.has_dot and others):
        return use.response
    formula = f"`{use.response}`" if use.response in columns else use.response
    return " - ".join(
        [formula if "~" in formula else f"{formula} ~ .", *(f"`{n}`" for n in others)]
    )


def _positive(text: str | None, table: pd.DataFrame, response: str) -> object:
    """--positive as a value of the response, which need not be text."""
    if text is None:
        return None
    words = [response] if response in table else scan_formula(response.partition("~")[0])[0]
    values = [value for word in words if word in table for value in table[word].unique().tolist()]
    return match_label(text, [*values, True, False])


def _check_removed(names: Iterable[str], sources: Sources, arguments: Namespace) -> None:
    for name in names:
        if name not in arguments.drop and name != sources.data.row_names_from:
            sources.holder(name).find(name, "the formula")
