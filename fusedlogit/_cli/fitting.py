"""`fusedlogit cv` and `fusedlogit fit`."""

import json
import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from fusedlogit import _solvers
from fusedlogit._cli.account import describe
from fusedlogit._cli.arguments import SOLVERS
from fusedlogit._cli.console import Console
from fusedlogit._cli.inputs import Training, match_label, read_training, scan_formula
from fusedlogit._cli.outputs import check_destination, csv_text, staged, write_text
from fusedlogit._cli.specification import build_loss, build_penalty, chosen_strengths
from fusedlogit._data import prepare
from fusedlogit._display.printout import Printout
from fusedlogit._results import CrossValidation, Model
from fusedlogit._results.cross_validation import Rule
from fusedlogit._workflows import cross_validate, fit

FILES = ("model.npz", "coefficients.csv", "report.html")


def run(arguments: Namespace, console: Console) -> None:
    strengths, loss = chosen_strengths(arguments), build_loss(arguments)
    if arguments.out is not None:
        inputs = [arguments.data, arguments.samples, arguments.chains, arguments.groups]
        check_destination(Path(arguments.out), FILES, inputs)
    training = read_training(arguments, console)
    table, response = training.table, training.response
    options: dict[str, Any] = {
        "loss": loss,
        "positive": _positive(arguments.positive, training),
        "weights": arguments.weights,
        "offset": arguments.offset,
        "unpenalized": arguments.unpenalized,
        "intercept": arguments.intercept,
    }
    dataset = prepare(table, response, penalized=bool(strengths or arguments.bounds), **options)
    sheet = training.sources.data
    facts = {"file": f"{sheet.file} ({sheet.format})"} | describe(dataset)
    console.say(Printout("Read", facts).text() + "\n")
    penalty = build_penalty(strengths, arguments, dataset, console)
    if arguments.out is not None:
        dataset.schema.to_state()  # a formula that cannot be saved is refused now
    del dataset, sheet
    folds = training.folds
    del training  # the file's text is several times the size of its numbers

    options |= {key: getattr(arguments, key) for key in ("standardize", "relax", "progress")}
    options |= {"tol": arguments.tol, "max_steps": arguments.max_steps}
    if arguments.solver is not None:
        options["solver"] = getattr(_solvers, SOLVERS[arguments.solver])()
    cv = None
    rule: Rule = getattr(arguments, "rule", "min")
    if arguments.command == "cv":
        options |= {"folds": folds, "metric": arguments.metric, "seed": arguments.seed}
        cv = cross_validate(table, response, penalty, **options)
        model = cv.best(rule)
    else:
        model = fit(table, response, penalty, **options)

    if arguments.out is not None:
        from fusedlogit._cli.report import render

        page = render(model, cv, rule, facts, console, arguments.typed)
        with staged(Path(arguments.out)) as stage:
            write_results(stage, model, page)
    if arguments.json:
        print(json.dumps(_finite(as_json(model, cv, rule) | {"warnings": console.warnings})))
    elif cv is not None and rule == "min":
        print(cv)
    else:
        print(*([cv, ""] if cv is not None else []), model, sep="\n")
    if arguments.out is not None:
        console.say(f"\nWrote {', '.join(str(Path(arguments.out, name)) for name in FILES)}.")
    elif not arguments.json:
        console.say("\nNothing was saved. Add --out DIR for the model and a report.")


def write_results(folder: Path, model: Model, page: str) -> None:
    model.save(folder / "model.npz")
    write_text(folder / "coefficients.csv", _coefficients(model))
    write_text(folder / "report.html", page)


def as_json(model: Model, cv: CrossValidation | None, rule: Rule) -> dict[str, Any]:
    """The result for programs. With several classes, a coefficient is a list in their order."""
    coef = np.asarray(model.coef)
    nonzero = np.flatnonzero(coef.reshape(len(coef), -1).any(axis=1)).tolist()
    names, classes = model.feature_names, model.classes
    result = {
        "intercept": np.asarray(model.intercept).tolist(),
        "coef": {names[j]: coef[j].tolist() for j in nonzero},
        "loss": model.loss._name,
        "classes": None if classes is None else classes.tolist(),
        "positive": classes.tolist()[-1] if classes is not None and len(classes) == 2 else None,
        "n_rows": model.n_rows,
        "n_features": len(names),
        "objective": float(model.objective),
        "converged": bool(model.converged),
    }
    if cv is None:
        return result
    index = cv.index(rule)
    grid = {key: float(values[index]) for key, values in cv.path.grid.items()}
    terms = model.penalty._terms if model.penalty is not None else ()
    fixed = [float(s) for term in terms if (s := term._arguments().get("strength")) is not None]
    varying = [value for key, value in grid.items() if key.endswith(".strength")]
    return result | {
        "lambda": next(iter(varying + fixed), None),
        "score": float(np.asarray(cv.mean)[index]),
        "se": float(np.asarray(cv.se)[index]),
        "metric": cv.metric,
        "rule": rule,
        "grid": grid,
    }


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _coefficients(model: Model) -> str:
    coef = np.asarray(model.coef)
    columns = ["coefficient"]
    if coef.ndim == 2 and model.classes is not None:
        columns = [f"coefficient_{label}" for label in model.classes]
    values = (coef.reshape(len(coef), -1) + 0.0).tolist()
    rows = [[name, *row] for name, row in zip(model.feature_names, values, strict=True)]
    if model._hazard is None:  # Cox has no intercept
        rows.insert(0, ["(intercept)", *np.ravel(model.intercept).tolist()])
    return csv_text(["feature", *columns], rows)


def _positive(text: str | None, training: Training) -> Any:
    """--positive as a value of the response, which need not be text."""
    if text is None:
        return None
    table, response = training.table, training.response
    words = [response] if response in table else scan_formula(response.partition("~")[0])[0]
    values = [value for word in words if word in table for value in table[word].unique().tolist()]
    return match_label(text, [*values, True, False])
