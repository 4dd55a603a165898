"""Cross-validation in which a function replaces each training set. Such folds share no rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._data import Dataset, Folds
from .._data.arrays import checked_matrix
from .._data.messages import listing
from .._errors import InputError
from .job import Job
from .request import Request
from .running import OwnData, TrainingSets


def for_features(augment: Callable[..., Any], dataset: Dataset) -> Callable[..., Any]:
    """`augment` gets bare matrices, so one that has tables of its own is told the names first."""
    matched = getattr(augment, "_for_columns", None)
    return matched(dataset.schema.feature_names) if matched and dataset.schema.design else augment


def with_classes_of(augment: object, request: Request) -> Request:
    """The request with any further classes that `augment` says that it brings."""
    dataset, brought = request.dataset, getattr(augment, "classes", None)
    known = dataset.schema.classes
    if brought is None or known is None or set(brought) <= set(known):
        return request
    if set(brought).isdisjoint(known):
        raise InputError(
            f"y has the classes {listing(known)}, but augment brings only others: "
            f"{listing(brought)}. Label both alike."
        )
    labels = np.concatenate([known, brought])
    wider = replace(dataset, weights=np.ones(len(labels)))
    wider = wider.with_response(labels, request.options.get("loss"), None)
    kind, classes, count = (
        getattr(wider.schema.coding, n) for n in ("kind", "classes", "n_outputs")
    )
    coding = replace(dataset.schema.coding, kind=kind, classes=classes, n_outputs=count)
    schema = replace(dataset.schema, coding=coding)
    y = schema.response(dataset.X, dataset.labels)
    return replace(request, dataset=replace(dataset, y=y, loss=wider.loss, schema=schema))


def augmented(
    request: Request, augment: Callable[..., Any], weights: np.ndarray, seed: Any
) -> Request:
    """The request on what `augment` makes of the rows that have weight."""
    dataset = request.dataset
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
    try:
        X = checked_matrix(made[0].to_numpy() if hasattr(made[0], "to_numpy") else made[0])
        if X.shape[1] != dataset.X.shape[1]:
            raise InputError(f"X has {X.shape[1]} columns, not {dataset.X.shape[1]}.")
        y, new_weights = schema.response(X, made[1]), schema.vector(X, made[2], "weights")
        new_weights = np.ones(X.shape[0]) if new_weights is None else new_weights
        # A fold may already lack a class, and then has a warning of its own.
        if _is_constant(y, new_weights) and not _is_constant(training.y, weights[rows]):
            raise InputError("y has only one value. Keep rows of every class.")
    except InputError as error:
        raise InputError(f"In what augment returned: {error}") from None
    of_old_rows = dict.fromkeys(("holes", "groups", "balancing", "dropped"))
    changed = replace(dataset, X=X, y=y, weights=new_weights, labels=made[1], **of_old_rows)
    return replace(request, dataset=changed)


def _is_constant(y: Any, weights: np.ndarray) -> bool:
    return isinstance(y, np.ndarray) and not np.ptp(y[weights > 0], axis=0).any()


def augmented_folds(
    whole: Job, request: Request, augment: Callable[..., Any], splits: Folds, seed: Any
) -> TrainingSets:
    """`whole` is the job on what `augment` made of all the rows of `request`."""
    dataset = request.dataset
    seeds = np.random.default_rng(seed).integers(2**31, size=len(splits)).tolist()

    def weights(k: int) -> np.ndarray:
        return dataset.weights * splits.train(k)

    def own(k: int) -> OwnData:
        made = augmented(request, augment, weights(k), seeds[k]).dataset
        return OwnData(whole.on(made), made.weights, dataset.refilled(weights(k)).X)

    return TrainingSets(len(splits), weights, splits.rare, own)
