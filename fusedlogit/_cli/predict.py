"""`fusedlogit predict`."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

import fusedlogit as fl
from fusedlogit._cli.applying import load_model, model_file, read_rows
from fusedlogit._cli.console import Console
from fusedlogit._cli.outputs import check_destination, write_files
from fusedlogit._cli.reading import match_label
from fusedlogit._cli.values import paths
from fusedlogit._data import Schema
from fusedlogit._display.printout import counted
from fusedlogit._display.spreadsheet import csv_text, encoded
from fusedlogit._errors import InputError


def run(arguments: Namespace, console: Console) -> None:
    file = model_file(arguments.model)
    out = None if arguments.out is None else Path(arguments.out)
    if out is not None:
        check_destination(
            out.parent, [out.name], paths(arguments.data, *arguments.samples, str(file))
        )
    model = load_model(file)
    if arguments.times is not None and model._hazard is None:
        raise InputError(f"--times needs a Cox model, but {file} is {model.loss._name}.")
    offset = _offset(arguments.offset, model._schema)
    others = [offset] if isinstance(offset, str) else []
    table, sources = read_rows(arguments, [model], others, arguments.times is not None, console)
    if holes := int(table.isna().to_numpy().sum()):
        filled = counted(holes, "missing value")
        console.note(f"{sources.data.file}: {filled}, filled in as in training.")
    names = sources.data.row_names or list(range(1, len(table) + 1))
    columns = {"row": names} | _predictions(model, table, offset, arguments)
    text = csv_text(list(columns), zip(*columns.values(), strict=True))
    if out is None:
        console.show(text, end="")
        return
    write_files(out.parent, {out.name: encoded(out.name, text)})
    console.say(f"Wrote {out}.")


def _offset(text: str | None, schema: Schema) -> str | float | None:
    try:
        return schema.offset_name if text is None else float(text)
    except ValueError:
        return text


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
        is_incidence = model._schema.coding.competing == "fine_gray"
        name, predict = (
            ("incidence", model.predict_incidence)
            if is_incidence
            else ("survival", model.predict_survival)
        )
        chances = predict(table, arguments.times, offset=offset).T.tolist()
        columns |= {f"{name}_{t:.15g}": s for t, s in zip(arguments.times, chances, strict=True)}
    return columns
