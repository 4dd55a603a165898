"""`fusedlogit validate`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import fusedlogit as fl
from fusedlogit._cli import export, records
from fusedlogit._cli.applying import load_model, model_file, read_rows
from fusedlogit._cli.console import Console, in_flags
from fusedlogit._cli.outputs import check_destination, write_files
from fusedlogit._cli.values import paths
from fusedlogit._data.files import tidy
from fusedlogit._data.files.columns import as_pandas_would
from fusedlogit._data.syntax import is_formula, mentions
from fusedlogit._display.printout import counted
from fusedlogit._display.spreadsheet import encoded
from fusedlogit._errors import InputError

_SAVED = "validation.npz"


def run(arguments: Namespace, console: Console) -> None:
    files = [model_file(given) for given in paths(arguments.model, arguments.against)]
    if arguments.out is not None:
        _check_folder(Path(arguments.out), files, paths(arguments.data, *arguments.samples))
    models = list(map(load_model, files))
    response = arguments.response and tidy(arguments.response)
    outcome = _outcome(models, response)
    others = [*outcome, *filter(None, [arguments.subjects])]
    try:
        table, sources = read_rows(arguments, models, others, True, console)
    except InputError as error:
        raise InputError(f"{error}{_cure(str(error), outcome, response)}") from None
    is_kept = _complete_rows(table, others, arguments, console)
    table = table.loc[is_kept].assign(
        **{n: as_pandas_would(table.loc[is_kept, n], False) for n in outcome}
    )
    subjects = None if sources.subjects is None else np.array(sources.subjects)[is_kept]
    result = fl.assess.validate(
        models[0],
        table,
        response,
        against=models[1] if models[1:] else None,
        at=arguments.at,
        groups=arguments.subjects or subjects,
        rescale=arguments.rescale,
        seed=arguments.seed,
    )
    if arguments.out is not None:
        from fusedlogit._cli.report import render_validation

        read = {"file": sources.origin} | dict(
            zip(("model", "the other model"), map(str, files), strict=False)
        )
        page = encoded(export.REPORT, render_validation(result, read, console, arguments.typed))
        write_files(Path(arguments.out), {_SAVED: export.saved(result), export.REPORT: page})
    if arguments.json:
        console.show(records.as_json(records.of_validation(result), console.warnings))
    else:
        printout = result._printout()
        console.show(replace(printout, notes=list(map(in_flags, printout.notes))).text())
    if arguments.out is not None:
        written = (str(Path(arguments.out) / name) for name in (_SAVED, export.REPORT))
        console.say(f"\nWrote {', '.join(written)}.")


def _check_folder(folder: Path, models: list[Path], data: list[str]) -> None:
    check_destination(folder, [_SAVED, export.REPORT], [*map(str, models), *data])
    if (folder / export.REPORT).exists() and any(folder.glob("model*.npz")):
        raise InputError(
            f"{folder} holds a model's own report, which would be lost. Choose another --out."
        )


def _outcome(models: list[fl.Model], response: str | None) -> list[str]:
    """The columns of the response, and those of the trials and the offset."""
    names, schemas = list[str](), [model._schema for model in models]
    if response is not None:
        names = mentions(response).left if is_formula(response) else [response]
    for schema in schemas:
        if response is None and not schema.coding.all_from_table:
            raise InputError(
                "The model does not know its response's column. Name it with --response."
            )
        variables = () if response else schema.coding.variables.values()
        names += [name for variable in variables for name in variable.columns]
        names += filter(
            None, [schema.offset_name, schema.weights_name if schema.has_proportions else None]
        )
    return list(dict.fromkeys(names))


def _cure(message: str, outcome: list[str], response: str | None) -> str:
    """What the flags of this command add to an error of the reader."""
    is_of_outcome = any(f"{name!r} has a missing" in message for name in outcome)
    if "has a missing value" in message:
        return " Or use --missing-response drop." if is_of_outcome else " Or use --missing drop."
    is_absent = any(f"no column {name!r}" in message for name in outcome) and response is None
    return " If the response has another name here, give it with --response." * is_absent


def _complete_rows(
    table: pd.DataFrame, others: list[str], arguments: Namespace, console: Console
) -> np.ndarray:
    judged = table if arguments.missing == "drop" else table[list(dict.fromkeys(others))]
    is_kept = np.asarray(judged.notna().all(axis=1))
    if not is_kept.any():
        raise InputError("Every row has a missing value, so none is left.")
    if dropped := int(np.sum(~is_kept)):
        console.warn(
            f"Dropped {dropped:,} of {counted(len(table), 'row')}, which have a missing value."
        )
    return is_kept
