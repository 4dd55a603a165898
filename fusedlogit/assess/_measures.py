"""The measures of a validation, as functions of the rows' weights so that they can be resampled.

They follow Steyerberg and others (2010), "Assessing the performance of prediction models".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fusedlogit._families import family_of
from fusedlogit._losses import Gamma, Gaussian, Logistic, Loss, Poisson, Surv
from fusedlogit._results import Model
from fusedlogit._results.prediction import class_scores
from fusedlogit._results.survival import warn_beyond_follow_up
from fusedlogit._scoring import at_time
from fusedlogit._scoring.explained import explained
from fusedlogit._scoring.metric import AUC_OF_CLASSES, brier_scores, require_defined, resolve_metric
from fusedlogit._scoring.ranking import (
    Rows,
    class_pairs,
    log_shares,
    one_against_rest,
    survival_pairs,
)
from fusedlogit.assess._wald import newton

Measure = Callable[[Rows], float | np.ndarray]
_BY_RESPONSE: dict[str, Callable[[], Loss]] = {"count": Poisson, "positive": Gamma}


class Judged(NamedTuple):
    """A model's predictions, the response in the form that they are compared with, and measures."""

    predictions: Float[np.ndarray, "n *classes"]
    response: np.ndarray | Surv
    measures: dict[str, Measure]


def judge(
    model: Model,
    eta: np.ndarray,
    offset: np.ndarray,
    y: np.ndarray | Surv,
    weights: Rows,
    at: float | None,
) -> Judged:
    """`eta` includes the offset."""
    if isinstance(y, Surv):
        return _of_survival(model, eta, offset, y, weights, at)
    if family_of(model.loss).has_probabilities:
        return _of_classes(model, eta, offset, y, weights)
    mean, kind = family_of(model.loss).mean(eta), model.loss._response
    measures: dict[str, Measure] = {"r2": lambda w: explained(mean, y, w).share()}
    measures["mse"] = lambda w: explained(mean, y, w).errors.sum() / w.sum()
    if y.ndim == 1:
        loss = _BY_RESPONSE.get(kind, Gaussian)()
        measures["calibration_slope"] = _slope(loss, eta, offset, y, weights)
    if kind in _BY_RESPONSE:
        measures["observed_to_expected"] = lambda w: (w @ y) / (w @ mean)
    return Judged(mean, y, measures)


def _of_classes(
    model: Model, eta: np.ndarray, offset: np.ndarray, y: np.ndarray, weights: Rows
) -> Judged:
    classes = np.arange(2) if model.classes is None else model.classes
    logs = log_shares(class_scores(family_of(model.loss).class_scores(eta), classes, None))
    if model.loss._response == "ordered":
        y = np.eye(len(classes))[y.astype(int)]
    if len(classes) == 2:
        odds, y = logs[:, 1] - logs[:, 0], y if y.ndim == 1 else y[:, 1]
        risk, offset = np.exp(logs[:, 1]), offset if offset.ndim == 1 else np.diff(offset)[:, 0]
        require_defined(resolve_metric("auc", Logistic(), 2), y, weights)
        measures: dict[str, Measure] = {
            "auc": lambda w: class_pairs(odds, y, w).share(),
            "brier": lambda w: w @ brier_scores(risk, y) / w.sum(),
            "calibration_slope": _slope(Logistic(), odds, offset, y, weights),
            "observed_to_expected": lambda w: (w @ y) / (w @ risk),
        }
        return Judged(risk, y, measures)
    # With more classes, each that the cohort has is set against the rest, and they are averaged.
    present, chances, slopes = np.flatnonzero(weights @ y), np.exp(logs), list[Measure]()
    require_defined(AUC_OF_CLASSES, y[:, present if len(present) > 1 else slice(None)], weights)
    for k in present:
        odds = logs[:, k] - np.logaddexp.reduce(np.delete(logs, k, axis=1), axis=1)
        slopes.append(_slope(Logistic(), odds, 0 * odds, y[:, k], weights))
    measures = {
        "auc": lambda w: one_against_rest(logs, y, w).share(),
        "brier": lambda w: w @ brier_scores(chances, y) / w.sum(),
        "calibration_slope": lambda w: sum(slope(w) for slope in slopes) / len(slopes),
    }
    return Judged(chances, y, measures)


def _of_survival(
    model: Model, eta: np.ndarray, offset: np.ndarray, y: Surv, weights: Rows, at: float | None
) -> Judged:
    require_defined(resolve_metric("c_index", model.loss, 0), y, weights)
    hazard, strata = model._hazard, y.strata if model._schema.strata is not None else None
    measures: dict[str, Measure] = {"c_index": lambda w: survival_pairs(eta, y, w).share()}
    if hazard is None:
        return Judged(eta, y, measures)
    slope = _slope(model.loss, eta, offset, y, weights)
    if at is None:
        measures["calibration_slope"] = slope
        if y._competing is None:  # the events that each row's own follow-up should have brought
            expected = hazard.of_rows(eta, strata, y.time[:, None])[:, 0]
            expected -= (
                0 if y.start is None else hazard.of_rows(eta, strata, y.start[:, None])[:, 0]
            )
            measures["observed_to_expected"] = lambda w: (w @ y.event) / (w @ expected)
        return Judged(eta, y, measures)
    warn_beyond_follow_up(model, np.array([at]), np.zeros(1, int) if strata is None else strata)
    cumulative = hazard.of_rows(eta, strata, np.array([[at]]))[:, 0]
    risk = -np.expm1(-cumulative)
    measures |= {
        "auc": lambda w: at_time.auc(y, -cumulative, at, w),
        "brier": lambda w: at_time.brier(y, 1 - risk, at, w),
        "calibration_slope": slope,
        "observed_to_expected": lambda w: (
            (1 - at_time.observed_survival(y, at, w)[0]) * w.sum() / (w @ risk)
        ),
    }
    return Judged(risk, y, measures)


def _slope(loss: Loss, eta: Rows, offset: Rows, y: np.ndarray | Surv, weights: Rows) -> Measure:
    """The coefficient of η, refitted alone. For other weights it is one Newton step from there."""
    fitted = eta - offset
    if (spread := fitted.std()) <= 1e-12 * np.abs(eta).max():
        return lambda _: np.nan
    Z = np.c_[(fitted - fitted.mean()) / spread, np.ones(len(eta))][:, : 1 + loss._has_intercept]
    family, is_real = family_of(loss), loss._response == "real"
    start = np.linalg.lstsq(Z, family.guess(y) - offset * (loss._response != "survival"))[0]
    expand, unit = family.in_columns(Z, y, weights), np.abs(y).max() if is_real else 1.0  # pyright: ignore
    with np.errstate(all="ignore"):
        found = newton(lambda theta: expand(offset + Z @ theta), start, weights, 1e-9 * unit)
    if found is None:  # η separates the outcomes
        return lambda _: np.nan
    theta, at = found
    pull = np.linalg.solve(at.hessian, at.scores.T)[0]
    return lambda w: (theta[0] - pull @ (w - weights)) / spread
