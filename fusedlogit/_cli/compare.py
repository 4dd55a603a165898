"""`fusedlogit compare`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fusedlogit._cli import export
from fusedlogit._cli.arguments import input_files
from fusedlogit._cli.console import Console
from fusedlogit._cli.outputs import check_destination, encoded
from fusedlogit._cli.recipe import Recipe, build_recipe, splitting
from fusedlogit._cli.records import as_json, of_comparison
from fusedlogit._cli.specification import check_shared, chosen_strengths
from fusedlogit._cli.study import Study, assessed
from fusedlogit._cli.terminal import show_comparison
from fusedlogit._cli.training import read_training
from fusedlogit._display.printout import Printout
from fusedlogit._errors import InputError
from fusedlogit._workflows.request import Options
from fusedlogit.assess import compare

# These decide how every model is judged, so a model passes them on only if it has its own.
_JUDGING = ("weights", "offset")


def run(arguments: Namespace, console: Console) -> None:
    models: dict[str, Namespace] = arguments.models
    strengths, recipes = {}, {}
    for name, flags in models.items():
        with _naming(name):
            strengths[name] = chosen_strengths(flags, arguments)
    check_shared(arguments, list(strengths.values()))
    stems = export.file_stems(list(models))
    has_chains = any(flags.chains is not None for flags in models.values())
    if arguments.out is not None:
        names = [file for stem in stems.values() for file in export.model_file_names(stem)]
        inputs = [file for flags in models.values() for file in input_files(flags)]
        names += ["report.html", *[export.REGIONS] * has_chains]
        check_destination(Path(arguments.out), names, inputs)
    training = read_training(arguments, list(models.values()), console)
    for (name, flags), response in zip(models.items(), training.responses, strict=True):
        with _naming(name):
            recipes[name] = build_recipe(flags, strengths[name], training, response, console)
    facts = max(recipes.values(), key=lambda recipe: recipe.n_features).facts
    console.say(Printout("Read", facts).text() + "\n")

    shared = Options(weights=arguments.weights, offset=arguments.offset)
    comparison = compare(
        training.X,
        None,
        {name: _candidate(recipe, arguments) for name, recipe in recipes.items()},
        metric=arguments.metric,
        **splitting(arguments, training),
        **(shared | Options(intercept=arguments.intercept, progress=arguments.progress)),
    )
    studies = {}
    for name, recipe in recipes.items():
        nested = comparison.results[name]
        study = Study(nested.best(), nested.cv, nested.rule, nested)
        studies[name] = assessed(study, recipe, training, console)

    files = {}
    if arguments.out is not None:
        from fusedlogit._cli.report import render_comparison

        page = render_comparison(comparison, studies, facts, console, arguments.typed)
        files["report.html"] = encoded("report.html", page)
        for name, study in studies.items():
            files |= export.model_files(study.model, stems[name])
        files |= export.regions_file(dict(studies)) if has_chains else {}
        export.write_results(Path(arguments.out), files, console)
    if arguments.json:
        console.show(as_json(of_comparison(comparison, studies), console.warnings))
    else:
        show_comparison(comparison, studies, console)
    if arguments.out is not None:
        console.say(f"\nWrote {', '.join(files)} in {arguments.out}.")
    elif not arguments.json:
        console.say("\nNothing was saved. Add --out DIR for the models and a report.")


def _candidate(recipe: Recipe, shared: Namespace) -> dict[str, object]:
    own = {
        key: value
        for key, value in recipe.options.items()
        if key not in _JUDGING or value != getattr(shared, key)
    }
    return {"y": recipe.response, "penalty": recipe.penalty, "rule": recipe.flags.rule, **own}


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In --model {name!r}: {error}") from None
