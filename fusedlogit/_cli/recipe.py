"""One model's flags as the arguments of the library's calls, checked before any fit."""

from argparse import Namespace
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import fusedlogit as fl
from fusedlogit._cli.annotation import Annotation, read_annotation
from fusedlogit._cli.arguments import PENALTIES, SOLVERS, flag
from fusedlogit._cli.console import Console
from fusedlogit._cli.printouts import describe
from fusedlogit._cli.training import Training
from fusedlogit._cli.values import AUTO
from fusedlogit._data import prepare
from fusedlogit._errors import InputError
from fusedlogit._families import family_of
from fusedlogit._grid import FIRST_SIZE, FURTHER_SIZE, Grid
from fusedlogit._losses import LOSSES, Loss
from fusedlogit._penalties import Penalty
from fusedlogit._penalties.catalogue import PENALTIES as CLASSES
from fusedlogit._scoring import at_time

# By the key of each penalty: a number, a Grid, or None for an automatic grid.
Strengths = dict[str, object]

# The flags that are passed on to the library as they are.
_OF_DATA = ("weights", "offset", "unpenalized", "intercept", "missing")
_OF_FITTING = ("standardize", "relax", "progress", "tol", "max_steps")
# The options that belong to some penalties only.
_BELONGS_TO = {
    "l1_ratio": ("elastic_net", "sparse_group"),
    "chains": ("smooth", "fused"),
    "edges": ("smooth", "fused"),
    "order": ("smooth", "fused"),
    "ends": ("smooth", "fused"),
    "groups": ("group", "sparse_group"),
    "sets": ("overlapping_group",),
    "matrix": ("generalized_lasso", "smooth"),
    "gamma": ("mcp", "scad"),
}
_OF_LOSS = {"dispersion": "negative_binomial", "ties": "cox", "w": "l2e", "delta": "huber"}


@dataclass(frozen=True)
class Recipe:
    """One model, ready to be fitted."""

    flags: Namespace
    response: str
    penalty: Penalty | None
    options: dict[str, Any]  # the keywords of `fit`
    annotation: Annotation
    facts: dict[str, str]  # about the data, as this model reads it
    n_features: int


def build_recipe(
    flags: Namespace, strengths: Strengths, training: Training, response: str, console: Console
) -> Recipe:
    """The data is prepared here too, to describe it and to refuse bad flags before any fit."""
    options = {key: getattr(flags, key) for key in _OF_DATA}
    options |= {"loss": build_loss(flags), "positive": training.positive}
    is_penalized = bool(strengths or flags.bounds)
    dataset = prepare(training.X, response, penalized=is_penalized, **options)
    y, loss, weights, n_features = dataset.y, dataset.loss, dataset.weights, dataset.X.shape[1]
    if flags.at is not None:
        if not isinstance(y, fl.Surv):
            raise InputError(f"--at needs a survival response, but the loss is {loss._name}.")
        at_time.require_event(y, at_time.checked_time(y, flags.at, weights), weights)
    if flags.min_confidence is not None and not family_of(loss).has_probabilities:
        raise InputError(f"--min-confidence needs classes, but the loss is {loss._name}.")
    if flags.out is not None:
        dataset.schema.to_state()  # a formula that cannot be saved is refused now
    # A model with no penalty has no use for the labels that others in a comparison share.
    is_labelled = is_penalized or flags.command != "compare"
    annotation = read_annotation(flags, dataset, console) if is_labelled else Annotation()
    penalty = _build_penalty(strengths, flags, annotation) if n_features else None
    options |= {key: getattr(flags, key) for key in _OF_FITTING}
    options["solver"] = flags.solver and getattr(fl, SOLVERS[flags.solver])()
    if penalty is not None and flags.max_features is not None:
        options["max_features"] = flags.max_features
    facts = {"file": training.origin} | describe(dataset)
    return Recipe(flags, response, penalty, options, annotation, facts, n_features)


def chosen_strengths(arguments: Namespace, shared: Namespace | None = None) -> Strengths:
    """Each penalty's strength by key, after refusing flags that would have no effect.

    Flags that a model only inherits from `shared` may be meant for another model.
    """

    def is_own(option: str) -> bool:
        value = getattr(arguments, option)
        return value is not None and (shared is None or value != getattr(shared, option))

    given = {key: value for key in PENALTIES if (value := getattr(arguments, key)) is not None}
    if arguments.sets is not None and arguments.groups is None and "overlapping_group" not in given:
        given = {"overlapping_group" if key == "group" else key: s for key, s in given.items()}
    is_lasso = arguments.command == "cv" or is_own("max_features")
    if is_lasso and not given and arguments.bounds is None:
        given = {"overlapping_group" if is_own("sets") else "l1": AUTO}
    for key, option in (("overlapping_group", "sets"), ("generalized_lasso", "matrix")):
        if key in given and getattr(arguments, option) is None:
            raise InputError(f"{flag(key)} needs {flag(option)} FILE.")
    _check_belonging(arguments, given, is_own)
    strengths = {key: _axis(value, key, arguments) for key, value in given.items()}
    size, ratio = arguments.grid_size, arguments.min_ratio
    automatic = [key for key, value in given.items() if value == AUTO]
    if not automatic and (is_own("grid_size") or is_own("min_ratio")):
        raise InputError("--grid-size and --min-ratio need a strength that is auto.")
    if automatic and (size is not None or ratio is not None):
        strengths |= dict.fromkeys(automatic, Grid(FURTHER_SIZE))
        strengths[automatic[0]] = Grid(FIRST_SIZE if size is None else size, ratio)
    return strengths


def check_shared(shared: Namespace, strengths: list[Strengths]) -> None:
    """Refuse a flag of `compare` that no model has a use for."""
    keys = {key for own in strengths for key in own}
    _check_belonging(shared, keys, lambda option: getattr(shared, option) is not None)
    for option in ("max_features", "grid_size", "min_ratio"):
        if getattr(shared, option) is not None and not keys:
            raise InputError(f"{flag(option)} needs a model with a penalty, such as --l1 auto.")


def _check_belonging(
    arguments: Namespace, penalties: Collection[str], is_given: Callable[[str], bool]
) -> None:
    if arguments.positions is not None and arguments.chains is None and "models" not in arguments:
        raise InputError("--positions names a column of the --chains file, so it needs --chains.")
    if arguments.position_unit is not None and arguments.positions is None:
        raise InputError("--position-unit needs --positions.")
    for option, keys in _BELONGS_TO.items():
        places_regions = option == "chains" and arguments.positions is not None
        if is_given(option) and not places_regions and set(keys).isdisjoint(penalties):
            raise InputError(f"{flag(option)} needs {' or '.join(map(flag, keys))}.")


def _build_penalty(
    strengths: Strengths, arguments: Namespace, annotation: Annotation
) -> Penalty | None:
    options = vars(arguments) | vars(annotation)  # a file's contents in the place of its name
    if arguments.l1_ratio is not None:
        options["l1_ratio"] = _axis(arguments.l1_ratio, "l1_ratio", arguments)
    classes: dict[str, Callable[..., Penalty]] = dict(CLASSES)
    terms = []
    for key, strength in strengths.items():
        own = {o: v for o in _BELONGS_TO if key in _BELONGS_TO[o] and (v := options[o]) is not None}
        if "edges" in own:
            own |= {"edges": own["edges"].edges, "weights": own["edges"].weights}
        if key == "smooth" and "generalized_lasso" in strengths:
            own.pop("matrix", None)  # it is the generalized lasso's
        terms.append(classes[key](strength, **own))
    if arguments.bounds is not None:
        terms.append(fl.Bounds(*arguments.bounds))
    return sum(terms[1:], terms[0]) if terms else None


def build_loss(arguments: Namespace) -> Loss | str | None:
    own = {o: value for o in _OF_LOSS if (value := getattr(arguments, o)) is not None}
    name = arguments.loss or ("cox" if "ties" in own else None)
    for option in own:
        if _OF_LOSS[option] != name:
            raise InputError(f"{flag(option)} needs --loss {_OF_LOSS[option]}.")
    if own.get("w", "estimate") != "estimate":
        own["w"] = _axis(own["w"], "w", arguments)
    return LOSSES[name](**own) if name and own else name


def _axis(value: str | list[float], key: str, arguments: Namespace) -> object:
    """A number, a Grid, or None for an automatic grid."""
    if not isinstance(value, str) and len(value) == 1:
        return value[0]
    if arguments.command == "fit":
        raise InputError(
            f"fit makes one model, so {flag(key)} takes one number, such as 0.01. "
            "'fusedlogit cv' chooses among several."
        )
    return None if isinstance(value, str) else Grid(value)
