"""The variance of an unpenalized fit's coefficients, by the rule that the data allow.

For independent rows that follow the model it is the inverse Hessian `H⁻¹`. If the noise has a scale
of its own it is `mean(ψ²)/mean(ψ′)²·(XᵀX)⁻¹`, with ψ the loss's slope: the usual formula for the
linear and the gamma model, and Huber's for his. With groups, with weights that are not counts, and
for L2E, it is
the jackknife `Σ δδᵀ`, where δ is one Newton step toward the fit without a row or a group. For
counts or proportions that vary more than the model says, it is the larger of the jackknife and
`φ·H⁻¹`, with Pearson's dispersion φ.

The jackknife is the sandwich with a correction for small samples: HC3 of MacKinnon and White
(1985), "Some heteroskedasticity-consistent covariance matrix estimators with improved finite
sample properties", and for groups CR3 of Bell and McCaffrey (2002), "Bias reduction in standard
errors for linear regression with multi-stage samples". φ is from Wedderburn (1974),
"Quasi-likelihood functions, generalized linear models, and the Gauss-Newton method".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fusedlogit._data import Dataset
from fusedlogit._families import family_of
from fusedlogit._families.quadratic import Quadratic
from fusedlogit._losses import L2E, Logistic, Poisson
from fusedlogit._losses.rows import RowLoss

# Overdispersion is assumed as soon as Pearson's test hints at it, since missing it costs more.
_OVERDISPERSION_LEVEL = 0.1
# Among more units than this, only those with at least this leverage get a step of their own.
_FEW_UNITS, _HIGH_LEVERAGE = 200, 0.01
# A curvature this small, relative to that of all the rows, is a direction that nothing determines.
_FLAT = 1e-9


class Variance(NamedTuple):
    """Of each coefficient. It is infinite if one row or group alone determines the coefficient."""

    values: Float[np.ndarray, " coefficients"]
    df: float  # of Student's t; infinite for the normal distribution
    method: str


@dataclass(frozen=True)
class Optimum:
    """A fit of some `rows` on the orthonormal columns `basis`."""

    dataset: Dataset
    rows: Int[np.ndarray, " n"]
    basis: Float[np.ndarray, "n m"]
    eta: Float[np.ndarray, "n *classes"]
    at: Quadratic
    to_coef: Float[np.ndarray, "coefficients unknowns"]

    @property
    def weights(self) -> Float[np.ndarray, " n"]:
        return self.dataset.weights[self.rows]


def variance_of(fit: Optimum) -> Variance | None:
    """None if no row or group is left over to estimate it."""
    dataset, weights = fit.dataset, fit.weights
    spare_rows = len(fit.rows) - fit.basis.shape[1]
    if dataset.groups is not None:
        units = np.unique(dataset.groups[fit.rows], return_inverse=True)[1]
        if (count := int(units.max()) + 1) < len(units):
            method = f"standard errors that are robust to the {count:,} groups"
            df = min(count - 1, spare_rows)
            return Variance(_jackknife(fit, units), df, method) if df >= 1 else None
    each_row = np.arange(len(fit.rows))
    # Neither L2E nor Fine and Gray's weighted sum is a likelihood.
    is_likelihood = (
        not isinstance(dataset.loss, L2E) and dataset.schema.coding.competing != "fine_gray"
    )
    if not is_likelihood or dataset.balancing is not None or (weights % 1).any():
        if spare_rows < 1:
            return None
        return Variance(_jackknife(fit, each_row), spare_rows, "sandwich standard errors (HC3)")

    if (spare := weights.sum() - fit.basis.shape[1]) < 1:
        return None
    if family_of(dataset.loss).has_scale:
        slope, curvature = _derivatives(fit)
        noise = weights @ slope**2 / spare / np.average(curvature, weights=weights) ** 2
        unscaled = _inverse_diagonal(fit, fit.basis.T * weights @ fit.basis)
        return Variance(noise * unscaled, spare, "model-based standard errors")
    plain = _inverse_diagonal(fit, fit.at.hessian)
    # Beside a rate or a proportion, a weight is its exposure or its trials and not more rows.
    are_repeats = isinstance(dataset.loss, Poisson) and not (dataset.y[fit.rows] % 1).any()
    spare = spare if are_repeats else spare_rows
    if (dispersion := _overdispersion(fit, spare)) is None:
        return Variance(plain, np.inf, "model-based standard errors")
    values = dispersion * plain
    if not (are_repeats and (weights > 1).any()):
        robust = _jackknife(fit, each_row)
        values = np.where(np.isinf(robust), values, np.maximum(values, robust))
    method = f"standard errors that allow for overdispersion ({dispersion:.3g} times the variance)"
    return Variance(values, spare, method)


def _inverse_diagonal(fit: Optimum, information: np.ndarray) -> Float[np.ndarray, " coefficients"]:
    return np.sum(fit.to_coef @ np.linalg.inv(information) * fit.to_coef, axis=1)


def _derivatives(fit: Optimum) -> tuple[np.ndarray, ...]:
    loss = fit.dataset.loss
    assert isinstance(loss, RowLoss)
    return tuple(map(np.asarray, loss._derivatives(fit.eta, fit.dataset.y[fit.rows])))


def _overdispersion(fit: Optimum, df: float) -> float | None:
    """Pearson's χ² over its degrees of freedom, if that is more than chance would give."""
    from scipy.special import chdtrc

    loss, has_proportions = fit.dataset.loss, fit.dataset.schema.has_proportions
    if df < 1 or not (
        isinstance(loss, Poisson) or (isinstance(loss, Logistic) and has_proportions)
    ):
        return None
    slope, curvature = _derivatives(fit)
    pearson = float(fit.weights @ (slope**2 / np.maximum(curvature, np.finfo(float).tiny)))
    return pearson / df if chdtrc(df, pearson) < _OVERDISPERSION_LEVEL else None


def _jackknife(fit: Optimum, units: Int[np.ndarray, " n"]) -> Float[np.ndarray, " coefficients"]:
    count, unknowns = int(units.max()) + 1, len(fit.at.hessian)
    scores = np.zeros((count, unknowns))
    np.add.at(scores, units, fit.at.scores * fit.weights[:, None])
    # A unit of ordinary leverage hardly changes the Hessian, so its step needs no new one.
    steps = np.linalg.solve(fit.at.hessian, scores.T).T / max(1 - fit.basis.shape[1] / count, 0.5)
    is_unknown = np.zeros(len(fit.to_coef), bool)
    for unit in _influential(fit, units, scores):
        step, flat = _step_without(fit, units != unit)
        if np.isfinite(step).all():
            steps[unit] = step
        reach = np.linalg.norm(fit.to_coef @ flat, axis=1)
        is_unknown |= reach > 1e-5 * np.linalg.norm(fit.to_coef, axis=1)
    return np.where(is_unknown, np.inf, np.sum((steps @ fit.to_coef.T) ** 2, axis=0))


def _influential(fit: Optimum, units: np.ndarray, scores: np.ndarray) -> Int[np.ndarray, " some"]:
    """The units that have a large share of the columns' spread, or of the scores'."""
    if len(scores) <= _FEW_UNITS:
        return np.arange(len(scores))
    by_columns = np.bincount(units, np.sum(fit.basis**2, axis=1)) / len(units)
    by_scores = np.sum(scores @ np.linalg.pinv(scores.T @ scores) * scores, axis=1)
    leverage = np.maximum(by_columns, by_scores)
    highest = np.argsort(-leverage)[:_FEW_UNITS]
    return highest[leverage[highest] > _HIGH_LEVERAGE]


def _step_without(fit: Optimum, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step on the `kept` rows, and the directions that those rows do not determine."""
    dataset, weights = fit.dataset, fit.weights[kept]
    expand = family_of(dataset.loss).in_columns(fit.basis[kept], dataset.y[fit.rows[kept]], weights)
    with np.errstate(all="ignore"):
        at = expand(fit.eta[kept])
    values, vectors = np.linalg.eigh(np.nan_to_num(at.hessian))
    is_flat = np.abs(values) <= _FLAT * np.abs(fit.at.hessian).max(initial=0)
    firm = vectors[:, ~is_flat]
    return firm @ (weights @ at.scores @ firm / np.abs(values[~is_flat])), vectors[:, is_flat]
