"""What a fitted Cox model says about time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fusedlogit._data.messages import shown
from fusedlogit._data.times import snap
from fusedlogit._data.types import Features, Values
from fusedlogit._errors import InputError, warn
from fusedlogit._families import baseline_of, family_of
from fusedlogit._losses import Loss, Surv
from fusedlogit._results.base import Fitted
from fusedlogit._results.hazard import BaselineHazard, Hazard

if TYPE_CHECKING:
    from fusedlogit._scoring.survival_curves import SurvivalCurves


def relative_risk(model: Fitted, eta: np.ndarray, centered: bool) -> np.ndarray:
    """exp(η), against a row of zeros or, if `centered`, against the mean training row."""
    eta = eta - _hazard(model, "centered=True needs").center if centered else eta
    with np.errstate(over="ignore", under="ignore"):
        risk = np.exp(eta)
    if lost := _out_of_range(risk).sum():
        cure = (
            "They lie far from the training rows: check their units."
            if centered
            else "It is measured against a row of zeros; predict with centered=True to measure it "
            "against the mean training row."
        )
        warn(f"The relative risk overflows or underflows in {lost:,} of {len(eta):,} rows. {cure}")
    return risk


def baseline_hazard(model: Fitted) -> BaselineHazard | None:
    hazard, labels = model._hazard, model._schema.strata
    if hazard is None:
        return None
    with np.errstate(divide="ignore", over="ignore", under="ignore"):
        cumulative = np.exp(np.log(hazard.cumulative) - hazard.center)
    if (_out_of_range(cumulative) & ~_out_of_range(hazard.cumulative)).any():
        warn(
            "The baseline hazard overflows or underflows, because it is that of a row of zeros, "
            "far from the training rows. Use predict_survival, or predict with centered=True."
        )
    strata = None if labels is None else np.asarray(labels)[hazard.stratum]
    return BaselineHazard(hazard.time, cumulative, strata)


def checked_times(times: ArrayLike) -> np.ndarray:
    try:
        asked = np.asarray(times, float)
    except (TypeError, ValueError):
        raise InputError("times must be a number or a list of numbers.") from None
    if asked.ndim > 1 or not (asked >= 0).all():
        raise InputError("times must be a number or a flat list, with none negative or missing.")
    return asked


def predict(
    model: Fitted, X: Features, eta: np.ndarray, times: ArrayLike, strata: Values | None
) -> np.ndarray:
    hazard, times = _hazard(model), checked_times(times)
    codes = model._schema.stratum_codes(X, strata)
    warn_beyond_follow_up(model, times.ravel(), codes)
    survival = np.exp(-hazard.of_rows(eta, codes, times.reshape(1, -1)))
    return survival.reshape(len(eta), *times.shape)


def require_incidence(model: Fitted) -> None:
    _hazard(model, "predict_incidence needs")
    if model._schema.coding.competing == "cause_specific":
        raise InputError(
            "The hazard of one cause does not give its incidence, which the other causes lower. "
            'Fit with Cox(competing="fine_gray").'
        )


def curves(
    model: Fitted,
    X: Features,
    eta: np.ndarray,
    labels: Sequence[object] | None,
    strata: Values | None,
) -> "SurvivalCurves":
    from fusedlogit._scoring.survival_curves import SurvivalCurves

    hazard = _hazard(model)
    time, codes = np.unique(hazard.time), model._schema.stratum_codes(X, strata)
    survival = np.exp(-hazard.of_rows(eta, codes, time[None]))
    names = [f"row {i}" for i in range(len(survival))] if labels is None else list(labels)
    if len(names) != len(survival):
        raise InputError(f"X has {len(survival)} rows but labels has {len(names)}.")
    last_seen = _follow_up(model)[codes]
    return SurvivalCurves(time=time, survival=survival, labels=tuple(names), last_seen=last_seen)


def martingale_residuals(
    loss: Loss, hazard: Hazard, eta: np.ndarray, y: Surv, weights: np.ndarray
) -> np.ndarray:
    if _are_training_rows(loss, hazard, eta, y, weights):
        # Only the loss knows how tied events of the training rows share a step of the hazard.
        return family_of(loss).residuals(eta - hazard.center, y, weights)
    if y._competing is not None:
        raise InputError(
            "Under Fine and Gray's model, residuals depend on how the other rows were censored, "
            "so only all the training rows together have them. For new rows, use assess.validate."
        )
    expected = hazard.of_rows(eta, y.strata, y.time[:, None])
    if y.start is not None:
        expected -= hazard.of_rows(eta, y.strata, y.start[:, None])
    return y.event - expected[:, 0]


def _are_training_rows(
    loss: Loss, hazard: Hazard, eta: np.ndarray, y: Surv, weights: np.ndarray
) -> bool:
    if np.count_nonzero(y.event * weights) < len(hazard.time):
        return False
    own = baseline_of(loss, eta - hazard.center, y, weights)
    return (
        own is not None
        and np.array_equal(own.time, hazard.time)
        and np.allclose(own.cumulative_hazard, hazard.cumulative, rtol=1e-4, atol=0)
    )


def _follow_up(model: Fitted) -> np.ndarray:
    """The latest time of each stratum; of its events, if the model's file did not record more."""
    schema, hazard = model._schema, _hazard(model)
    if schema.coding.follow_up is not None:
        return schema.coding.follow_up
    last = np.zeros(1 if schema.strata is None else len(schema.strata))
    np.maximum.at(last, hazard.stratum, hazard.time)
    return last


def warn_beyond_follow_up(model: Fitted, times: np.ndarray, codes: np.ndarray) -> None:
    if not (times.size and codes.size):
        return
    schema, follow_up = model._schema, _follow_up(model)
    code = codes[follow_up[codes].argmin()]
    last, latest = follow_up[code], times.max()
    if snap(latest, np.array([last])) > last:
        end = "event that the model records" if schema.coding.follow_up is None else "follow-up"
        where = "" if schema.strata is None else f" in stratum {shown(schema.strata[code])}"
        warn(
            f"Survival at time {latest:.12g} lies beyond the last {end}{where}, at {last:.12g}. "
            "The curve's last value is given, which is likely to be too high."
        )


def _out_of_range(values: np.ndarray) -> np.ndarray:
    return np.isinf(values) | (values < np.finfo(float).tiny)


def _hazard(model: Fitted, subject: str = "Survival curves need") -> Hazard:
    if model._hazard is None:
        raise InputError(
            f"{subject} a Cox model, but this one has the {model.loss._name} loss. "
            "Fit with y=Surv(time, event)."
        )
    return model._hazard
