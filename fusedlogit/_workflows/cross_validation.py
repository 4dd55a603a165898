"""`cross_validate`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

from .._data import Dataset, Folds, make_folds
from .._data.types import Features, FoldsLike, Groups, ResponseLike
from .._engine.batch import Batch
from .._engine.job import Job, Settings
from .._errors import InputError
from .._inference.leverage import left_out_predictor
from .._penalties import Penalty
from .._penalties.concave import MCP, SCAD
from .._results import CrossValidation, FoldScorer
from .._results.path_builder import PathBuilder
from .._scoring.metric import MetricLike, resolve_metric
from .augmenting import augmented, augmented_folds, for_features, with_classes_of
from .baseline import at_infinity, finish_baseline, with_baseline, without_penalized
from .early_end import fit_until_turned
from .learning import has_steps
from .request import Options, checked_call
from .running import TrainingSets, fit_path, run
from .setting_up import set_up
from .trouble import Trouble


def cross_validate(
    X: Features,
    y: ResponseLike,
    penalty: Penalty | None,
    *,
    folds: FoldsLike = 10,
    repeats: int = 1,
    groups: Groups = None,
    metric: str | Callable[..., float] | None = None,
    seed: int = 0,
    augment: Callable[..., Any] | None = None,
    stop_early: bool | None = None,
    **same: Unpack[Options],
) -> CrossValidation:
    """Choose the penalty's strength by how well it predicts held-out rows.

    The rows are dealt into folds. Every point of the grid is fitted without each fold and scored on
    it, and is also fitted on all the rows.

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        y (array, Surv or str): The response, a column's name or a formula, as for `fit`.
        penalty: A penalty, or a sum of them. Each strength that is a `Grid`, or is left out, is an
            axis of the grid.
        folds (int, str, array or splitter): A count of folds, which are stratified by class or
            event. Or "loo", "approx_loo", a label for each row, a scikit-learn splitter, or a list
            of `(train, test)` indices.
        repeats: How many times to deal the rows into a count of folds. That steadies the score,
            while `se` stays that of one repeat.
        groups (array or str): A label for each row, such as its patient, or the name of a column,
            which is then no feature. Rows with one label are held out together.
        metric (str or callable): "deviance", "auc", "error", "balanced_error", "brier", "mse",
            "r2", "c_index", "cvl", "l2e" or "loss". The default is the deviance, or for L2E its own
            loss. It may also be a function `f(y, eta, weights)` of one fold's held-out rows, for
            which lower is better.
        seed (int): Decides which rows go in which fold, and is the source of `augment`'s seeds.
        augment (callable): `augment(X, y, weights, seed) -> (X, y, weights)` replaces each training
            set, and that of the final fit. If it brings classes that `y` lacks, it lists them in an
            attribute `classes`.
        stop_early: Whether a grid of one strength ends once the score has clearly turned, so that
            the result has fewer points. By default that happens only if the grid's size was left
            out, as in `L1()`, and the rest of it would take long.
        **same: The keywords of `fit`, and `max_features` as for `path`.

    Returns:
        The scores and the fits. Print it for the conclusion, and call `best()` for the model.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> cv = fl.cross_validate(table, "diagnosis", fl.L1(), metric="auc")
        >>> print(cv.mean[cv.best_index].round(3))
        0.996
        >>> cv.best("1se").predict(table[:3]).tolist()
        ['M', 'M', 'M']
    """
    dataset, settings = checked_call(X, y, penalty, same, groups, stop_early)
    resolve_metric(metric, dataset.loss, dataset.schema.n_classes)
    approximate = isinstance(folds, str) and folds == "approx_loo"
    if approximate:
        _refuse_approximation(dataset, settings, augment)
    if stop_early and (approximate or augment is not None):
        raise InputError('stop_early=True goes with neither augment nor folds="approx_loo".')
    splits = make_folds(folds, dataset, seed, repeats)
    if approximate:
        return _approximate(set_up(dataset, settings), splits, metric)
    if augment is not None:
        augment = for_features(augment, dataset)
        dataset = with_classes_of(augment, dataset, same.get("loss"))
        job = set_up(augmented(dataset, augment, dataset.weights, seed), settings, len(splits) + 1)
        # The user's rows are held out, and the baseline is fitted to them as they are.
        scored = replace(dataset, loss=job.dataset.loss)
        scorer = FoldScorer(scored, splits, metric, job.penalty)
        path = fit_path(job, (augmented_folds(job, dataset, augment, splits, seed), scorer.add))
        finish_baseline(scorer, job, splits, scored)
        return scorer.build(path)
    job = set_up(dataset, settings, len(splits) + 1, cells=splits.labels)
    result, trouble = score_folds(job, splits, metric)
    trouble.warn()
    return result


def score_folds(
    job: Job, splits: Folds, metric: MetricLike, only_chooses: bool = False
) -> tuple[CrossValidation, Trouble]:
    """A result that `only_chooses` a point has no predictions, no baseline and no gain."""
    folds = TrainingSets.of_folds(job.dataset, splits)
    scorer = FoldScorer(job.dataset, splits, metric, job.penalty, only_chooses)
    collector = scorer.add if only_chooses else with_baseline(scorer, job.dataset)
    path, trouble, _ = fit_until_turned(job, [(folds, collector)], [scorer])
    if not only_chooses:
        finish_baseline(scorer, job, splits, job.dataset)
    return scorer.build(path), trouble


def _refuse_approximation(dataset: Dataset, settings: Settings, augment: object) -> None:
    terms = settings.penalty._terms if settings.penalty else ()
    # One Newton step keeps the features that the left-out row helped to select. The lasso makes
    # up for that by shrinking them, but these fits do not.
    if settings.relax or any(isinstance(term, MCP | SCAD) for term in terms):
        raise InputError(
            'folds="approx_loo" keeps the features that were selected with the held-out row. With '
            'relax=, MCP or SCAD that makes noise score well. Use "loo", or a count.'
        )
    if not dataset.loss._by_rows or dataset.y.ndim > 1 or dataset.loss._is_profiled:
        raise InputError(
            f'folds="approx_loo" does not exist for the {dataset.loss._name} loss. Use "loo".'
        )
    if has_steps(settings) or dataset.untransformed is not None:
        raise InputError(
            'folds="approx_loo" would work out preprocess or the weights from held-out rows too. '
            'Use "loo", or a count.'
        )
    if dataset.holes is not None:
        raise InputError('folds="approx_loo" would impute from held-out rows too. Use "loo".')
    if augment is not None:
        raise InputError('folds="approx_loo" makes no training sets to augment. Use "loo".')


def _approximate(job: Job, splits: Folds, metric: MetricLike) -> CrossValidation:
    """Fit all the rows, and score each row's one-step predictor as the fit of its own fold."""
    builder, scorer = (
        PathBuilder(job.dataset, job.settings),
        FoldScorer(job.dataset, splits, metric, job.penalty),
    )

    def score(batch: Batch) -> None:
        assert batch.measured is not None
        left_out = batch.measured[:, 0, : batch.eta.shape[1]].astype(float)
        if len(left_out):
            scorer.add_left_out(batch, left_out + job.transforms[0].response)

    def add_baseline(batch: Batch) -> None:
        score(scorer.as_baseline(without_penalized(batch, job.dataset)))

    def add(batch: Batch) -> None:
        builder.add(batch)
        score(batch)
        add_baseline(batch)

    rows = TrainingSets.all_rows(job.dataset)
    run(job, (rows, add), measure=left_out_predictor).warn()
    if len(scorer.without_baseline()):
        run(at_infinity(job), (rows, add_baseline), measure=left_out_predictor)
    return scorer.build(builder.build())
