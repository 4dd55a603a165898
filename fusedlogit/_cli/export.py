"""The folder of results: models, and their coefficients and regions for a spreadsheet."""

import io
import re
from itertools import pairwise

import numpy as np

import fusedlogit as fl
from fusedlogit._cli.console import Console
from fusedlogit._cli.study import Study
from fusedlogit._display.spreadsheet import csv_text, encoded
from fusedlogit._errors import InputError
from fusedlogit._results.base import Result
from fusedlogit._views.exporting import exported, has_scoring_file
from fusedlogit._views.saving import write

REPORT, REGIONS = "report.html", "regions.csv"


def model_file_names(stem: str) -> tuple[str, str, str, str]:
    return f"model{stem}.npz", f"coefficients{stem}.csv", f"equation{stem}.csv", f"score{stem}.txt"


def model_files(model: fl.Model, stem: str, at: float | None, console: Console) -> dict[str, bytes]:
    """With the equation or, for genotypes, the scoring file."""
    archive, table, equation, score = model_file_names(stem)
    files = {archive: saved(model), table: encoded(table, _coefficients(model))}
    name = score if has_scoring_file(model) else equation
    try:
        files[name] = encoded(name, exported(model, at))
    except InputError as error:
        console.note(f"{name} is left out. {error}")
    return files


def saved(result: Result) -> bytes:
    write(result, stream := io.BytesIO())
    return stream.getvalue()


def file_stems(names: list[str]) -> dict[str, str]:
    """For each model, an ending that any file system takes, and tells from the others."""
    stems: dict[str, str] = {}
    for name in names:
        stem = "-" + (re.sub(r"\W+", "-", name[:40]).strip("-") or "model")
        while stem.casefold() in map(str.casefold, stems.values()):
            stem += f"-{len(stems) + 1}"
        stems[name] = stem if name else ""
    return stems


def regions_csv(studies: dict[str, Study]) -> str:
    """A row for each region of each model, after its name if it has one."""
    header = ["model"] * ("" not in studies) + max(map(_region_columns, studies.values()), key=len)
    records = [{"model": name} | r for name in studies for r in region_records(studies[name])]
    return csv_text(header, [[record.get(key) for key in header] for record in records])


def region_records(study: Study) -> list[dict[str, object]]:
    columns, unit, records = _region_columns(study), study.annotation.unit, []
    for region in study.summary.signed_regions:
        record = region._asdict() | {
            "class": region.label,
            f"from_{unit}": region.from_position,
            f"to_{unit}": region.to_position,
            "features": region.stop - region.start,
            "mean_coefficient": region.mean,
        }
        records.append({key: record[key] for key in columns})
    return records


def _region_columns(study: Study) -> list[str]:
    own = study.annotation
    return [
        *["class"] * (study.model.coef.ndim == 2),
        "chain",
        *[f"from_{own.unit}", f"to_{own.unit}"] * (own.positions is not None),
        *("first", "last", "features", "sign", "mean_coefficient"),
        *["stability"] * (study.stability is not None),
        "at_end",
    ]


def _coefficients(model: fl.Model) -> str:
    coef = np.asarray(model.coef)
    columns = ["coefficient"]
    if coef.ndim == 2:
        columns = [f"coefficient_{label}" for label in model._output_names()]
    values = ((coef if coef.ndim == 2 else coef[:, None]) + 0.0).tolist()
    rows = [[name, *row] for name, row in zip(model.feature_names, values, strict=True)]
    if model.loss._has_intercept:
        rows.insert(0, ["(intercept)", *np.ravel(model.intercept).tolist()])
    if isinstance(model.loss, fl.Ordinal) and model.classes is not None:
        cuts = zip(pairwise(model.classes), np.ravel(model.loss.cuts).tolist(), strict=True)  # pyright: ignore
        rows = [[f"(cut {low}|{high})", cut] for (low, high), cut in cuts] + rows
    return csv_text(["feature", *columns], rows)
