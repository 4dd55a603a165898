"""One model's flags as the arguments of the library's calls, checked before any fit."""

from argparse import Namespace
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from jaxtyping import Bool

import fusedlogit as fl
from fusedlogit._cli.annotation import Annotation, on_genome, read_annotation
from fusedlogit._cli.arguments import PENALTIES, SOLVERS, flag
from fusedlogit._cli.console import Console
from fusedlogit._cli.printouts import describe
from fusedlogit._cli.training import Training
from fusedlogit._cli.values import AUTO
from fusedlogit._data import Dataset, prepare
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
_OF_DATA = ("weights", "offset", "unpenalized", "intercept", "missing", "missing_response")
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
_ADAPTIVE = ("l1", "elastic_net", "group", "sparse_group", "mcp", "scad")
# The sizes of automatic grids by their number. Their product stays at a few hundred points.
_BY_BLOCK_SIZES = {1: (FIRST_SIZE,), 2: (30, 7), 3: (15, 5, 5), 4: (10, 4, 4, 4)}
_OF_LOSS = {
    "dispersion": "negative_binomial",
    "ties": "cox",
    "competing": "cox",
    "w": "l2e",
    "delta": "huber",
}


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
    is_used: Bool[np.ndarray, " n"]  # the rows with weight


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
    if penalty is not None and flags.by_block:
        penalty = _by_block(penalty, flags, dataset)
    if flags.competing is not None and dataset.schema.coding.competing is None:
        raise InputError(
            '--competing needs a cause, as in --response "Surv(time, event, cause=1)".'
        )
    if training.genotypes is not None and annotation.chains is None:
        annotation = on_genome(annotation, training.genotypes, dataset)
    options |= {key: getattr(flags, key) for key in _OF_FITTING}
    if flags.filter is not None and (is_labelled or dataset.is_filtered.sum() > flags.filter[0]):
        options["preprocess"] = fl.TopFeatures(*flags.filter)
    options["solver"] = flags.solver and getattr(fl, SOLVERS[flags.solver])()
    if penalty is not None and flags.max_features is not None:
        options["max_features"] = flags.max_features
    facts = {"file": training.origin} | describe(dataset)
    return Recipe(flags, response, penalty, options, annotation, facts, n_features, weights > 0)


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
    if (
        arguments.adaptive
        and not (shared and shared.adaptive)
        and given.keys().isdisjoint(_ADAPTIVE)
    ):
        raise InputError(f"--adaptive needs {' or '.join(map(flag, _ADAPTIVE))}.")
    if arguments.by_block and not isinstance(arguments.data, dict):
        raise InputError(
            "--by-block needs several files as DATA, as in mrna=rna.csv mirna=mir.csv."
        )
    if arguments.by_block and not (shared and shared.by_block) and AUTO not in given.values():
        raise InputError("--by-block needs a strength that is auto.")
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
    for option in ("max_features", "grid_size", "min_ratio", "adaptive", "by_block"):
        if (value := getattr(shared, option)) is not None and value is not False and not keys:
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
        if arguments.adaptive and key in _ADAPTIVE:
            own["weights"] = "adaptive"
        terms.append(classes[key](strength, **own))
    if arguments.bounds is not None:
        terms.append(fl.Bounds(*arguments.bounds))
    return sum(terms[1:], terms[0]) if terms else None


def _by_block(penalty: Penalty, flags: Namespace, dataset: Dataset) -> Penalty:
    """Each term with an automatic grid, once for each block and once for any other columns."""
    sources = compress(dataset.schema.sources, ~dataset.unpenalized)
    blocks = {
        name: head if (head := name.partition(".")[0]) in flags.data else None for name in sources
    }
    covers: list[object] = [f"{block}.*" for block in flags.data if block in blocks.values()]
    covers += filter(None, [tuple(name for name, block in blocks.items() if block is None)])

    def is_automatic(term: Penalty) -> bool:
        strength = term._axes().get("strength", 0.0)
        return strength is None or (isinstance(strength, Grid) and strength.values is None)

    count = len(covers) * sum(map(is_automatic, penalty._terms))
    sizes, terms = list(_BY_BLOCK_SIZES.get(count, (3,) * count)), list[Penalty]()
    sizes[:1] = [flags.grid_size or size for size in sizes[:1]]
    for term in penalty._terms:
        if not is_automatic(term):
            terms.append(term)
            continue
        terms += [
            term._replace(on=on, strength=Grid(sizes.pop(0), flags.min_ratio)) for on in covers
        ]
    return sum(terms[1:], terms[0])


def build_loss(arguments: Namespace) -> Loss | str | None:
    own = {o: value for o in _OF_LOSS if (value := getattr(arguments, o)) is not None}
    name = arguments.loss or ("cox" if {"ties", "competing"} & own.keys() else None)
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
