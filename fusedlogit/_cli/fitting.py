"""`fusedlogit cv`, `fit` and `compare`. The first two have one model, whose name is empty."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import fusedlogit as fl
from fusedlogit._cli import export, printouts, records
from fusedlogit._cli.arguments import flag, naming
from fusedlogit._cli.console import Console, in_flags
from fusedlogit._cli.outputs import check_destination, write_files
from fusedlogit._cli.recipe import Recipe, build_loss, build_recipe, check_shared, chosen_strengths
from fusedlogit._cli.study import Study, answers, at_time
from fusedlogit._cli.training import Training, read_training
from fusedlogit._cli.values import paths
from fusedlogit._display.printout import Printout
from fusedlogit._display.spreadsheet import encoded
from fusedlogit._errors import InputError
from fusedlogit._results.comparison import Comparison

# The flags that name a file to read, besides --samples. No output may replace one.
_INPUTS = ("data", "columns_of", "chains", "groups", "sets", "edges", "matrix")
# A Cox model with up to so many features is tested for proportional hazards.
_MOST_TESTED = 100


def run(arguments: Namespace, console: Console) -> None:
    training, recipes = _prepare(arguments, console)
    facts = max(recipes.values(), key=lambda recipe: recipe.n_features).facts
    console.say(Printout("Read", facts).text() + "\n")

    comparison = None
    if arguments.command == "compare":
        comparison = _compare(recipes, training, arguments)
        studies = {name: Study.of_nested(comparison.results[name]) for name in recipes}
    else:
        studies = {"": _fit(recipes[""], training)}
    for name, recipe in recipes.items():
        studies[name] = _assessed(studies[name], recipe, training, console)

    files, folder = {}, Path(arguments.out or "")
    if arguments.out is not None:
        from fusedlogit._cli.report import render

        for name, stem in export.file_stems(list(studies)).items():
            files |= export.model_files(studies[name].model, stem, arguments.at, console)
        page = render(studies, comparison, facts, console, arguments.typed)
        files[export.REPORT] = encoded(export.REPORT, page)
        regions = folder / export.REGIONS
        if any(recipe.flags.chains is not None for recipe in recipes.values()):
            files[regions.name] = encoded(regions.name, export.regions_csv(studies))
        write_files(folder, files)
        if regions.name not in files and regions.is_file():
            console.say(f"Note: {regions} is not from this run, and was left as it is.")
    view = records if arguments.json else printouts
    shown = view.of_comparison(comparison, studies) if comparison else view.of_study(studies[""])
    console.show(shown if isinstance(shown, str) else records.as_json(shown, console.warnings))
    if files:
        console.say(f"\nWrote {', '.join(str(folder / name) for name in files)}.")
    elif not arguments.json:
        what = "models" if comparison else "model"
        console.say(f"\nNothing was saved. Add --out DIR for the {what} and a report.")


def _prepare(arguments: Namespace, console: Console) -> tuple[Training, dict[str, Recipe]]:
    """Check the flags and the destination, and only then read what may be a large file."""
    shared = arguments if arguments.command == "compare" else None
    models: dict[str, Namespace] = arguments.models if shared else {"": arguments}
    strengths, recipes = {}, {}
    for name, flags in models.items():
        with naming(name):
            strengths[name] = chosen_strengths(flags, shared)
            build_loss(flags)
    if shared:
        check_shared(shared, list(strengths.values()))
    if arguments.out is not None:
        stems = export.file_stems(list(models)).values()
        names = [file for stem in stems for file in export.model_file_names(stem)] + [export.REPORT]
        names += [export.REGIONS] * any(flags.chains is not None for flags in models.values())
        inputs = paths(*(getattr(flags, key) for flags in models.values() for key in _INPUTS))
        check_destination(Path(arguments.out), names, [*inputs, *arguments.samples])
    training = read_training(arguments, list(models.values()), console)
    for (name, flags), response in zip(models.items(), training.responses, strict=True):
        with naming(name):
            recipes[name] = build_recipe(flags, strengths[name], training, response, console)
    return training, recipes


def _scoring(flags: Namespace, training: Training) -> dict[str, Any]:
    """The keywords that say which rows are held out, and how they are scored."""
    given = {"metric": flags.metric, "repeats": flags.repeats, "seed": flags.seed}
    return given | {
        "folds": training.folds,
        "groups": training.subjects,
        "stop_early": flags.stop_early,
    }


def _fit(recipe: Recipe, training: Training) -> Study:
    flags, problem = recipe.flags, (training.X, recipe.response, recipe.penalty)
    if flags.command == "fit":
        return Study(fl.fit(*problem, **recipe.options))
    options = recipe.options | _scoring(flags, training)
    if flags.nested:
        nested = fl.assess.nested_cross_validate(*problem, rule=flags.rule, **options)
        return Study.of_nested(nested)
    cv = fl.cross_validate(*problem, **options)
    return Study(cv.best(flags.rule), cv, flags.rule)


def _compare(recipes: dict[str, Recipe], training: Training, flags: Namespace) -> Comparison:
    # These decide how every model is judged, so a model passes them on only if it has its own.
    judging = {"weights": flags.weights, "offset": flags.offset}
    candidates = {}
    for name, recipe in recipes.items():
        own = {k: v for k, v in recipe.options.items() if k not in judging or v != judging[k]}
        own |= {"y": recipe.response, "penalty": recipe.penalty, "rule": recipe.flags.rule}
        candidates[name] = own
    shared = judging | {"intercept": flags.intercept, "progress": flags.progress}
    return fl.assess.compare(training.X, None, candidates, **shared, **_scoring(flags, training))


def _assessed(study: Study, recipe: Recipe, training: Training, console: Console) -> Study:
    """Add what the flags ask for. An assessment that cannot be made does not cost the model."""
    study = replace(study, annotation=recipe.annotation)
    for key in ("at", "min_confidence", "stability", "intervals"):
        if (value := getattr(recipe.flags, key)) is not None and value is not False:
            try:
                study = _with(key, study, recipe, training)
            except InputError as error:
                console.warn(f"{flag(key)} is left out. {in_flags(str(error))}")
    if study.model._hazard is not None and study.model.n_selected <= _MOST_TESTED:
        with suppress(InputError):  # nobody asked for it, and few events cannot give it
            test = fl.assess.proportional_hazards(study.model, training.rows(recipe.is_used))
            study = replace(study, proportional_hazards=test)
    return study


def _with(key: str, study: Study, recipe: Recipe, training: Training) -> Study:
    flags, data, penalty = recipe.flags, (training.X, recipe.response), study.model.penalty
    if key == "at":
        return replace(study, at_time=at_time(study.held_out(), flags.at))
    if key == "min_confidence":
        return replace(study, answers=answers(study.held_out(), flags.min_confidence))
    assert study.cv is not None
    options = recipe.options | {"groups": study.cv._splits.together(), "seed": flags.seed}
    if key == "intervals":
        options |= {"metric": flags.metric, "rule": study.rule, "stop_early": flags.stop_early}
        return replace(study, inference=fl.assess.infer(*data, recipe.penalty, **options))
    if penalty is None:
        if flags.command == "compare":  # the flag is for the other models
            return study
        raise InputError("Without a penalty every feature is selected.")
    options.pop("max_features", None)
    if flags.w not in (None, "estimate"):  # the share that cross-validation chose
        options["loss"] = study.model.loss
    return replace(study, stability=fl.assess.selection_frequency(*data, penalty, **options))
