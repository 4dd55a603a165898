"""How often each feature is selected when the fit is repeated on subsamples."""

from __future__ import annotations

from numbers import Real
from typing import Unpack

import numpy as np
from jaxtyping import Bool

from fusedlogit._data.pairs import MAX_FOLDS
from fusedlogit._data.sampling import generator
from fusedlogit._data.sampling import subsamples as draw
from fusedlogit._data.types import Features, Groups, ResponseLike
from fusedlogit._engine.axes import grid_axes
from fusedlogit._engine.batch import Batch
from fusedlogit._engine.folds import scaling_of
from fusedlogit._engine.job import Job
from fusedlogit._errors import InputError, checked_count
from fusedlogit._penalties import Penalty
from fusedlogit._results.selection_frequency import SelectionFrequency, strongest_first
from fusedlogit._results.sparse import is_selected
from fusedlogit._runtime.memory import refuse_if_too_large
from fusedlogit._workflows.request import Options, checked_call, require_same_features
from fusedlogit._workflows.running import TrainingSets, fit_path
from fusedlogit._workflows.setting_up import set_up

_AT_ONCE = 25
_TINY_VARIANCE = 0.01


def selection_frequency(
    X: Features,
    y: ResponseLike,
    penalty: Penalty | None,
    *,
    subsamples: int = 100,
    fraction: float = 0.5,
    groups: Groups = None,
    seed: int = 0,
    **same: Unpack[Options],
) -> SelectionFrequency:
    """Find out which features are selected reliably, by refitting on random subsamples.

    Correlated features stand in for each other, so each may have a low frequency although one of
    them is always needed.

    Args:
        X (array, table or Matrix): The features, with a row for each sample, as for `fit`.
        y (array, Surv or str): The response, a column's name or a formula, as for `fit`.
        penalty: A penalty that selects, with or without a grid.
        subsamples: The number of refits.
        fraction: The share of the rows in each. They are drawn without replacement, and keep the
            share of each class or of events.
        groups (array or str): A label for each row, or a column's name. Subsamples then draw that
            share of the groups.
        seed (int): Decides the subsamples.
        **same: The keywords of `fit`, and `max_features` as for `path`.

    Returns:
        How often each feature was selected. `selected()` names the steady ones.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> fl.assess.selection_frequency(table, "diagnosis", fl.L1(0.1)).selected(0.95)
        ['worst_concave_points', 'worst_radius']
    """
    checked_count(subsamples, "subsamples", most=MAX_FOLDS)
    if not (isinstance(fraction, Real) and 0 < float(fraction) < 1):
        raise InputError(f"fraction={fraction!r} must lie between 0 and 1, such as 0.5.")
    if penalty is None and same.get("preprocess") is None:
        raise InputError("Without a penalty every feature is selected. Give one, such as L1().")
    (dataset, settings), rng = checked_call(X, y, penalty, same, groups), generator(seed)
    require_same_features(dataset, "selection_frequency")
    job = set_up(dataset, settings, subsamples + 1)
    (n, p), weights = dataset.X.shape, dataset.weights
    refuse_if_too_large(
        2.0 * job.size * p + subsamples * (8.0 * n + 2.0 * p),
        f"Counting {p:,} features at {job.size:,} grid points in {subsamples:,} subsamples",
        "Use a smaller Grid, or fewer subsamples.",
    )
    shares = np.array([fraction])
    drawn = [weights * draw(dataset, weights > 0, shares, rng)[0] for _ in range(subsamples)]
    counts = np.zeros((job.size, p), np.int16)
    # For the bound on false features: how far down the grid each subsample first selects each.
    depth = np.argsort(strongest_first(grid_axes(job.penalty, job.dataset.loss)))
    entry = np.full((subsamples, p), job.size, np.min_scalar_type(job.size))

    def count(batch: Batch) -> None:
        selected = is_selected(batch.coef, batch.coef.ndim == 3) & job.within_limit(batch)[:, None]
        lanes, columns = selected.nonzero()
        points, features = batch.point[lanes], batch.columns[columns]
        np.add.at(counts, (points, features), 1)
        np.minimum.at(entry, (batch.fold[lanes], features), depth[points].astype(entry.dtype))

    path = fit_path(job, (TrainingSets(len(drawn), drawn.__getitem__), count))
    entries = entry[:, ~dataset.unpenalized]
    entering = np.bincount(entries[entries < job.size].astype(int), minlength=job.size)
    return SelectionFrequency(
        counts=counts.reshape(*path.shape, p),
        subsamples=int(subsamples),
        fraction=float(fraction),
        path=path,
        _reached=entering.cumsum() / subsamples,
        _selectable=_count_selectable(job, drawn, np.any(counts, axis=0)),
    )


def _count_selectable(
    job: Job, drawn: list[np.ndarray], is_ever_selected: Bool[np.ndarray, " p"]
) -> float:
    """The mean number of penalized features that a subsample could have selected.

    The bound on false features shares a subsample's selections equally among these. A column that
    is constant there, or that the penalty holds at zero, takes no share.
    """
    p = len(is_ever_selected)
    either_sign = job.terms.clip(np.array([1.0, -1.0])[:, None, None] * np.ones(job.design.slots))
    is_open = np.any(either_sign, axis=(0, 1))[:p] & ~(job.excluded | job.dataset.unpenalized)
    is_typical, total = is_open & is_ever_selected, 0
    for first in range(0, len(drawn), _AT_ONCE):
        weights = job.padded(np.array(drawn[first : first + _AT_ONCE]))
        variance = scaling_of(job, weights).variance[:, :p]
        # Unless it is standardized, a column of tiny values has no chance either.
        typical = np.median(variance[:, is_typical]) if is_typical.any() else 0
        total += np.count_nonzero(is_open & (variance > _TINY_VARIANCE * typical))
    return total / len(drawn)
