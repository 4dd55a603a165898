"""`cross_validate_each`."""

from collections.abc import Callable, Iterator
from typing import Unpack

import numpy as np

from .._data import make_folds
from .._data.tables import as_table
from .._data.types import Features, FoldsLike, Groups, ResponseLike
from .._errors import InputError, holding_warnings, prefixed, warn
from .._penalties import Penalty
from .._results import CrossValidation
from .._scoring.metric import resolve_metric
from .cross_validation import score_folds
from .progress import Progress
from .request import Options, checked_call, with_response
from .setting_up import set_up
from .trouble import Trouble


def cross_validate_each(
    X: Features,
    Y: Features,
    penalty: Penalty | None,
    *,
    folds: FoldsLike = 10,
    groups: Groups = None,
    metric: str | Callable[..., float] | None = None,
    seed: int = 0,
    stop_early: bool | None = None,
    **same: Unpack[Options],
) -> list[CrossValidation]:
    """`cross_validate` for each column of `Y`, an array or a table, with the work on `X` shared.

    Each response gets its own automatic grid. The other keywords are those of `cross_validate`,
    but for `augment`, `repeats` and "approx_loo".
    """
    if isinstance(folds, str) and folds == "approx_loo":
        raise InputError('cross_validate_each has no folds="approx_loo". Use "loo", or a count.')
    folds = list(folds) if isinstance(folds, Iterator) else folds
    responses, quiet = _columns(Y), Options(**{**same, "progress": False})  # pyright: ignore
    results, job, trouble, checked = [], None, None, None
    weighs_by_response = same.get("missing") == "drop" or isinstance(same.get("weights"), str)
    bar = Progress(len(responses), same.get("progress", True), "response")
    with bar, holding_warnings() as caught:
        for name, y in responses.items():
            with prefixed(f"For column {name!r} of Y: "):
                if checked is None or weighs_by_response:
                    dataset, settings = checked = checked_call(
                        X, y, penalty, quiet, groups, stop_early
                    )
                else:
                    first, settings = checked
                    dataset = with_response(first, y, settings.penalty, quiet)
                resolve_metric(metric, dataset.loss, dataset.schema.n_classes)
                splits = make_folds(folds, dataset, seed)
                job = set_up(dataset, settings, len(splits) + 1, shared=job)
                result, own = score_folds(job, splits, metric)
            trouble = own if trouble is None else trouble.join(own)
            results.append(result)
            bar.advance(1)
    # Thousands of responses would otherwise repeat each warning.
    for category, message in dict.fromkeys((type(each), str(each)) for each in caught):
        warn(message, category)
    assert isinstance(trouble, Trouble)
    trouble.warn()
    return results


def _columns(Y: Features) -> dict[str | int, ResponseLike]:
    if (table := as_table(Y)) is not None:
        columns = {name: table.column(name) for name in table.names}
    elif (array := np.asarray(Y)).ndim == 2:
        columns = dict(enumerate(array.T))
    else:
        raise InputError(
            f"Y must have a column for each response, but has shape {array.shape}. For one "
            "response, use cross_validate."
        )
    if not columns:
        raise InputError("Y has no columns.")
    return columns  # pyright: ignore
