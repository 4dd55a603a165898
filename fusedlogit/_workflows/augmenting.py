"""Cross-validation in which a function replaces each training set. Such folds share no rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._data import Dataset, Folds
from .._data.arrays import checked_matrix
from .._data.messages import listing
from .._engine.job import Job
from .._errors import InputError, prefixed
from .._losses import Loss
from .running import OwnData, TrainingSets
from .setting_up import on_other_data

Augment = Callable[..., Any]


def for_features(augment: Augment, dataset: Dataset) -> Augment:
    """`augment` gets bare matrices, so one that has tables of its own is told the names first."""
    matched = getattr(augment, "_for_columns", None)
    return matched(dataset.schema.feature_names) if matched and dataset.schema.design else augment


def with_classes_of(augment: object, dataset: Dataset, loss: Loss | str | None) -> Dataset:
    """The data with any further classes that `augment` says that it brings."""
    known, brought = dataset.schema.classes, getattr(augment, "classes", None)
    if brought is None or known is None or set(brought) <= set(known):
        return dataset
    if set(brought).isdisjoint(known):
        raise InputError(
            f"y has the classes {listing(known)}, but augment brings only others: "
            f"{listing(brought)}. Label both alike."
        )
    labels = np.concatenate([known, brought])
    wider = replace(dataset, weights=np.ones(len(labels)))
    wider = wider.with_response(labels, loss, None)
    kind, classes, count = (
        getattr(wider.schema.coding, n) for n in ("kind", "classes", "n_outputs")
    )
    coding = replace(dataset.schema.coding, kind=kind, classes=classes, n_outputs=count)
    schema = replace(dataset.schema, coding=coding)
    y = schema.response(dataset.X, dataset.labels)
    return replace(dataset, y=y, loss=wider.loss, schema=schema)


def augmented(dataset: Dataset, augment: Augment, weights: np.ndarray, seed: int) -> Dataset:
    """What `augment` makes of the rows that have weight."""
    if not callable(augment):
        raise InputError(f"augment must be a function of (X, y, weights, seed), not {augment!r}.")
    if dataset.offset is not None:
        raise InputError("augment cannot be used with an offset, which new rows would lack.")
    rows = np.flatnonzero(weights)
    training = dataset.refilled(weights).rows(rows)
    made = augment(training.X, training.labels, weights[rows], seed)
    if not isinstance(made, tuple | list) or len(made) != 3:
        raise InputError("augment must return three things: X, y and weights.")
    schema = dataset.schema
    with prefixed("In what augment returned: "):
        X = checked_matrix(made[0].to_numpy() if hasattr(made[0], "to_numpy") else made[0])
        if X.shape[1] != dataset.X.shape[1]:
            raise InputError(f"X has {X.shape[1]} columns, not {dataset.X.shape[1]}.")
        y, new_weights = schema.response(X, made[1]), schema.vector(X, made[2], "weights")
        new_weights = np.ones(X.shape[0]) if new_weights is None else new_weights
        # A fold may already lack a class, and then has a warning of its own.
        if _is_constant(y, new_weights) and not _is_constant(training.y, weights[rows]):
            raise InputError("y has only one value. Keep rows of every class.")
    of_old_rows = dict.fromkeys(("holes", "groups", "balancing", "dropped", "untransformed"))
    return replace(dataset, X=X, y=y, weights=new_weights, labels=made[1], **of_old_rows)


def _is_constant(y: Any, weights: np.ndarray) -> bool:
    return isinstance(y, np.ndarray) and not np.ptp(y[weights > 0], axis=0).any()


def augmented_folds(
    whole: Job, dataset: Dataset, augment: Augment, splits: Folds, seed: int
) -> TrainingSets:
    """`whole` is the job on what `augment` made of all the rows of `dataset`."""
    seeds = np.random.default_rng(seed).integers(2**31, size=len(splits)).tolist()

    sets = TrainingSets.of_folds(dataset, splits)

    def own(k: int) -> OwnData:
        made = augmented(dataset, augment, weights := sets.weights(k), seeds[k])
        return OwnData(on_other_data(whole, made), made.weights, dataset.refilled(weights).X)

    return replace(sets, own=own)
