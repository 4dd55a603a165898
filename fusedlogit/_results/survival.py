"""What a fitted Cox model says about time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fusedlogit._errors import InputError
from fusedlogit._losses import Loss
from fusedlogit._results.hazard import BaselineHazard, Hazard
from fusedlogit._scoring.survival_curves import SurvivalCurves

if TYPE_CHECKING:
    from fusedlogit._results.model import Model


def baseline_hazard(model: "Model") -> BaselineHazard | None:
    hazard, labels = model._hazard, model._schema.strata
    if hazard is None:
        return None
    with np.errstate(divide="ignore", over="ignore"):
        cumulative = np.exp(np.log(hazard.cumulative) - hazard.center)
    strata = None if labels is None else np.asarray(labels)[hazard.stratum]
    return BaselineHazard(hazard.time, cumulative, strata)


def predict(model: "Model", X: Any, times: Any, offset: Any, strata: Any) -> np.ndarray:
    hazard = _hazard(model)
    try:
        times = np.asarray(times, float)
    except (TypeError, ValueError):
        raise InputError("times must be a number or a list of numbers.") from None
    if times.ndim > 1 or not (times >= 0).all():
        raise InputError("times must be a number or a flat list, with none negative or missing.")
    eta = model.decision_function(X, offset=offset)
    codes = model._schema.stratum_codes(X, strata)
    survival = np.exp(-hazard.of_rows(eta, codes, times.reshape(1, -1)))
    return survival.reshape(len(eta), *times.shape)


def curves(
    model: "Model", X: Any, labels: Sequence[Any] | None, offset: Any, strata: Any
) -> SurvivalCurves:
    time = np.unique(_hazard(model).time)
    survival = predict(model, X, time, offset, strata)
    names = [f"row {i}" for i in range(len(survival))] if labels is None else list(labels)
    if len(names) != len(survival):
        raise InputError(f"X has {len(survival)} rows but labels has {len(names)}.")
    last_seen = np.full(len(names), time[-1])
    return SurvivalCurves(time=time, survival=survival, labels=tuple(names), last_seen=last_seen)


def martingale_residuals(
    loss: Loss, hazard: Hazard, eta: np.ndarray, y: Any, weights: np.ndarray
) -> np.ndarray:
    if _are_training_rows(loss, hazard, eta, y, weights):
        # Only the loss knows how tied events of the training rows share a step of the hazard.
        return loss._residuals(eta - hazard.center, y, weights)
    expected = hazard.of_rows(eta, y.strata, y.time[:, None])
    if y.start is not None:
        expected -= hazard.of_rows(eta, y.strata, y.start[:, None])
    return y.event - expected[:, 0]


def _are_training_rows(
    loss: Loss, hazard: Hazard, eta: np.ndarray, y: Any, weights: np.ndarray
) -> bool:
    if np.count_nonzero(y.event * weights) < len(hazard.time):
        return False
    own = loss._baseline(eta - hazard.center, y, weights)
    return (
        own is not None
        and np.array_equal(own.time, hazard.time)
        and np.allclose(own.cumulative_hazard, hazard.cumulative, rtol=1e-4, atol=0)
    )


def _hazard(model: "Model") -> Hazard:
    if model._hazard is None:
        raise InputError(
            f"Survival curves need a Cox model, but this one has the {model.loss._name} loss. "
            "Fit with y=Surv(time, event)."
        )
    return model._hazard
