"""`fusedlogit cv` and `fusedlogit fit`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from fusedlogit import _solvers
from fusedlogit._cli.account import describe
from fusedlogit._cli.arguments import SOLVERS
from fusedlogit._cli.console import Console
from fusedlogit._cli.export import FILES, as_json, result_files
from fusedlogit._cli.outputs import check_destination, write_files
from fusedlogit._cli.specification import build_loss, build_penalty, chosen_strengths
from fusedlogit._cli.training import read_training
from fusedlogit._data import prepare
from fusedlogit._display.printout import Printout
from fusedlogit._results.cross_validation import Rule
from fusedlogit._workflows import cross_validate, fit


def run(arguments: Namespace, console: Console) -> None:
    strengths, loss = chosen_strengths(arguments), build_loss(arguments)
    if arguments.out is not None:
        inputs = [arguments.data, arguments.samples, arguments.chains, arguments.groups]
        check_destination(Path(arguments.out), FILES, inputs)
    training = read_training(arguments, console)
    table, response = training.table, training.response
    options: dict[str, Any] = {
        "loss": loss,
        "positive": training.positive,
        "weights": arguments.weights,
        "offset": arguments.offset,
        "unpenalized": arguments.unpenalized,
        "intercept": arguments.intercept,
    }
    dataset = prepare(table, response, penalized=bool(strengths or arguments.bounds), **options)
    facts = {"file": training.origin} | describe(dataset)
    console.say(Printout("Read", facts).text() + "\n")
    has_features = dataset.schema.n_features > 0
    penalty = build_penalty(strengths, arguments, dataset, console) if has_features else None
    if arguments.out is not None:
        dataset.schema.to_state()  # a formula that cannot be saved is refused now
    del dataset  # the fit makes its own

    options |= {key: getattr(arguments, key) for key in ("standardize", "relax", "progress")}
    options |= {"tol": arguments.tol, "max_steps": arguments.max_steps}
    if arguments.solver is not None:
        options["solver"] = getattr(_solvers, SOLVERS[arguments.solver])()
    cv = None
    rule: Rule = getattr(arguments, "rule", "min")
    if arguments.command == "cv":
        options |= {"folds": training.folds, "metric": arguments.metric, "seed": arguments.seed}
        cv = cross_validate(table, response, penalty, **options)
        model = cv.best(rule)
    else:
        model = fit(table, response, penalty, **options)

    if arguments.out is not None:
        from fusedlogit._cli.report import render

        page = render(model, cv, rule, facts, console, arguments.typed)
        write_files(Path(arguments.out), result_files(model, page))
    if arguments.json:
        console.show(as_json(model, cv, rule, console.warnings))
    elif cv is None:
        console.show(model)
    else:
        console.show(cv if rule == "min" else f"{cv}\n\n{model}")
    if arguments.out is not None:
        console.say(f"\nWrote {', '.join(str(Path(arguments.out, name)) for name in FILES)}.")
    elif not arguments.json:
        console.say("\nNothing was saved. Add --out DIR for the model and a report.")
