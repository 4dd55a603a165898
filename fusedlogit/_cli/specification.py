"""From flags to the library's loss and penalty."""

import functools
import operator
from argparse import Namespace
from collections.abc import Callable, Collection

from fusedlogit._cli.annotation import Annotation
from fusedlogit._cli.arguments import PENALTIES
from fusedlogit._cli.values import AUTO
from fusedlogit._errors import InputError
from fusedlogit._grid import FIRST_SIZE, FURTHER_SIZE, Grid
from fusedlogit._losses import LOSSES, Loss
from fusedlogit._penalties import PENALTIES as CLASSES
from fusedlogit._penalties import Bounds, Penalty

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


def chosen_strengths(arguments: Namespace, shared: Namespace | None = None) -> dict[str, object]:
    """Each penalty's strength by key, after refusing flags that would have no effect.

    Flags that a model only inherits from `shared` may be meant for another model.
    """

    def is_own(option: str) -> bool:
        value = getattr(arguments, option, None)
        return value is not None and (shared is None or value != getattr(shared, option))

    given = {key: value for key in PENALTIES if (value := getattr(arguments, key)) is not None}
    if arguments.sets is not None and arguments.groups is None and "overlapping_group" not in given:
        given = {"overlapping_group" if key == "group" else key: s for key, s in given.items()}
    is_lasso = arguments.command == "cv" or is_own("max_features")
    if is_lasso and not given and arguments.bounds is None:
        given = {"overlapping_group" if is_own("sets") else "l1": AUTO}
    for key, option in (("overlapping_group", "sets"), ("generalized_lasso", "matrix")):
        if key in given and getattr(arguments, option) is None:
            raise InputError(f"{_flag(key)} needs {_flag(option)} FILE.")
    _check_belonging(arguments, given, is_own)
    strengths = {key: _axis(value, key, arguments) for key, value in given.items()}
    size, ratio = getattr(arguments, "grid_size", None), getattr(arguments, "min_ratio", None)
    automatic = [key for key, value in given.items() if value == AUTO]
    if not automatic and (is_own("grid_size") or is_own("min_ratio")):
        raise InputError("--grid-size and --min-ratio need a strength that is auto.")
    if automatic and (size is not None or ratio is not None):
        strengths |= dict.fromkeys(automatic, Grid(FURTHER_SIZE))
        strengths[automatic[0]] = Grid(FIRST_SIZE if size is None else size, ratio)
    return strengths


def check_shared(shared: Namespace, strengths: list[dict[str, object]]) -> None:
    """Refuse a flag of `compare` that no model has a use for."""
    keys = {key for own in strengths for key in own}
    _check_belonging(shared, keys, lambda option: getattr(shared, option) is not None)
    for option in ("max_features", "grid_size", "min_ratio"):
        if getattr(shared, option) is not None and not keys:
            raise InputError(f"{_flag(option)} needs a model with a penalty, such as --l1 auto.")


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
            raise InputError(f"{_flag(option)} needs {' or '.join(map(_flag, keys))}.")


def build_penalty(
    strengths: dict[str, object], arguments: Namespace, annotation: Annotation
) -> Penalty | None:
    options = {name: getattr(arguments, name) for name in ("sets", "order", "ends", "gamma")}
    options |= {"chains": annotation.chains, "groups": annotation.groups}
    # With a generalized lasso the matrix is its own, and --smooth keeps to its neighbours.
    owner = "generalized_lasso" if "generalized_lasso" in strengths else "smooth"
    if arguments.l1_ratio is not None:
        options["l1_ratio"] = _axis(arguments.l1_ratio, "l1_ratio", arguments)
    classes: dict[str, Callable[..., Penalty]] = dict(CLASSES)
    terms = []
    for key, strength in strengths.items():
        own = {o: v for o, v in options.items() if key in _BELONGS_TO[o] and v is not None}
        if key in _BELONGS_TO["edges"] and annotation.graph is not None:
            own |= {"edges": annotation.graph.edges, "weights": annotation.graph.weights}
        if key == owner and annotation.matrix is not None:
            own["matrix"] = annotation.matrix
        terms.append(classes[key](strength, **own))
    if arguments.bounds is not None:
        terms.append(Bounds(*arguments.bounds))
    return functools.reduce(operator.add, terms) if terms else None


def build_loss(arguments: Namespace) -> Loss | str | None:
    own = {o: value for o in _OF_LOSS if (value := getattr(arguments, o)) is not None}
    name = arguments.loss or ("cox" if "ties" in own else None)
    for option in own:
        if _OF_LOSS[option] != name:
            raise InputError(f"{_flag(option)} needs --loss {_OF_LOSS[option]}.")
    if own.get("w", "estimate") != "estimate":
        own["w"] = _axis(own["w"], "w", arguments)
    return LOSSES[name](**own) if name and own else name


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _axis(value: str | list[float], key: str, arguments: Namespace) -> object:
    """A number, a Grid, or None for an automatic grid."""
    if not isinstance(value, str) and len(value) == 1:
        return value[0]
    if arguments.command == "fit":
        raise InputError(
            f"fit makes one model, so {_flag(key)} takes one number, such as 0.01. "
            "'fusedlogit cv' chooses among several."
        )
    return None if isinstance(value, str) else Grid(value)
