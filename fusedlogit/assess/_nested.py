"""Nested cross-validation: the score of the whole procedure, the choice of penalty included."""

from __future__ import annotations

from typing import Unpack

from fusedlogit._data.types import Features, FoldsLike, Groups, ResponseLike
from fusedlogit._penalties import Penalty
from fusedlogit._results.cross_validation import Rule
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._scoring.metric import MetricLike
from fusedlogit._workflows.request import Options, checked_call
from fusedlogit.assess._nesting import Search
from fusedlogit.assess._trials import outer_folds, run_nested


def nested_cross_validate(
    X: Features,
    y: ResponseLike,
    penalty: Penalty | None,
    *,
    folds: FoldsLike = 5,
    repeats: int = 1,
    groups: Groups = None,
    inner_folds: int = 5,
    metric: MetricLike = None,
    rule: Rule = "min",
    seed: int = 0,
    stop_early: bool | None = None,
    **same: Unpack[Options],
) -> NestedCrossValidation:
    """Estimate how the model that cross-validation chooses will do on new rows.

    The best score of `cross_validate` is optimistic, because the same rows chose the strength and
    judged it. Here each outer training set chooses by folds of its own, and is scored on rows that
    took no part in that. Only the range of an automatic grid comes from all the rows. The work is
    repeats × folds × (inner_folds + 1) + 1 paths.

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        y (array, Surv or str): The response, a column's name or a formula, as for `fit`.
        penalty: A penalty, or a sum of them. Each strength that is a `Grid`, or is left out, is an
            axis of the grid.
        folds (int, str, array or splitter): The outer folds, as for `cross_validate`, but not
            "approx_loo".
        repeats: How many times to deal the rows into a count of outer folds.
        groups (array or str): A label for each row, such as its patient, or the name of a column
            that holds them. Rows with one label are kept together.
        inner_folds: How many stratified folds each training set uses to choose its grid point.
        metric (str or callable): The score of both the inner and the outer folds, as for
            `cross_validate`.
        rule: How the inner folds choose: "min" or "1se", as for `CrossValidation.best`.
        seed (int): Decides which rows go in which fold.
        stop_early: Whether the grid may end once the score has turned, as for `cross_validate`.
        **same: The keywords of `fit`, and `max_features` as for `path`.

    Returns:
        The score to report, as `mean`, and the model to use, as `best()`.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> lasso = fl.L1(fl.Grid(10, min_ratio=0.05))
        >>> nested = fl.assess.nested_cross_validate(table, "diagnosis", lasso, metric="auc")
        >>> round(nested.mean, 2)
        0.99
    """
    dataset, settings = checked_call(X, y, penalty, same, groups, stop_early)
    search = Search(inner_folds, metric, rule, seed)
    outer = outer_folds(dataset, folds, search, repeats)
    return run_nested(dataset, settings, outer, search, metric, dataset)
