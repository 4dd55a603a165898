"""`cross_validate_each`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np

from .._data import Dataset, make_folds
from .._data.tables import as_table
from .._data.types import Features, FoldsLike, Groups, ResponseLike
from .._engine.job import Job, Settings
from .._errors import InputError, holding_warnings, prefixed, warn
from .._penalties import Penalty
from .._results import CrossValidation
from .._runtime.threads import side_by_side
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
    """Cross-validate a separate model for each of many responses.

    `X` is read, checked and copied once, and small problems are solved side by side. Each response
    gets its own automatic grid.

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        Y (array or table): A column for each response.
        penalty: A penalty, or a sum of them. Each strength that is a `Grid`, or is left out, is an
            axis of the grid.
        folds (int, str, array or splitter): As for `cross_validate`, but not "approx_loo".
        groups (array or str): A label for each row, such as its patient, or the name of a column
            that holds them. Rows with one label are kept together.
        metric (str or callable): As for `cross_validate`.
        seed (int): Decides which rows go in which fold.
        stop_early: As for `cross_validate`. By default the grids end early if the rest would take
            long for all the responses together.
        **same: The keywords of `fit`, and `max_features` as for `path`.

    Returns:
        A cross-validation for each column of `Y`, in their order.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> X, Y = table.filter(like="worst"), table[["mean_radius", "mean_texture"]]
        >>> results = fl.cross_validate_each(X, Y, fl.L1(), loss="gaussian", metric="r2")
        >>> [round(float(cv.mean.max()), 2) for cv in results]
        [0.96, 0.85]
    """
    if isinstance(folds, str) and folds == "approx_loo":
        raise InputError('cross_validate_each has no folds="approx_loo". Use "loo", or a count.')
    folds = list(folds) if isinstance(folds, Iterator) else folds
    responses, quiet = _columns(Y), Options(**{**same, "progress": False})  # pyright: ignore
    # The rows' weights, or the features themselves, may depend on the response.
    shares_data = "drop" not in (same.get("missing"), same.get("missing_response"))
    shares_data &= not isinstance(same.get("weights"), str)
    names = list(responses)

    def solve(name: str | int, first: _Solved | None) -> _Solved:
        with prefixed(f"For column {name!r} of Y: "), holding_warnings() as caught:
            if first is None or not shares_data or first.dataset.untransformed:
                checked = checked_call(X, responses[name], penalty, quiet, groups, stop_early)
                dataset, settings = checked[0], replace(checked[1], responses=len(names))
            else:
                settings = first.settings
                dataset = with_response(first.dataset, responses[name], settings, quiet)
            resolve_metric(metric, dataset.loss, dataset.schema.n_classes)
            splits = make_folds(folds, dataset, seed)
            job = set_up(dataset, settings, len(splits) + 1, shared=first and first.job)
            return _Solved(name, dataset, settings, job, *score_folds(job, splits, metric), caught)

    with Progress(len(names), same.get("progress", True), "response") as bar:
        first = solve(names[0], None)
        results, trouble, caught = {first.name: first.result}, first.trouble, first.warnings
        bar.advance(1)
        # The user's own metric need not be safe to call from two threads.
        threads = 1 if callable(metric) else first.job.strategy.responses_at_once
        with closing(side_by_side(lambda name: solve(name, first), names[1:], threads)) as others:
            for each in others:
                results[each.name], trouble = each.result, trouble.join(each.trouble)
                caught += each.warnings
                bar.advance(1)
    # Thousands of responses would otherwise repeat each warning.
    for category, message in dict.fromkeys((type(each), str(each)) for each in caught):
        warn(message, category)
    trouble.warn()
    return [results[name] for name in names]


class _Solved(NamedTuple):
    name: str | int
    dataset: Dataset
    settings: Settings
    job: Job
    result: CrossValidation
    trouble: Trouble
    warnings: list[Warning]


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
