"""`cross_validate`."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any, Unpack

import numpy as np

from .._data import Dataset, Folds, make_folds
from .._data.types import Features, FoldsLike, Groups, Response
from .._engine.batch import Batch
from .._errors import InputError
from .._inference.leverage import left_out_predictor
from .._penalties import MCP, SCAD, Penalty
from .._results import CrossValidation, FoldScorer
from .._scoring.metric import MetricLike, resolve_metric
from .._solvers import Status
from .augmenting import augmented, augmented_batches, for_features, with_classes_of
from .baseline import at_infinity, by_lasso, closed_form, has_closed_form, without_penalized
from .early_end import check_grid, until_turned
from .job import Job
from .request import Options, Request
from .trouble import Trouble

# Marks the lanes that were fitted on all the rows.
_ALL_ROWS = -1


def cross_validate(
    X: Features,
    y: Response,
    penalty: Penalty | None,
    *,
    folds: FoldsLike = 10,
    repeats: int = 1,
    groups: Groups = None,
    metric: str | Callable[..., float] | None = None,
    seed: int = 0,
    augment: Callable[..., Any] | None = None,
    stop_early: bool = False,
    **same: Unpack[Options],
) -> CrossValidation:
    """Score every point of a grid on held-out rows, and fit it on all the rows.

    Args:
        folds: A count (stratified by class or event), "loo", "approx_loo", a label per row, a
            scikit-learn splitter, or `(train, test)` pairs of indices.
        repeats: Deal the rows into a count of folds this many times. That steadies the score,
            while `se` stays that of one repeat.
        groups: A label for each row, such as its patient, or the name of a column, which is then
            no feature. Rows with one label are held out together.
        metric: "deviance" (the default), "auc", "error", "brier", "mse", "c_index", "cvl", "l2e",
            or a function `f(y, eta, weights)` for which lower is better.
        seed: Decides which rows go in which fold, and is the source of `augment`'s seeds.
        augment: `augment(X, y, weights, seed) -> (X, y, weights)` replaces each training set, and
            that of the final fit. If it brings classes that `y` lacks, it lists them in `classes`.
        stop_early: End a grid of one strength once five points in a row are worse than the best by
            two standard errors of their difference from it. The result's grid is then shorter.
        **same: The keywords of `fit`.
    """
    request = Request.of(X, y, penalty, same, groups)
    dataset = request.dataset
    resolve_metric(metric, dataset.loss, dataset.schema.n_classes)
    approximate = isinstance(folds, str) and folds == "approx_loo"
    if approximate:
        _refuse_approximation(request, augment)
    if stop_early:
        check_grid(request)
        if approximate or augment is not None:
            raise InputError('stop_early=True goes with neither augment nor folds="approx_loo".')
    splits = make_folds(folds, dataset, seed, repeats)

    if augment is not None:
        augment = for_features(augment, dataset)
        request = with_classes_of(augment, request)
        job = Job.of(augmented(request, augment, dataset.weights, seed), len(splits) + 1)
        batches = augmented_batches(job, request, augment, splits, seed)
        result, trouble = score_folds(job, splits, metric, batches, request.dataset)
    elif approximate:
        result, trouble = _approximate(Job.of(request), splits, metric)
    else:
        job = Job.of(request, len(splits) + 1)
        batches = fold_batches(job, splits, in_step=stop_early)
        if stop_early:
            job, batches = until_turned(job, splits, metric, batches)
        result, trouble = score_folds(job, splits, metric, batches)
    trouble.warn()
    return result


def fold_batches(job: Job, splits: Folds, in_step: bool = False) -> Generator[Batch]:
    weights = TrainingWeights(job.dataset, splits, with_all_rows=True)
    with closing(job.sweep(weights, in_step=in_step)) as batches:
        yield from (batch._replace(fold=batch.fold - 1) for batch in batches)


def score_folds(
    job: Job,
    splits: Folds,
    metric: MetricLike,
    batches: Generator[Batch],
    scored: Dataset | None = None,
    baseline: bool = True,
) -> tuple[CrossValidation, Trouble]:
    """`scored` holds the held-out rows, if they are not the job's own."""
    builder, trouble = job.builder(), job.trouble()
    scorer = FoldScorer(scored or job.dataset, splits, metric, job.penalty, job.loss, not baseline)
    is_wanted = baseline and not start_baseline(scorer, scored or job.dataset, splits)
    # A kept traceback would otherwise keep the sweep, and its threads, alive.
    with closing(batches):
        for batch in batches:
            whole = batch.fold == _ALL_ROWS
            # A fold that lacks a class has had its own warning.
            lacking = ~whole & splits.rare[batch.fold]
            trouble.add(batch, ~lacking)
            batch = batch._replace(status=np.where(lacking, Status.SEPARATED, batch.status))
            if whole.any():
                builder.add(batch.take(whole))
            if not whole.all():
                scorer.add(batch._replace(coef=batch.coef[:, :0]).take(~whole))
            if is_wanted and scored is None:
                scorer.add(scorer.as_baseline(without_penalized(batch.take(~whole), job.dataset)))
    if is_wanted:
        finish_baseline(scorer, job, splits, scored)
    return scorer.build(builder.build()), trouble


def start_baseline(scorer: FoldScorer, dataset: Dataset, splits: Folds) -> bool:
    """Add the folds' fits without penalized features if they have a closed form, and say so."""
    if is_known := has_closed_form(dataset):
        for batch in closed_form(dataset, TrainingWeights(dataset, splits)):
            scorer.add(scorer.as_baseline(batch))
    return is_known


def finish_baseline(
    scorer: FoldScorer, job: Job, splits: Folds, scored: Dataset | None = None
) -> None:
    """Solve for those that the grid did not happen to give."""
    if not len(folds := scorer.without_baseline()):
        return
    folds = np.resize(folds, max(len(folds), min(len(splits), 2)))  # a lone fold would compile
    empty = at_infinity(job) if scored is None else by_lasso(scored, job.options)
    for batch in empty.sweep(_SomeWeights(empty.dataset, splits, folds)):
        status = np.where(splits.rare[folds[batch.fold]], Status.SEPARATED, batch.status)
        scorer.add(scorer.as_baseline(batch._replace(fold=folds[batch.fold], status=status)))


class TrainingWeights(Sequence[np.ndarray]):
    """Each fold's row weights, made when needed: leave-one-out would need n² numbers at once."""

    def __init__(self, dataset: Dataset, splits: Folds, with_all_rows: bool = False):
        self._weights, self._splits, self._first = dataset.weights, splits, int(with_all_rows)

    def __len__(self) -> int:
        return len(self._splits) + self._first

    def __getitem__(self, position: Any) -> Any:
        fold = range(len(self))[position] - self._first
        return self._weights if fold == _ALL_ROWS else self._weights * self._splits.train(fold)


class _SomeWeights(TrainingWeights):
    def __init__(self, dataset: Dataset, splits: Folds, folds: np.ndarray):
        super().__init__(dataset, splits)
        self._folds = folds

    def __len__(self) -> int:
        return len(self._folds)

    def __getitem__(self, position: int) -> np.ndarray:
        return self._weights * self._splits.train(int(self._folds[position]))


def _refuse_approximation(request: Request, augment: object) -> None:
    dataset, terms = request.dataset, request.penalty._terms if request.penalty else ()
    # One Newton step keeps the features that the left-out row helped to select. The lasso makes
    # up for that by shrinking them, but these fits do not.
    if request.options.get("relax") or any(isinstance(term, MCP | SCAD) for term in terms):
        raise InputError(
            'folds="approx_loo" keeps the features that were selected with the held-out row. With '
            'relax=, MCP or SCAD that makes noise score well. Use "loo", or a count.'
        )
    if not dataset.loss._by_rows or dataset.y.ndim > 1 or dataset.loss._is_profiled:
        raise InputError(
            f'folds="approx_loo" does not exist for the {dataset.loss._name} loss. Use "loo".'
        )
    if dataset.holes is not None:
        raise InputError('folds="approx_loo" would impute from held-out rows too. Use "loo".')
    if augment is not None:
        raise InputError('folds="approx_loo" makes no training sets to augment. Use "loo".')


def _approximate(job: Job, splits: Folds, metric: MetricLike) -> tuple[CrossValidation, Trouble]:
    """Fit all the rows, and score each row's one-step predictor as the fit of its own fold."""
    builder, trouble = job.builder(), job.trouble()
    scorer = FoldScorer(job.dataset, splits, metric, job.penalty, job.loss)

    def add(batch: Batch) -> None:
        assert batch.measured is not None
        left_out = batch.measured[:, 0, : batch.eta.shape[1]].astype(float)
        if len(left_out):
            scorer.add_left_out(batch, left_out + job.origin.response)

    for batch in job.sweep([job.dataset.weights], measure=left_out_predictor):
        builder.add(batch)
        trouble.add(batch)
        add(batch)
        add(scorer.as_baseline(without_penalized(batch, job.dataset)))
    if len(scorer.without_baseline()):
        for batch in at_infinity(job).sweep([job.dataset.weights], measure=left_out_predictor):
            add(scorer.as_baseline(batch))
    return scorer.build(builder.build()), trouble
