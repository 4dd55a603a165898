"""External validation: a fitted model on rows that had no part in making it.

It reports what TRIPOD asks for: Collins, Reitsma, Altman and Moons (2015), "Transparent reporting
of a multivariable prediction model for individual prognosis or diagnosis". The intervals are
percentiles over resamples of the rows, or of their groups.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data.messages import listing
from fusedlogit._data.sampling import generator
from fusedlogit._data.types import Features, Groups, ResponseLike
from fusedlogit._data.vectors import read_groups
from fusedlogit._errors import InputError, prefixed
from fusedlogit._losses import Surv
from fusedlogit._results import Model
from fusedlogit._results.prediction import filled, offset_of, selected_columns
from fusedlogit._results.validation import Draws, Validation
from fusedlogit._scoring import at_time, inputs
from fusedlogit.assess._cohort import require_features, require_model, row_weights
from fusedlogit.assess._measures import Judged, judge

# A large cohort has narrow intervals, whose ends need fewer resamples.
_RESAMPLES, _FEWEST_RESAMPLES, _ROWS_IN_ALL = 1000, 200, 1_000_000


def validate(
    model: Model,
    X: Features,
    y: ResponseLike | None = None,
    *,
    against: Model | None = None,
    at: float | None = None,
    groups: Groups = None,
    rescale: bool = False,
    seed: int = 0,
) -> Validation:
    """Judge a fitted model on another cohort, by discrimination, calibration and net benefit.

    These are the measures that the TRIPOD statement asks for. Their intervals come from resampling
    the new rows.

    Args:
        model: The model, which is not changed or refitted.
        X (array or table): The new rows. A table needs only the selected columns. Any column of
            weights or offsets that the fit named is used again.
        y (array, Surv or str): Their response. It may be left out if the table holds it under the
            same names.
        against: Another model of the same response, such as one of the clinical columns alone.
        at: For a Cox model, the time at which risks are judged.
        groups (array or str): A label for each row, or a column's name. Rows with one label are
            resampled together.
        rescale: Whether to give each penalized numeric column its training mean and standard
            deviation, as for measurements from another platform. That assumes a like mix of
            patients.
        seed (int): Decides the resamples.

    Returns:
        The `scores` with their intervals, and each one's `difference` from that of `against`.

    Examples:
        >>> table = fl.datasets.load_wdbc()
        >>> model = fl.fit(table[::2], "diagnosis", fl.L1(0.01))
        >>> auc = fl.assess.validate(model, table[1::2]).scores["auc"]
        >>> print(f"{auc.estimate:.3f} ({auc.low:.3f} to {auc.high:.3f})")
        0.991 (0.981 to 0.998)
    """
    require_model(model)
    rng, own = generator(seed), _Applied.of(model, X, y, rescale)
    weights = row_weights(model, X, len(own.eta))
    units = np.arange(len(weights)) if groups is None else read_groups(X, groups, len(weights))
    rows = np.flatnonzero(weights)
    weights, units = weights[rows], np.unique(units[rows], return_inverse=True)[1]
    if at is not None:
        if model._hazard is None or not isinstance(own.y, Surv):
            raise InputError(f"at= needs a Cox model, but the loss is {model.loss._name}.")
        at = at_time.checked_time(own.y[rows], inputs.one_time(at), weights)
        at_time.require_event(own.y[rows], at, weights)
    judged = [own.judged(rows, weights, at)]
    if against is not None:
        require_model(against, "against")
        with prefixed("For the model against: "):
            judged.append(_Applied.of(against, X, y, rescale).judged(rows, weights, at))
            _require_same_response(*judged)
        # A penalty that selects nothing leaves the clinical model again. What the solver's
        # tolerance puts between the two is the same in each resample, and would pass for real.
        if np.allclose(judged[0].predictions, judged[1].predictions, rtol=1e-6, atol=0):
            judged[1] = judged[0]
    draws = _resampled(judged, weights, units, rng)
    return Validation(
        model=model,
        against=against,
        at=at,
        rescaled=bool(rescale),
        predictions=judged[0].predictions,
        shift=own.shift,
        _other_predictions=judged[1].predictions if against else None,
        _response=judged[0].response,
        _weights=weights,
        _draws=draws[0],
        _other_draws=draws[1] if against else None,
        _units=int(units.max()) + 1,
        _notes=own.notes,
    )


class _Applied(NamedTuple):
    model: Model
    eta: Float[np.ndarray, "n *classes"]
    offset: Float[np.ndarray, "n *classes"]
    y: np.ndarray | Surv
    shift: dict[str, float]
    notes: list[str]

    @classmethod
    def of(cls, model: Model, X: Features, y: ResponseLike | None, rescale: bool) -> "_Applied":
        require_features(model, X)
        used, schema, notes = model._support(), model._schema, []
        block, names = selected_columns(model, used, X), np.array(model.selected, object)
        if not len(block):
            raise InputError("X has no rows. Check the filter or the file that it came from.")
        if (gaps := np.isnan(block).sum(axis=0)).any():
            worst = [
                f"{names[j]} in {gaps[j]:,}"
                for j in np.argsort(-gaps)[: min(np.count_nonzero(gaps), 4)]
            ]
            notes.append(
                f"{gaps.sum():,} missing values were filled in as in training, most of all for "
                f"{', '.join(worst)} of the {len(block):,} rows."
            )
        if (gaps == len(block)).any():
            raise InputError(
                f"This cohort has no value at all for {listing(names[gaps == len(block)], 20)}, "
                "which the model uses. Train again on the columns that both cohorts share."
            )
        mean, spread = np.nanmean(block, axis=0), np.nanstd(block, axis=0)
        offset, shift = offset_of(schema, X, None), np.full(len(used), np.nan)
        if model._feature_means is not None and model._spread is not None:
            known, unit = model._feature_means[used], model._spread[used]
            shift = np.divide(mean - known, unit, out=shift, where=unit > 0)
        if rescale:
            eta = filled(model, used, _rescaled(model, block, mean, spread)) @ model.coef[used]
            eta = eta + model.intercept + offset
        else:
            eta = model.decision_function(X)
        # A matrix product rounds equal rows differently, which would break their ties.
        step = 2.0 ** (np.frexp(np.abs(eta).max())[1] - 42)
        eta = np.round(eta / step) * step
        shifts = dict(zip(model.selected, shift.tolist(), strict=True))
        return cls(model, eta, offset + np.zeros_like(eta), schema.response(X, y), shifts, notes)

    def judged(self, rows: Int[np.ndarray, " r"], weights: np.ndarray, at: float | None) -> Judged:
        return judge(self.model, self.eta[rows], self.offset[rows], self.y[rows], weights, at)


def _rescaled(model: Model, block: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    if model._feature_means is None or model._spread is None:
        raise InputError(
            "rescale needs the training means, which this older file lacks. Fit again."
        )
    used = model._support()
    is_moved = model._schema.is_plain()[used] & ~np.isin(used, model.unpenalized)
    is_moved &= model.penalty is not None
    scores = (block - mean) / np.where(spread > 0, spread, np.inf)
    return np.where(is_moved, model._feature_means[used] + model._spread[used] * scores, block)


def _require_same_response(first: Judged, second: Judged) -> None:
    def parts(y: np.ndarray | Surv) -> list[np.ndarray | None]:
        return [y.time, y.event, y._competing] if isinstance(y, Surv) else [y]

    ours, theirs = parts(first.response), parts(second.response)
    if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):  # pyright: ignore
        raise InputError("its response, or its positive class, is another. Fit both to the same.")


def _resampled(
    judged: list[Judged],
    weights: np.ndarray,
    units: Int[np.ndarray, " n"],
    rng: np.random.Generator,
) -> list[Draws]:
    """A resample is a count for each row, which multiplies its weight."""
    count, size = (
        np.clip(_ROWS_IN_ALL // len(units), _FEWEST_RESAMPLES, _RESAMPLES),
        units.max() + 1,
    )
    draws = [{name: np.full(count + 1, np.nan) for name in each.measures} for each in judged]
    for b in range(count + 1 if size > 1 else 1):
        times = np.bincount(rng.integers(size, size=size), minlength=size)[units] if b else 1
        for each, found in zip(judged, draws, strict=True):
            for name, measure in each.measures.items():
                try:
                    with np.errstate(all="ignore"):
                        found[name][b] = measure(weights * times)
                except InputError:  # a resample may lack events, or any spread
                    if not b:
                        raise
    return draws
