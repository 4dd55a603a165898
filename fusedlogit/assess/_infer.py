"""Confidence intervals and p-values, without a penalty or after selection by one."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data import Dataset
from fusedlogit._data.messages import listing
from fusedlogit._data.sampling import generator, subsamples
from fusedlogit._data.types import Features, Groups, ResponseLike
from fusedlogit._engine.batch import Batch
from fusedlogit._engine.job import Settings
from fusedlogit._errors import InputError, checked_count, warn
from fusedlogit._families import family_of
from fusedlogit._losses import Surv
from fusedlogit._penalties import Penalty
from fusedlogit._results import Path
from fusedlogit._results.base import Fitted
from fusedlogit._results.cross_validation import Rule
from fusedlogit._results.gain import check_level
from fusedlogit._results.inference import Inference
from fusedlogit._results.sparse import is_selected
from fusedlogit._runtime.memory import refuse_if_too_large
from fusedlogit._scoring.metric import MetricLike
from fusedlogit._solvers import Status
from fusedlogit._views import describing
from fusedlogit._workflows.request import Options, checked_call, require_same_features
from fusedlogit._workflows.running import TrainingSets, run
from fusedlogit._workflows.setting_up import has_grid, set_up
from fusedlogit.assess._nesting import Nesting, Search
from fusedlogit.assess._wald import Wald, wald

_MOST_SPLITS = 1000
# A half can test a feature for so many of its rows, and for so many of its events.
_ROWS_EACH, _EVENTS_EACH = 5, 3


def infer(
    X: Features,
    y: ResponseLike,
    penalty: Penalty | None = None,
    *,
    level: float = 0.95,
    splits: int = 50,
    groups: Groups = None,
    inner_folds: int = 5,
    metric: MetricLike = None,
    rule: Rule = "min",
    seed: int = 0,
    stop_early: bool | None = None,
    **same: Unpack[Options],
) -> Inference:
    """Give each feature an estimate, a confidence interval and a p-value.

    Without a penalty they are Wald's, and each holds for its feature alone. With a penalty that
    selects, a random half of the rows selects features and the other half tests them, many times
    over. The results then hold for all features together (Meinshausen, Meier and Bühlmann, 2009).

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        y (array, Surv or str): The response, a column's name or a formula, as for `fit`.
        penalty: None, or a penalty that selects. Each half chooses from any grid by inner folds.
        level: The coverage of the intervals.
        splits: With a penalty, how many times to halve the rows.
        groups (array or str): A label for each row, or a column's name. Halves keep groups whole,
            and the standard errors are robust to them.
        inner_folds: How many stratified folds each training set uses to choose its grid point.
        metric (str or callable): The score by which the inner folds choose.
        rule: How the inner folds choose: "min" or "1se", as for `CrossValidation.best`.
        seed (int): Decides the halves and the folds.
        stop_early: Whether the grid may end once the score has turned, as for `cross_validate`.
        **same: The keywords of `fit`, and `max_features` as for `path`.

    Returns:
        The coefficients with their intervals. It prints and plots as odds, rate or hazard ratios.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> found = fl.assess.infer(table, "diagnosis ~ mean_radius + mean_texture")
        >>> found.low.round(2), found.high.round(2)
        (array([0.86, 0.15]), array([1.26, 0.29]))
    """
    check_level(level)
    checked_count(splits, "splits", most=_MOST_SPLITS)
    dataset, settings = checked_call(X, y, penalty, same, groups, stop_early)
    family_of(dataset.loss).refuse_intervals(dataset.y)
    require_same_features(dataset, "infer")
    if not dataset.X.shape[1]:
        raise InputError("There is no feature to test. Give a formula or a table that has some.")
    if penalty is None and not settings.selectors:
        return _without_selection(dataset, settings, float(level))
    search = Search(inner_folds, metric, rule, seed)
    return _after_selection(dataset, settings, float(level), int(splits), search)


def _without_selection(dataset: Dataset, settings: Settings, level: float) -> Inference:
    from scipy.special import stdtr, stdtrit

    cure = "or give a penalty that selects, such as L1()"
    rows, p = np.flatnonzero(dataset.weights), dataset.X.shape[1]
    if p > len(rows):
        raise InputError(
            f"{p:,} features cannot be tested on {len(rows):,} rows. Use fewer, {cure}."
        )
    start = _start(dataset, settings)
    columns = _columns(dataset, rows, np.arange(p))
    found = None if start is None else wald(dataset, rows, columns, start[rows])
    if found is None:
        raise InputError(
            "There are no intervals, because the fit has no finite optimum with rows to spare: the "
            f"features separate the outcomes, or are too many. Drop or merge rare ones, {cure}."
        )
    estimate, se, df, errors = found
    reach = stdtrit(df, (1 + level) / 2) * se
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * stdtr(df, -np.abs(estimate) / se)
    figures = np.stack([estimate, estimate - reach, estimate + reach, p_value])
    method = f"Wald's, with {errors}; each holds alone"
    is_unknown = np.any(np.isinf(se).reshape(p, -1), axis=1)
    return _result(dataset, None, level, method, _unknown_notes(dataset, is_unknown), figures, se)


def _unknown_notes(dataset: Dataset, is_unknown: Bool[np.ndarray, " p"]) -> list[str]:
    def names(flags: np.ndarray) -> str:
        return listing([dataset.schema.feature_names[j] for j in np.flatnonzero(flags).tolist()])

    notes = []
    if dataset.aliased.any():
        notes.append(f"Left out as aliased, so without an interval: {names(dataset.aliased)}.")
    if (others := is_unknown & ~dataset.aliased).any():
        notes.append(
            f"There is no interval for {names(others)}: each rests on a single row or group, or is "
            "nearly a linear combination of other columns."
        )
        warn(notes[-1])
    return notes


def _start(dataset: Dataset, settings: Settings) -> np.ndarray | None:
    """η for Newton's method. A convex loss needs no engine, and so compiles nothing."""
    if dataset.loss._is_convex:
        return family_of(dataset.loss).guess(dataset.y)
    job, fits = set_up(dataset, settings), list[Batch]()
    run(job, (TrainingSets.all_rows(job.dataset), fits.append))
    (batch,) = fits
    return None if batch.status[0] == Status.SEPARATED else batch.eta[0]


class _Selected(NamedTuple):
    """What one half found at one grid point."""

    features: Int[np.ndarray, " m"]
    coef: Float[np.ndarray, "m *classes"]
    intercept: Float[np.ndarray, "*classes"]


def _after_selection(
    dataset: Dataset, settings: Settings, level: float, splits: int, search: Search
) -> Inference:
    from fusedlogit.assess._splitting import combine

    rng = generator(search.seed)
    used, p, room = dataset.weights > 0, dataset.X.shape[1], _testable(dataset)
    halves = [subsamples(dataset, used, np.array([0.5]), rng)[0] for _ in range(splits)]
    if has_grid(dataset, settings):
        limit = settings.max_features
        settings = replace(settings, max_features=room if limit is None else min(limit, room))
    nesting = Nesting(
        dataset, settings, [dataset.weights * half for half in halves], search, dataset.groups
    )
    if not (nesting.job.terms.selects or settings.selectors):
        raise InputError(
            "This penalty sets no coefficient to zero, so it selects nothing to test. Add an L1 or "
            "Group term, or leave the penalty out."
        )
    fits: dict[tuple[int, int], _Selected] = {}

    def keep(batch: Batch) -> None:
        batch = batch.take(nesting.job.within_limit(batch))
        lanes = batch.fold.tolist(), batch.point.tolist(), batch.coef, batch.intercept
        for split, point, coef, intercept in zip(*lanes, strict=True):
            chosen = is_selected(coef, coef.ndim == 2)
            fits[split, point] = _Selected(batch.columns[chosen], coef[chosen], intercept)

    path, points, _, kept = nesting.run(keep, np.zeros(splits, bool))
    classes = (dataset.y.shape[1] - 1,) if len(dataset.y.shape) == 2 else ()
    tests: dict[tuple[int, ...], list[tuple[float, ...]]] = defaultdict(list)
    counts, failed = np.zeros(p), 0
    for split, (half, point) in enumerate(zip(halves, points.tolist(), strict=True)):
        tested = _test(dataset, used & ~half, fits[split, int(kept[point])]) if point >= 0 else None
        if tested is None:
            failed += 1
            continue
        features, (estimate, se, df, _) = tested
        is_known = np.isfinite(se)
        counts[features[is_known.all(axis=tuple(range(1, se.ndim)))]] += 1
        for at in map(tuple, np.argwhere(is_known)):
            test = float(estimate[at]), float(se[at]), df, float(is_known.sum())
            tests[int(features[at[0]]), *at[1:]].append(test)

    combined = np.empty((4, p, *classes))
    combined.T[:] = (0.0, -np.inf, np.inf, 1.0)
    for at, own in tests.items():
        combined[:, *at] = combine(*np.transpose(own), splits=splits, level=level)
    units = "rows" if dataset.groups is None else "groups"
    method = f"from {splits} splits of the {units} into halves; they hold for all features together"
    result = _result(dataset, path, level, method, _failure_notes(failed, splits), combined, None)
    return replace(result, frequency=counts / splits)


def _testable(dataset: Dataset) -> int:
    """The most penalized features whose Wald tests on half of the rows can be relied on."""
    used, outputs = dataset.weights > 0, max(dataset.schema.n_classes - 1, 1)
    room, sizes = used.sum() / _ROWS_EACH, np.bincount(dataset.outcomes[used], minlength=2)
    if isinstance(dataset.y, Surv):
        room = min(room, sizes[1] / _EVENTS_EACH)
    elif dataset.schema.n_classes:
        room = min(room, (sizes.sum() - sizes.max()) / _EVENTS_EACH)
    if dataset.groups is not None:
        room = min(room, len(np.unique(dataset.groups[used])) / _ROWS_EACH)
    return max(int(room / 2 / outputs), 1)


def _test(dataset: Dataset, held_out: np.ndarray, fit: _Selected) -> tuple[np.ndarray, Wald] | None:
    rows = np.flatnonzero(held_out)
    features = np.union1d(fit.features, np.flatnonzero(dataset.unpenalized))
    if len(features) >= len(rows):
        return None
    columns = _columns(dataset.refilled(dataset.weights * held_out), rows, features)
    start = columns[:, np.searchsorted(features, fit.features)] @ fit.coef + fit.intercept
    start = start if dataset.offset is None else start + dataset.offset[rows]
    found = wald(dataset, rows, columns, start)
    return None if found is None else (features, found)


def _columns(dataset: Dataset, rows: np.ndarray, features: np.ndarray) -> np.ndarray:
    refuse_if_too_large(
        48.0 * len(rows) * len(features) * max(dataset.schema.n_classes - 1, 1),
        f"Testing {len(features):,} features on {len(rows):,} rows",
        "Use fewer features.",
    )
    return dataset.block(rows, features).astype(float)


def _failure_notes(failed: int, splits: int) -> list[str]:
    note = (
        f"In {failed} of {splits} splits the selected features could not be tested, as they were "
        "too many for half of the rows or separated its outcomes. Those count as no evidence. A "
        "smaller max_features or a stronger penalty may find more."
    )
    if failed > splits / 2:
        warn(note)
    return [note] * bool(failed)


def _result(
    dataset: Dataset,
    path: Path | None,
    level: float,
    method: str,
    notes: list[str],
    figures: Float[np.ndarray, "4 p *classes"],
    se: np.ndarray | None,
) -> Inference:
    estimate, low, high, p_value = figures
    if dataset.schema.n_filled:
        notes = [*notes, "The imputed values are taken as known, which can flatter an interval."]
    setting = path or Fitted(
        loss=dataset.loss,
        penalty=None,
        _schema=dataset.schema,
        unpenalized=np.zeros(0, int),
        n_rows=int(np.count_nonzero(dataset.weights)),
        relaxed=False,
        _hazard=None,
    )
    return Inference(
        estimate=estimate,
        low=low,
        high=high,
        p_value=p_value,
        se=se,
        frequency=None,
        level=level,
        loss=dataset.loss,
        _schema=dataset.schema,
        _facts=describing.setting(setting) | {"intervals": method},
        _notes=notes,
    )
