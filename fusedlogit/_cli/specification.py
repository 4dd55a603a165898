"""From flags to the library's loss and penalty."""

import functools
import operator
from argparse import Namespace
from itertools import pairwise
from typing import Any

from fusedlogit._cli.arguments import PENALTIES
from fusedlogit._cli.console import Console
from fusedlogit._cli.values import AUTO
from fusedlogit._data import Dataset
from fusedlogit._data.files import read_labels
from fusedlogit._errors import InputError
from fusedlogit._grid import FIRST_SIZE, FURTHER_SIZE, Grid
from fusedlogit._losses import L2E, Cox, Loss
from fusedlogit._penalties import PENALTIES as CLASSES
from fusedlogit._penalties import Bounds, Penalty

# The options that belong to some penalties only.
_BELONGS_TO = {
    "l1_ratio": ("elastic_net", "sparse_group"),
    "chains": ("smooth", "fused"),
    "groups": ("group", "sparse_group"),
}


def chosen_strengths(arguments: Namespace) -> dict[str, object]:
    """Each penalty's strength by key, after refusing flags that would have no effect."""
    given = {key: value for key in PENALTIES if (value := getattr(arguments, key)) is not None}
    if arguments.command == "cv" and not given and arguments.bounds is None:
        given = {"l1": AUTO}
    for option, keys in _BELONGS_TO.items():
        if getattr(arguments, option) is not None and given.keys().isdisjoint(keys):
            raise InputError(f"{_flag(option)} needs {' or '.join(map(_flag, keys))}.")
    strengths = {key: _axis(value, key, arguments) for key, value in given.items()}
    size, ratio = getattr(arguments, "grid_size", None), getattr(arguments, "min_ratio", None)
    if size is not None or ratio is not None:
        automatic = [key for key, value in given.items() if value == AUTO]
        if not automatic:
            raise InputError("--grid-size and --min-ratio need a strength that is auto.")
        strengths |= dict.fromkeys(automatic, Grid(FURTHER_SIZE))
        strengths[automatic[0]] = Grid(FIRST_SIZE if size is None else size, ratio)
    return strengths


def build_penalty(
    strengths: dict[str, object], arguments: Namespace, dataset: Dataset, console: Console
) -> Penalty | None:
    options: dict[str, object] = {}
    if arguments.l1_ratio is not None:
        options["l1_ratio"] = _axis(arguments.l1_ratio, "l1_ratio", arguments)
    for option in ("chains", "groups"):
        if (file := getattr(arguments, option)) is not None:
            options[option] = _labels(file, option, dataset, console)
    classes: dict[str, Any] = CLASSES
    terms = [
        classes[key](
            strength, **{o: value for o, value in options.items() if key in _BELONGS_TO[o]}
        )
        for key, strength in strengths.items()
    ]
    if arguments.bounds is not None:
        terms.append(Bounds(*arguments.bounds))
    return functools.reduce(operator.add, terms) if terms else None


def build_loss(arguments: Namespace) -> Loss | str | None:
    if arguments.ties is not None:
        if arguments.loss not in (None, "cox") or arguments.w is not None:
            raise InputError("--ties needs --loss cox, and goes with no other loss.")
        return Cox(ties=arguments.ties)
    if arguments.w is None:
        return arguments.loss
    if arguments.loss != "l2e":
        raise InputError("--w needs --loss l2e.")
    w = "estimate" if arguments.w == "estimate" else _axis(arguments.w, "w", arguments)
    return L2E(w)  # pyright: ignore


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


def _labels(file: str, option: str, dataset: Dataset, console: Console) -> dict[str, str]:
    sources = dataset.schema.sources
    columns = list(dict.fromkeys(sources))
    free = {name for name, is_free in zip(sources, dataset.unpenalized, strict=True) if is_free}
    labels, notes = read_labels(file, columns, optional=free)
    console.note(*notes)
    if option == "chains":
        _check_order(labels, [name for name in columns if name not in free], file, console)
    return labels


def _check_order(labels: dict[str, str], columns: list[str], file: str, console: Console) -> None:
    """Neighbours come from the data's order, which a user may not expect."""
    runs = 1 + sum(labels[a] != labels[b] for a, b in pairwise(columns))
    chains = len({labels[name] for name in columns})
    place = {name: i for i, name in enumerate(labels)}
    if runs > chains:
        console.warn(
            f"The {chains} chains of {file} lie in {runs} separate runs of the data, and only "
            "adjacent features are neighbours. Sort the data's features by chain and position."
        )
    elif any(labels[a] == labels[b] and place[a] > place[b] for a, b in pairwise(columns)):
        console.note(f"{file} lists the features in another order; the data's order is used.")
