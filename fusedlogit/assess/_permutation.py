"""A permutation test of the whole cross-validated choice.

    p = (1 + the number of shuffles that score at least as well) / (1 + the number of shuffles)

Ojala and Garriga (2010), "Permutation tests for studying classifier performance".
"""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Unpack

import numpy as np

from fusedlogit._data import Dataset, Folds, make_folds
from fusedlogit._data.pairs import MAX_FOLDS
from fusedlogit._data.sampling import generator, has_one_response_each, shuffled_rows
from fusedlogit._data.types import Features, FoldsLike, Groups, ResponseLike
from fusedlogit._errors import ConvergenceWarning, InputError, checked_count, holding_warnings, warn
from fusedlogit._penalties import Penalty
from fusedlogit._results import CrossValidation
from fusedlogit._results.permutation import PermutationTest
from fusedlogit._scoring.metric import MetricLike, resolve_metric
from fusedlogit._solvers import Status
from fusedlogit._workflows.cross_validation import score_folds
from fusedlogit._workflows.progress import Progress
from fusedlogit._workflows.request import Options, checked_call
from fusedlogit._workflows.setting_up import set_up


def permutation_test(
    X: Features,
    y: ResponseLike,
    penalty: Penalty | None,
    *,
    permutations: int = 200,
    folds: FoldsLike = 10,
    repeats: int = 1,
    groups: Groups = None,
    metric: MetricLike = None,
    seed: int = 0,
    stop_early: bool | None = None,
    **same: Unpack[Options],
) -> PermutationTest:
    """Test whether the best cross-validated score could be chance.

    The whole of `cross_validate` runs again on shuffles of the response. Each gets its own
    automatic grid and its own best point, so its score is as optimistic as the real one. Weights
    and offsets move with the response, and rows stay in their Cox stratum.

        p = (1 + shuffles that score at least as well) / (1 + permutations)

    It tests that no column predicts, the unpenalized ones included. For what genes add to clinical
    columns, use `CrossValidation.gain`.

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        y (array, Surv or str): The response, a column's name or a formula, as for `fit`.
        penalty: A penalty, or a sum of them. Each strength that is a `Grid`, or is left out, is an
            axis of the grid.
        permutations: The number of shuffles.
        folds (int, str, array or splitter): As for `cross_validate`, but not "approx_loo".
        repeats: How many times to deal the rows into a count of folds.
        groups (array or str): A label for each row, or a column's name. Groups are held out whole,
            and swap their responses whole.
        metric (str or callable): The score, as for `cross_validate`.
        seed (int): Decides the folds and the shuffles.
        stop_early: Whether the grid may end once the score has turned, as for `cross_validate`.
        **same: The keywords of `fit`, and `max_features` as for `path`.

    Returns:
        The real score, those of the shuffles, and the `p_value`.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> lasso = fl.L1(fl.Grid(10, min_ratio=0.05))
        >>> fl.assess.permutation_test(table, "diagnosis", lasso, permutations=9).p_value
        0.1
    """
    checked_count(permutations, "permutations", most=MAX_FOLDS)
    if isinstance(folds, str) and folds == "approx_loo":
        raise InputError('This needs real folds, not "approx_loo". Use a count, or "loo".')
    dataset, settings = checked_call(X, y, penalty, {**same, "progress": False}, groups, stop_early)
    resolve_metric(metric, dataset.loss, dataset.schema.n_classes)
    splits = make_folds(folds, dataset, seed, repeats)
    # Folds that depend on the response are made anew for each shuffle.
    again = folds if isinstance(folds, Integral) or hasattr(folds, "split") else splits.as_given()
    units = replace(dataset, groups=_dependent_rows(dataset, splits))
    (rng,), null_scores, failed = generator(seed).spawn(1), np.empty(permutations), 0

    with Progress(permutations + 1, same.get("progress", True), "shuffle") as progress:
        job = set_up(dataset, settings, len(splits) + 1)
        cv, trouble = score_folds(job, splits, metric)
        trouble.warn()
        score = _best(cv)
        for b in range(permutations):
            progress.advance(1)
            shuffled = _shuffled(dataset, shuffled_rows(units, rng))
            with holding_warnings():  # the real folds have said what there is to say
                own = make_folds(again, shuffled, seed, repeats)
            other = set_up(shuffled, settings, len(splits) + 1, shared=job)
            null, _ = score_folds(other, own, metric, only_chooses=True)
            null_scores[b] = _best(null)
            failed += bool(np.any(null.fold_status[:, *null._index("min")] != Status.CONVERGED))
    if failed:
        warn(
            f"In {failed} of {permutations} shuffles the best score rests on a fit that did not "
            "converge or has no finite optimum. Use stronger penalties, or raise max_steps.",
            ConvergenceWarning,
        )
    return PermutationTest(score=score, null_scores=null_scores, cv=cv)


def _dependent_rows(dataset: Dataset, splits: Folds) -> np.ndarray | None:
    """A few fold labels are just folds, unless each has one response, as a patient would."""
    together = splits.together()
    if together is not None and has_one_response_each(dataset, together):
        return together
    return splits.subjects()


def _best(cv: CrossValidation) -> float:
    return float(cv.mean[cv._index("min")])


def _shuffled(dataset: Dataset, order: np.ndarray) -> Dataset:
    return replace(
        dataset,
        y=dataset.y[order],
        labels=dataset.labels[order],
        weights=dataset.weights[order],
        offset=None if dataset.offset is None else dataset.offset[order],
        balancing=None if dataset.balancing is None else dataset.balancing[order],
    )
