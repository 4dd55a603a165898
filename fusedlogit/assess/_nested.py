"""Nested cross-validation: the score of the whole procedure, the choice of penalty included."""

from typing import Unpack

import numpy as np

from fusedlogit._data.types import Features, FoldsLike, Response
from fusedlogit._errors import InputError
from fusedlogit._penalties import Penalty
from fusedlogit._results.cross_validation import Rule
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.metric import MetricLike
from fusedlogit._workflows.job import Options, Request
from fusedlogit.assess._trials import outer_folds, run_trials


def nested_cross_validate(
    X: Features,
    y: Response,
    penalty: Penalty | None,
    *,
    folds: FoldsLike = 5,
    inner_folds: int = 5,
    metric: MetricLike = None,
    rule: Rule = "min",
    seed: int = 0,
    **same: Unpack[Options],
) -> NestedCrossValidation:
    """Estimate how the model that `cross_validate(...).best(rule)` chooses does on new rows.

    Each outer training set chooses its grid point by its own `inner_folds`, and is scored on rows
    that took no part in that choice. Only the range of an automatic grid comes from all rows.
    The other arguments are those of `cross_validate`, without `augment` and "approx_loo".
    """
    request = Request.of(X, y, penalty, same)
    if not request.shape:
        raise InputError(
            "The penalty has no Grid, so there is no choice to assess. Use cross_validate."
        )
    outer = outer_folds(request, folds, metric, rule, seed)

    def training(trial: int, fold: int) -> np.ndarray:
        return request.dataset.weights * outer.train(fold)

    (trial,) = run_trials(request, outer, 1, training, inner_folds, metric, rule, seed)
    cv = trial.plain
    mean, se = mean_and_se(trial.scores, cv.fold_weights, cv._summed)
    return NestedCrossValidation(
        mean=float(mean),
        se=float(se),
        fold_scores=trial.scores,
        chosen={key: values.ravel()[trial.points] for key, values in cv.path.grid.items()},
        n_selected=trial.n_selected,
        cv=cv,
        rule=rule,
        inner_folds=inner_folds,
    )
