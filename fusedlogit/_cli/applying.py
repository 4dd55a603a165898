"""What `predict` and `validate` share: loading a model, and reading the columns that it needs."""

from argparse import Namespace
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

import fusedlogit as fl
from fusedlogit._cli.console import Console
from fusedlogit._cli.reading import read_files
from fusedlogit._data import Schema
from fusedlogit._data.design import EncodedVariable
from fusedlogit._data.files import tidy
from fusedlogit._data.files.sources import Sources
from fusedlogit._data.messages import listing
from fusedlogit._display.printout import counted
from fusedlogit._errors import InputError
from fusedlogit.assess._cohort import refuse_absent


def model_file(given: str) -> Path:
    return Path(given) / "model.npz" if Path(given).is_dir() else Path(given)


def load_model(file: Path) -> fl.Model:
    result: Any = fl.load(file)
    if isinstance(result, fl.Model):
        return result
    if not hasattr(result, "best"):
        raise InputError(
            f"{file} holds a result of type {type(result).__name__}, not one model. Save a Model, "
            "such as path[i] or the result of fit."
        )
    return result.best()


def read_rows(
    arguments: Namespace,
    models: Sequence[fl.Model],
    others: Collection[str],
    with_strata: bool,
    console: Console,
) -> tuple[pd.DataFrame, Sources]:
    """The columns that the models need, spelled as they know them, and the `others`."""
    columns, every, levels, fillable = list[str](), list[str](), dict[str, list[str]](), set[str]()
    for model in models:
        own, own_levels = _needs(schema := model._schema, model._support(), with_strata)
        columns += own
        for name, known in own_levels.items():
            levels[name] = list(dict.fromkeys([*levels.get(name, ()), *known]))
        # A column of a model is never the rows' names, even if it was not selected.
        every += _needs(schema, np.arange(schema.n_features), with_strata)[0]
        fillable |= set() if schema.fills is None else set(schema.needed_columns(model._support()))
    wanted, schema = {tidy(name): name for name in [*columns, *others]}, models[0]._schema
    sources = read_files(arguments, {*wanted, *map(tidy, every)}).untyped()
    console.note(*sources.notes)
    features = [name for name in sources.features if name not in others]
    expected = [*map(tidy, columns), *every * (len(features) == schema.n_features)]
    if schema.design is None and not all(map(sources.has, expected)):
        console.note("The model was fitted without names, so columns are matched by position.")
        wanted = {name: name for name in [*features, *others]}
        fillable = set(features) if fillable else fillable
    else:
        _require_columns(sources, list(dict.fromkeys(map(tidy, columns))))
    optional = set(map(tidy, fillable.difference(others)))
    optional |= set(wanted) if arguments.missing == "drop" else set()
    optional |= set(map(tidy, others)) if arguments.missing_response == "drop" else set()
    table = sources.frame(wanted, [tidy(name) for name in levels], optional).rename(columns=wanted)
    parts = [part for model in models for part in model._schema.terms.parts]
    for name in {part.variable.text for part in parts if part.levels is not None}:
        if name in table and name not in levels and table[name].hasnans:
            table[name] = table[name].astype("category")  # its numbers are levels
    for name, known in levels.items():
        table[name] = _spelled(table[name].tolist(), known, name, sources)
    console.say(
        f"Read {counted(len(table), 'row')} and {counted(table.shape[1], 'column')} "
        f"from {sources.origin}."
    )
    return table, sources


def _require_columns(sources: Sources, needed: list[str]) -> None:
    sheet, present = sources.data, set(filter(sources.has, needed))
    if len(needed) > 1 and present.isdisjoint(sources.features) and len(present) < len(needed) - 1:
        turn = "Leave out" if sheet.transposed else "If the features are in rows, add"
        absent = listing(name for name in needed if name not in present)
        raise InputError(
            f"{sheet.file} lacks {absent}, which the model needs. {turn} --features-in-rows."
        )
    refuse_absent(needed, present, sheet.file, sources.features)


def _spelled(
    cells: list[object], known: list[str], name: str, sources: Sources
) -> list[str | None]:
    spelled = {tidy(level): level for level in known} | {None: None}
    texts = [cell if isinstance(cell, str) else None for cell in cells]
    if unseen := [i for i, text in enumerate(texts) if text not in spelled]:
        holder = sources.holder(tidy(name))
        raise InputError(
            f"{holder.file}: {name!r} has {texts[unseen[0]]!r} in "
            f"{holder.where(unseen[0], holder.positions[tidy(name)])}, which the model has not "
            f"seen. It knows {listing(known)}. Correct the cell, or delete the sample."
        )
    return [spelled[text] for text in texts]


def _needs(
    schema: Schema, features: Int[np.ndarray, " m"], with_strata: bool
) -> tuple[list[str], dict[str, list[str]]]:
    """The columns that these features read, and the levels of those that must be read as text."""
    terms = schema.terms.needing(features)[0]
    columns, levels = terms.columns, {}
    parts = list(terms.parts)
    if with_strata and (strata := schema.coding.variables.get("strata")):
        columns += strata.columns
        parts.append(EncodedVariable(strata, levels=schema.strata))
    for part in parts:
        if (part.column,) == part.variable.columns and part.levels is not None:
            if all(isinstance(level, str) for level in part.levels.tolist()):
                levels[part.column] = part.levels.tolist()
    return columns, levels
