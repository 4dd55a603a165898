"""Several ways of building a model, each nested on the same outer folds."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from numbers import Integral
from typing import Unpack, cast

import numpy as np

from fusedlogit._data import Dataset, Folds
from fusedlogit._data.messages import shown, suggestion
from fusedlogit._data.types import Features, FoldsLike, Groups, ResponseLike
from fusedlogit._engine.axes import at_largest
from fusedlogit._engine.batch import Batch
from fusedlogit._engine.job import Settings
from fusedlogit._errors import InputError, prefixed
from fusedlogit._families import family_of
from fusedlogit._losses import Surv
from fusedlogit._penalties import Penalty
from fusedlogit._results import FoldScorer, PathBuilder
from fusedlogit._results.baseline import EMPTY
from fusedlogit._results.comparison import Comparison
from fusedlogit._results.cross_validation import Rule
from fusedlogit._results.nested import NestedCrossValidation
from fusedlogit._scoring.metric import LossMetric, MetricLike, resolve_metric
from fusedlogit._workflows.baseline import run_empty
from fusedlogit._workflows.request import Options, checked_call
from fusedlogit._workflows.running import TrainingSets
from fusedlogit.assess._nesting import Search
from fusedlogit.assess._trials import Trial, outer_folds, run_nested, run_tuned

Candidate = Mapping[str, object]

# A candidate's keywords that say how it chooses within each outer training set.
_SEARCH = ("folds", "repeats", "metric", "rule", "seed")


def compare(
    X: Features,
    y: ResponseLike | None,
    candidates: Mapping[str, Candidate],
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
) -> Comparison:
    """Compare models by nested cross-validation on the same folds, beside the empty model.

    The empty model has only the intercept and any offset. Where the candidates' losses differ, it
    has the one with which it scores best. A row that one candidate drops is left out of all.

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        y (array, Surv or str): The response, a column's name or a formula, as for `fit`.
        candidates: For each model's name, a dictionary of `cross_validate`'s keywords, `penalty`
            among them, which replace those given here. Its own `y` is a formula with the same
            response and strata. Its own `folds`, `repeats`, `metric`, `rule` and `seed` apply to
            its inner folds, and its own `weights` to its training. With `tune=True`, each training
            set finds its strengths by `tune`, and not on a grid.
        folds (int, str, array or splitter): The outer folds, as for `cross_validate`, but not
            "approx_loo".
        repeats: How many times to deal the rows into a count of outer folds.
        groups (array or str): A label for each row, such as its patient, or the name of a column
            that holds them. Rows with one label are kept together.
        inner_folds: How many stratified folds each training set uses to choose its grid point.
        metric (str or callable): The score, as for `cross_validate`.
        rule: How the inner folds choose: "min" or "1se", as for `CrossValidation.best`.
        seed (int): Decides which rows go in which fold.
        stop_early: Whether the grid may end once the score has turned, as for `cross_validate`.
        **same: The keywords of `fit`, and `max_features` as for `path`.

    Returns:
        Each model's nested score, and the test of each `difference`.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> lasso = fl.L1(fl.Grid(10, min_ratio=0.05))
        >>> models = {"radius": {"y": "diagnosis ~ mean_radius"}, "lasso": {"penalty": lasso}}
        >>> result = fl.assess.compare(table, "diagnosis", models, metric="auc")
        >>> round(result.difference("lasso", "radius").estimate, 2)
        0.06
    """
    _check_candidates(candidates, y)

    def checked(own: Candidate) -> tuple[Dataset, Settings]:
        response = cast(ResponseLike, own.get("y", y))
        options = {key: value for key, value in own.items() if key in Options.__annotations__}
        penalty = cast(Penalty | None, own.get("penalty"))
        return checked_call(
            X, response, penalty, cast(Options, {**same, **options}), groups, stop_early
        )

    # The empty model may have any candidate's loss, but no candidate's own weights or offset.
    datasets, settings, plain = {}, {}, []
    for name, own in candidates.items():
        common = {k: v for k, v in own.items() if k not in ("weights", "offset")}
        with _naming(name):
            datasets[name], settings[name] = checked(own)
        plain.append(datasets[name] if len(common) == len(own) else checked(common)[0])
    # A row that one candidate drops, as for a missing value, is left out of all.
    used = np.all([each.weights > 0 for each in (*plain, *datasets.values())], axis=0)
    if not used.any():
        raise InputError("No row has positive weight in every candidate, so none can score them.")
    plain = [replace(each, weights=each.weights * used) for each in plain]
    datasets = {name: replace(each, weights=each.weights * used) for name, each in datasets.items()}
    defaults = {family_of(each.loss).default_metric for each in datasets.values()}
    judged_by = "deviance" if metric is None and len(defaults) > 1 else metric
    search, searches = Search(inner_folds, metric, rule, seed), {}
    for name, own in candidates.items():
        with _naming(name):
            _require_comparable(datasets[name], plain[0], judged_by)
            searches[name] = replace(search, **{key: own[key] for key in _SEARCH if key in own})
            searches[name].check(datasets[name])
    outer, results, by_loss = outer_folds(plain[0], folds, search, repeats), {}, {}
    for name, rows in zip(candidates, plain, strict=True):
        with _naming(name):
            results[name] = (run_tuned if candidates[name].get("tune") else run_nested)(
                datasets[name], settings[name], outer, searches[name], judged_by, plain[0]
            )
        # With the loss as it was fitted, so that a dispersion from all the rows gives no advantage.
        loss = results[name].cv.path.loss
        rows = replace(rows, loss=loss, intercept=same.get("intercept", True))
        by_loss[repr(loss)] = rows, settings[name]
    empty = [_empty(rows, own, outer, search, judged_by) for rows, own in by_loss.values()]
    results[EMPTY] = min(empty, key=lambda r: -r.mean if r.cv.higher_is_better else r.mean)
    return Comparison(results=results)


def _naming(name: str) -> AbstractContextManager[None]:
    return prefixed(f"In the candidate {shown(name)}: ")


def _check_candidates(candidates: Mapping[str, Candidate], y: ResponseLike | None) -> None:
    example = '{"lasso": dict(penalty=L1())}'
    if not (isinstance(candidates, Mapping) and candidates):
        raise InputError(f"candidates must map names to keywords, as in {example}.")
    known = ["y", "penalty", "tune", *_SEARCH, *Options.__annotations__]
    for name, own in candidates.items():
        if not isinstance(name, str) or name == EMPTY:
            raise InputError(
                f"A candidate is named {shown(name)}. Names must be text, and {EMPTY!r} is taken."
            )
        with _naming(name):
            if not isinstance(own, Mapping):
                raise InputError(f"It must be a dictionary of keywords, as in {example}.")
            if unknown := [str(key) for key in own if key not in known]:
                hint = suggestion(unknown[0], known)
                raise InputError(f"compare does not take the keyword {unknown[0]!r}. {hint}")
            if own.get("y", y) is None:
                raise InputError("It has no y, and none was given for all the candidates.")
            if not isinstance(own.get("folds", 2), Integral):
                raise InputError(
                    "Its folds must be a count, as they split each outer training set. Give the "
                    "outer folds to compare itself."
                )


def _require_comparable(own: Dataset, first: Dataset, metric: MetricLike) -> None:
    used = first.weights > 0

    def observed(dataset: Dataset) -> list[np.ndarray | None]:
        y = dataset.y[used]
        if isinstance(y, Surv):
            return [y.time, y.event, y.start, y.strata, y._competing]
        return [y if dataset.schema.classes is None else dataset.outcomes[used]]

    ours, theirs = observed(own), observed(first)
    if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):  # pyright: ignore
        raise InputError(
            "Its response, positive class or strata differ from the first candidate's, so their "
            "scores cannot be compared. A candidate's formula may differ only in its features."
        )
    scorer = resolve_metric(metric, own.loss, own.schema.n_classes)
    if isinstance(scorer, LossMetric) and _likelihood(own) != _likelihood(first):
        raise InputError(
            f"The {scorer.name} of {own.loss!r} is not on the scale of the first candidate's "
            f'{first.loss!r}. Give a metric that they share, such as "mse" or "c_index".'
        )


def _likelihood(dataset: Dataset) -> str:
    loss = dataset.loss
    if loss._has_formulas and (family_of(loss).has_probabilities or loss._response == "count"):
        return "classes" if family_of(loss).has_probabilities else "counts"
    return repr(loss)


def _empty(
    dataset: Dataset, settings: Settings, outer: Folds, search: Search, metric: MetricLike
) -> NestedCrossValidation:
    """The intercept and any shared offset, as a result like the candidates'."""
    # Of a grid of L2E's w, the largest: a model without features has no outliers to set aside.
    nothing = np.zeros_like(dataset.unpenalized)
    dataset = replace(dataset, loss=at_largest(dataset.loss), unpenalized=nothing)
    builder, scorer = PathBuilder(dataset, Settings(None)), FoldScorer(dataset, outer, metric, None)

    def add(batch: Batch) -> None:
        scorer.add(batch)
        scorer.add(scorer.as_baseline(batch))

    rows, folds = TrainingSets.all_rows(dataset), TrainingSets.of_folds(dataset, outer)
    if trouble := run_empty(dataset, settings, (rows, builder.add), (folds, add)):
        trouble.warn()
    cv, zeros = scorer.build(builder.build()), np.zeros(len(outer), int)
    scores = cv.fold_scores if cv.baseline is None else cv.baseline.fold_scores
    trial = Trial(replace(cv, fold_scores=scores), zeros, scores, zeros, search.folds)
    return trial.as_result(search)
