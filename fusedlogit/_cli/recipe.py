"""One model's flags as the arguments of the library's calls, checked before any fit."""

from argparse import Namespace
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from fusedlogit import _solvers
from fusedlogit._cli.account import describe
from fusedlogit._cli.annotation import Annotation, read_annotation
from fusedlogit._cli.arguments import SOLVERS
from fusedlogit._cli.console import Console
from fusedlogit._cli.specification import build_loss, build_penalty
from fusedlogit._cli.training import Training
from fusedlogit._data import Dataset, prepare
from fusedlogit._data.types import FoldsLike
from fusedlogit._errors import InputError
from fusedlogit._families import family_of
from fusedlogit._losses import Surv
from fusedlogit._penalties import Penalty
from fusedlogit._scoring import at_time
from fusedlogit._workflows.request import Options


@dataclass(frozen=True)
class Recipe:
    flags: Namespace
    response: str
    penalty: Penalty | None
    options: Options
    annotation: Annotation
    facts: dict[str, str]  # about the data, as this model reads it
    n_features: int


class Splitting(TypedDict):
    folds: FoldsLike
    repeats: int
    groups: np.ndarray | None
    seed: int


def build_recipe(
    flags: Namespace,
    strengths: dict[str, object],
    training: Training,
    response: str,
    console: Console,
) -> Recipe:
    loss, is_penalized = build_loss(flags), bool(strengths or flags.bounds)
    dataset = prepare(
        training.X,
        response,
        loss=loss,
        positive=training.positive,
        weights=flags.weights,
        offset=flags.offset,
        unpenalized=flags.unpenalized,
        intercept=flags.intercept,
        penalized=is_penalized,
        missing=flags.missing,
    )
    _check_measures(flags, dataset)
    if flags.out is not None:
        dataset.schema.to_state()  # a formula that cannot be saved is refused now
    # A model with no penalty has no use for the labels that others in a comparison share.
    is_labelled = is_penalized or flags.command != "compare"
    annotation = read_annotation(flags, dataset, console) if is_labelled else Annotation()
    penalty = build_penalty(strengths, flags, annotation) if dataset.schema.n_features else None
    options = Options(
        loss=loss,
        positive=training.positive,
        weights=flags.weights,
        offset=flags.offset,
        unpenalized=flags.unpenalized,
        intercept=flags.intercept,
        missing=flags.missing,
        standardize=flags.standardize,
        relax=flags.relax,
        progress=flags.progress,
        tol=flags.tol,
        max_steps=flags.max_steps,
        solver=flags.solver and getattr(_solvers, SOLVERS[flags.solver])(),
    )
    if penalty is not None and getattr(flags, "max_features", None) is not None:
        options["max_features"] = flags.max_features
    facts = {"file": training.origin} | describe(dataset)
    return Recipe(flags, response, penalty, options, annotation, facts, dataset.schema.n_features)


def splitting(arguments: Namespace, training: Training) -> Splitting:
    """The keywords that say which rows are held out."""
    return Splitting(
        folds=training.folds,
        repeats=arguments.repeats,
        groups=training.subjects,
        seed=arguments.seed,
    )


def _check_measures(flags: Namespace, dataset: Dataset) -> None:
    y, loss = dataset.y, dataset.loss
    if (time := getattr(flags, "at", None)) is not None:
        if not isinstance(y, Surv):
            raise InputError(f"--at needs a survival response, but the loss is {loss._name}.")
        at_time.require_event(y, at_time.checked_time(y, time, dataset.weights), dataset.weights)
    if getattr(flags, "min_confidence", None) is not None and not family_of(loss).has_probabilities:
        raise InputError(f"--min-confidence needs classes, but the loss is {loss._name}.")
