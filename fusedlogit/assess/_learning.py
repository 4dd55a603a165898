"""Learning curves: the held-out score against the number of training rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from fusedlogit._data.sampling import generator, subsamples
from fusedlogit._data.types import Features, FoldsLike, Groups, ResponseLike
from fusedlogit._errors import InputError
from fusedlogit._penalties import Penalty
from fusedlogit._results.cross_validation import Rule
from fusedlogit._results.learning_curve import LearningCurve
from fusedlogit._scoring.averaging import mean_and_se
from fusedlogit._scoring.metric import MetricLike
from fusedlogit._views import describing
from fusedlogit._workflows.request import Options, checked_call
from fusedlogit.assess._nesting import Search
from fusedlogit.assess._trials import outer_folds, run_trials


def learning_curve(
    X: Features,
    y: ResponseLike,
    penalty: Penalty | None,
    *,
    sizes: Sequence[float] = (0.25, 0.5, 0.75, 1.0),
    folds: FoldsLike = 5,
    groups: Groups = None,
    inner_folds: int = 5,
    metric: MetricLike = None,
    rule: Rule = "min",
    seed: int = 0,
    stop_early: bool | None = None,
    **same: Unpack[Options],
) -> LearningCurve:
    """Find out whether more rows would help, by training on fewer.

    Models are trained on shares of each fold's training rows, and scored on the same test rows.
    Subsets keep the share of each class, and at least one row of it, and each lies within the next
    larger. Each subset chooses from any grid by inner folds, so a share of 1 gives the nested
    score.

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        y (array, Surv or str): The response, a column's name or a formula, as for `fit`.
        penalty: A penalty, or a sum of them. Each strength that is a `Grid`, or is left out, is an
            axis of the grid.
        sizes: The shares of the training rows.
        folds (int, str, array or splitter): The outer folds, as for `cross_validate`, but not
            "approx_loo".
        groups (array or str): A label for each row, such as its patient, or the name of a column
            that holds them. Rows with one label are kept together.
        inner_folds: How many stratified folds each training set uses to choose its grid point.
        metric (str or callable): The score, as for `cross_validate`.
        rule: How the inner folds choose: "min" or "1se", as for `CrossValidation.best`.
        seed (int): Decides the folds and the subsets.
        stop_early: Whether the grid may end once the score has turned, as for `cross_validate`.
        **same: The keywords of `fit`, and `max_features` as for `path`.

    Returns:
        The score at each size.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> curve = fl.assess.learning_curve(table, "diagnosis", fl.L1(0.01), sizes=[0.1, 1])
        >>> curve.mean.round(2)
        array([0.33, 0.21])
    """
    shares = _checked_sizes(sizes)
    dataset, settings = checked_call(X, y, penalty, same, groups, stop_early)
    search = Search(inner_folds, metric, rule, seed)
    outer = outer_folds(dataset, folds, search)
    rng, weights = generator(seed), dataset.weights
    used = [
        subsamples(dataset, weights * outer.train(k) > 0, shares, rng) for k in range(len(outer))
    ]

    def training(size: int, fold: int) -> np.ndarray:
        return weights * outer.train(fold) * used[fold][size]

    trials = run_trials(dataset, settings, outer, len(shares), training, search)
    cv, scores = trials[0].plain, np.column_stack([trial.scores for trial in trials])
    mean, se = mean_and_se(scores, cv.fold_weights, cv._summed, cv.repeats)
    facts = describing.setting(cv.path) | {"metric": describing.metric_name(cv)}
    if cv.path.shape:
        facts["choice"] = f"by {trials[0].inner_folds} inner folds and the rule {rule!r}"
    status = np.stack([trial.plain.fold_status for trial in trials])
    return LearningCurve(
        sizes=shares,
        n_rows=np.mean([rows.sum(axis=1) for rows in used], axis=0),
        mean=mean,
        se=se,
        fold_scores=scores,
        n_selected=np.array([trial.n_selected.mean() for trial in trials]),
        metric=cv.metric,
        _facts=facts,
        _notes=describing.scoring_notes(cv) + describing.status_notes(status, "fits"),
    )


def _checked_sizes(sizes: ArrayLike) -> np.ndarray:
    try:
        shares = np.array(sizes, float)
    except (TypeError, ValueError):
        shares = np.array(np.nan)
    if shares.ndim != 1 or shares.size == 0 or not ((shares > 0) & (shares <= 1)).all():
        raise InputError(
            f"sizes={sizes!r} must list shares of the training rows, above 0 and at most 1, such "
            "as [0.25, 0.5, 1]."
        )
    return shares
