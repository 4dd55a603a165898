"""`fusedlogit predict`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

import fusedlogit as fl
from fusedlogit._cli.console import Console
from fusedlogit._cli.outputs import check_destination, write_files
from fusedlogit._cli.reading import match_label, read_files
from fusedlogit._data import Schema
from fusedlogit._data.design import EncodedVariable
from fusedlogit._data.files import tidy
from fusedlogit._data.messages import listing
from fusedlogit._display.printout import counted
from fusedlogit._display.spreadsheet import csv_text, encoded
from fusedlogit._errors import InputError


def run(arguments: Namespace, console: Console) -> None:
    file = Path(arguments.model)
    file = file / "model.npz" if file.is_dir() else file
    out = None if arguments.out is None else Path(arguments.out)
    if out is not None:
        check_destination(out.parent, [out.name], [arguments.data, *arguments.samples, str(file)])
    model = _load_model(file)
    if arguments.times is not None and model._hazard is None:
        raise InputError(f"--times needs a Cox model, but {file} is {model.loss._name}.")
    offset = _offset(arguments.offset, model._schema)
    table, names = _read(arguments, model, offset, console)
    columns = {"row": names} | _predictions(model, table, offset, arguments)
    text = csv_text(list(columns), zip(*columns.values(), strict=True))
    if out is None:
        console.show(text, end="")
        return
    write_files(out.parent, {out.name: encoded(out.name, text)})
    console.say(f"Wrote {out}.")


def _load_model(file: Path) -> fl.Model:
    result: Any = fl.load(file)
    if isinstance(result, fl.Model):
        return result
    if not hasattr(result, "best"):
        raise InputError(
            f"{file} holds a result of type {type(result).__name__}, not one model. Save a Model, "
            "such as path[i] or the result of fit."
        )
    return result.best()


def _offset(text: str | None, schema: Schema) -> str | float | None:
    try:
        return schema.offset_name if text is None else float(text)
    except ValueError:
        return text


def _read(
    arguments: Namespace, model: fl.Model, offset: str | float | None, console: Console
) -> tuple[pd.DataFrame, list[str] | list[int]]:
    """The columns that the model needs, spelled as it knows them, and the rows' names."""
    schema, with_strata = model._schema, arguments.times is not None
    columns, levels = _needs(schema, model._support(), with_strata)
    wanted = {tidy(name): name for name in [*columns, *([offset] * isinstance(offset, str))]}
    # A column of the model is never the rows' names, even if it was not selected.
    every = _needs(schema, np.arange(schema.n_features), with_strata)[0]
    sources = read_files(arguments, {*wanted, *map(tidy, every)}).untyped()
    console.note(*sources.notes)
    sheet = sources.data
    expected = [*wanted, *every * (len(sheet.names) == schema.n_features)]
    if schema.design is None and not all(map(sources.has, expected)):
        console.note("The model was fitted without names, so columns are matched by position.")
        wanted = {name: name for name in sheet.names}
    absent = [name for name in wanted if not sources.has(name)]
    if len(absent) > 1:
        turn = "Leave out" if sheet.transposed else "If the features are in rows, add"
        hint = f" {turn} --features-in-rows." if len(absent) == len(wanted) else ""
        raise InputError(f"{sheet.file} lacks {listing(absent)}, which the model needs.{hint}")
    fillable = set() if schema.fills is None else set(wanted) - {tidy(str(offset))}
    if with_strata and "strata" in schema.coding.variables:
        fillable -= set(map(tidy, schema.coding.variables["strata"].columns))
    table = sources.frame(wanted, [tidy(name) for name in levels], fillable).rename(columns=wanted)
    if holes := int(table.isna().to_numpy().sum()):
        console.note(f"{sheet.file}: {counted(holes, 'missing value')}, filled in as in training.")
    for name in {part.variable.text for part in schema.terms.parts if part.levels is not None}:
        if name in table and name not in levels and table[name].hasnans:
            table[name] = table[name].astype("category")  # its numbers are levels
    for name, known in levels.items():
        spelled = {tidy(level): level for level in known} | {None: None}
        cells = [cell if isinstance(cell, str) else None for cell in table[name].tolist()]
        if unseen := [i for i, cell in enumerate(cells) if cell not in spelled]:
            holder = sources.holder(tidy(name))
            raise InputError(
                f"{holder.file}: {name!r} has {cells[unseen[0]]!r} in "
                f"{holder.where(unseen[0], holder.positions[tidy(name)])}, which the model has not "
                f"seen. It knows {listing(known)}. Correct the cell, or delete the sample."
            )
        table[name] = [spelled[cell] for cell in cells]
    console.say(
        f"Read {counted(len(table), 'row')} and {counted(table.shape[1], 'column')} "
        f"from {sheet.file} ({sheet.format})."
    )
    return table, sheet.row_names or list(range(1, len(table) + 1))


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


def _predictions(
    model: fl.Model, table: pd.DataFrame, offset: str | float | None, arguments: Namespace
) -> dict[str, list[object]]:
    classes = [] if model.classes is None else model.classes.tolist()
    exclude = [match_label(text, classes) for text in arguments.exclude] or None
    predicted = model.predict(
        table,
        offset=offset,
        min_confidence=arguments.min_confidence,
        exclude=exclude,
        centered=arguments.centered,
    )
    columns = {"prediction": predicted.tolist()}
    if predicted.ndim == 2:
        names = (f"prediction_{name}" for name in model._output_names())
        columns = dict(zip(names, predicted.T.tolist(), strict=True))
    if classes:
        probabilities = model.predict_proba(table, offset=offset, exclude=exclude).T.tolist()
        columns |= {f"probability_{c}": p for c, p in zip(classes, probabilities, strict=True)}
    if arguments.times is not None:
        survival = model.predict_survival(table, arguments.times, offset=offset).T.tolist()
        columns |= {f"survival_{t:.15g}": s for t, s in zip(arguments.times, survival, strict=True)}
    return columns
