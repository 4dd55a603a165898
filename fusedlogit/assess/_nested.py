"""Nested cross-validation: the score of the whole procedure, the choice of penalty included."""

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
    """Estimate how the model that `cross_validate(...).best(rule)` chooses does on new rows.

    Each outer training set chooses its grid point by its own `inner_folds`, and is scored on rows
    that took no part in that choice. Only the range of an automatic grid comes from all rows.
    `groups` gives a label for each row, or names a column; rows with one label stay together in
    outer and inner folds. The other arguments are those of `cross_validate`, without `augment`
    and "approx_loo".
    """
    dataset, settings = checked_call(X, y, penalty, same, groups, stop_early)
    search = Search(inner_folds, metric, rule, seed)
    outer = outer_folds(dataset, folds, search, repeats)
    return run_nested(dataset, settings, outer, search, metric, dataset)
