"""`fusedlogit cv` and `fusedlogit fit`."""

from argparse import Namespace
from pathlib import Path

from fusedlogit._cli import export
from fusedlogit._cli.arguments import input_files
from fusedlogit._cli.console import Console
from fusedlogit._cli.outputs import check_destination
from fusedlogit._cli.recipe import Recipe, build_recipe, splitting
from fusedlogit._cli.specification import build_loss, chosen_strengths
from fusedlogit._cli.study import Study, assessed
from fusedlogit._cli.terminal import show_study
from fusedlogit._cli.training import Training, read_training
from fusedlogit._display.printout import Printout
from fusedlogit._errors import InputError
from fusedlogit._workflows import cross_validate, fit


def run(arguments: Namespace, console: Console) -> None:
    strengths = chosen_strengths(arguments)
    if arguments.command == "cv" and arguments.stop_early and arguments.nested:
        raise InputError("--stop-early cannot go with --nested, which needs the whole grid.")
    build_loss(arguments)  # bad flags are refused before a large file is read
    if arguments.out is not None:
        names = [*export.FILES, *[export.REGIONS] * (arguments.chains is not None)]
        check_destination(Path(arguments.out), names, input_files(arguments))
    training = read_training(arguments, [arguments], console)
    recipe = build_recipe(arguments, strengths, training, training.responses[0], console)
    console.say(Printout("Read", recipe.facts).text() + "\n")
    study = assessed(_fit(recipe, training), recipe, training, console)

    files = {}
    if arguments.out is not None:
        from fusedlogit._cli.report import render

        page = render(study, recipe.facts, console, arguments.typed)
        files = export.result_files(study.model, page)
        if arguments.chains is not None:
            files |= export.regions_file({None: study})
        export.write_results(Path(arguments.out), files, console)
    if arguments.json:
        from fusedlogit._cli.records import as_json, of_study

        console.show(as_json(of_study(study), console.warnings))
    else:
        show_study(study, console)
    if arguments.out is not None:
        console.say(f"\nWrote {', '.join(str(Path(arguments.out, name)) for name in files)}.")
    elif not arguments.json:
        console.say("\nNothing was saved. Add --out DIR for the model and a report.")


def _fit(recipe: Recipe, training: Training) -> Study:
    flags, problem = recipe.flags, (training.X, recipe.response, recipe.penalty)
    if flags.command == "fit":
        return Study(fit(*problem, **recipe.options))  # pyright: ignore[reportCallIssue]
    folds = splitting(flags, training)
    if flags.nested:
        from fusedlogit.assess import nested_cross_validate

        nested = nested_cross_validate(
            *problem, metric=flags.metric, rule=flags.rule, **folds, **recipe.options
        )
        return Study(nested.best(), nested.cv, flags.rule, nested)
    cv = cross_validate(
        *problem, metric=flags.metric, stop_early=flags.stop_early, **folds, **recipe.options
    )
    return Study(cv.best(flags.rule), cv, flags.rule)
