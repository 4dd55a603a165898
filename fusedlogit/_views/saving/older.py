"""What formats 1 and 2 lack. Any other field that a file lacks gets its class's default."""

import dataclasses
from contextlib import suppress
from typing import Any

import numpy as np

from fusedlogit._errors import InputError
from fusedlogit._losses import LOSSES
from fusedlogit._penalties.catalogue import PENALTIES
from fusedlogit._results import CrossValidation
from fusedlogit._results.gain import fold_gains


def upgraded(record: object) -> object:
    """A record whose file lacked some fields, with those worked out that can be.

    An older cross-validation has no gains, and does not say which of its rows were dropped.
    """
    if not isinstance(cv := record, CrossValidation):
        return record
    gains = None
    with suppress(InputError):  # another metric was used, and the default needs a new run
        if (scored := cv.score(None)).baseline is not None:
            costs = scored.fold_scores.reshape(len(cv._splits), -1)
            gains = fold_gains(costs, scored.baseline.fold_scores).reshape(cv.fold_scores.shape)
    if not cv.path._schema.n_dropped:
        return dataclasses.replace(cv, _gains=gains)
    dropped, predictions = cv.weights == 0, cv.predictions
    if predictions is not None:
        is_blank = dropped.reshape(-1, *[1] * (len(cv._response.shape) - 1))
        predictions = np.where(is_blank, np.nan, predictions)
    return dataclasses.replace(cv, _gains=gains, _dropped=dropped, predictions=predictions)


def upgraded_own_fields(own: type, saved: dict[str, Any]) -> dict[str, Any]:
    """The saved fields of a user's class, whose built-in parent may have changed since.

    The parent may have gained fields, which get their defaults, or have made some private.
    """
    names = {field.name for field in dataclasses.fields(own)}
    defaults = {
        field.name: field.default
        for parent in {*LOSSES.values(), *PENALTIES.values()}.intersection(own.__mro__)
        for field in dataclasses.fields(parent)
        if field.default is not dataclasses.MISSING
    }
    return defaults | {key if key in names else f"_{key}": value for key, value in saved.items()}
