"""The first two derivatives of each built-in loss in the coefficients of a few columns.

They are NumPy, as each split of the rows has columns of its own, and a shape would compile.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fusedlogit._data.types import Encoded
from fusedlogit._errors import InputError
from fusedlogit._grid import Grid
from fusedlogit._losses import L2E, Cox, Gaussian, Logistic, Loss, Multinomial, Poisson, Surv
from fusedlogit._losses.risk_sets import RiskSets

Columns = Float[np.ndarray, "n m"]
Rows = Float[np.ndarray, " n"]


class Quadratic(NamedTuple):
    """`Σ wᵢ·lossᵢ` around a point. With several classes, their coefficients vary fastest."""

    value: float
    scores: Float[np.ndarray, "n unknowns"]  # each row's share of the gradient, without its weight
    hessian: Float[np.ndarray, "unknowns unknowns"]


Expand = Callable[[Float[np.ndarray, "n *classes"]], Quadratic]


def require_formulas(loss: Loss) -> None:
    if type(loss) not in (Logistic, Multinomial, L2E, Gaussian, Poisson, Cox):
        raise InputError(
            f"infer does not know the variance of an estimate under the {loss._name} loss. It "
            "takes logistic, multinomial, l2e, gaussian, poisson and cox."
        )
    if isinstance(loss, L2E) and isinstance(loss.w, str | Grid):
        raise InputError(
            "infer needs one number as L2E's w, as its intervals do not allow for choosing it. "
            "Fix it, as in L2E(0.9)."
        )


def expansion(loss: Loss, Z: Columns, y: Encoded, weights: Rows) -> Expand:
    """The function from η to the loss's expansion in the coefficients of `Z`."""
    if isinstance(loss, Cox):
        assert isinstance(y, Surv)
        sets = RiskSets.of(y)
        return lambda eta: _cox(loss, eta, Z, sets, weights)
    assert isinstance(y, np.ndarray)
    if isinstance(loss, Multinomial):
        return lambda eta: _multinomial(loss, eta, Z, y, weights)

    def by_rows(eta: np.ndarray) -> Quadratic:
        values, slope, curvature = _rows(loss, eta, y)
        hessian = (Z.T * (weights * curvature)) @ Z
        return Quadratic(float(weights @ values), Z * slope[:, None], hessian)

    return by_rows


def _rows(loss: Loss, eta: Rows, y: Rows) -> tuple[Rows, Rows, Rows]:
    mean = loss._mean(eta)
    if isinstance(loss, L2E):
        w, a, v = loss._w, 2 * mean - 1, 2 * y - 1
        values = w**2 * (1 + a**2) / 2 - w * (1 + a * v)
        curvature = w / 4 * (1 - a**2) * (w * (1 - 3 * a**2) + 2 * a * v)
        return values, w / 2 * (1 - a**2) * (w * a - v), curvature
    assert isinstance(loss, Logistic | Poisson | Gaussian)
    variance = mean * (1 - mean) if isinstance(loss, Logistic) else mean
    variance = np.ones(len(y)) if isinstance(loss, Gaussian) else variance
    return loss._quiet_rows(eta, y), mean - y, variance


def _multinomial(
    loss: Multinomial, eta: np.ndarray, Z: Columns, y: np.ndarray, weights: Rows
) -> Quadratic:
    """In the coefficients of each class against the first."""
    chance, (n, m), others = loss._mean(eta)[:, 1:], Z.shape, y.shape[1] - 1
    spread = (Z[:, :, None] * chance[:, None]).reshape(n, -1)
    hessian = -(spread.T * weights) @ spread
    for k in range(others):
        hessian[k::others, k::others] += (Z.T * (weights * chance[:, k])) @ Z
    scores = (Z[:, :, None] * (chance - y[:, 1:])[:, None]).reshape(n, m * others)
    return Quadratic(float(weights @ loss._quiet_rows(eta, y)), scores, hessian)


def _cox(loss: Cox, eta: Rows, Z: Columns, sets: RiskSets, weights: Rows) -> Quadratic:
    """Lin and Wei (1989), "The robust inference for the Cox proportional hazards model"."""
    events = loss._events(eta, sets, weights)
    risk = events.risk()
    mean = events.at_risk(Z.T) / risk  # of the columns, over each event's risk set
    steps = np.vstack([np.ones(len(eta)), mean]) * events.share / risk
    # `exposure` takes the number of its lanes from the level.
    hazards = events.hazards._replace(level=np.broadcast_to(events.hazards.level, steps.shape))
    exposure = events._replace(hazards=hazards).exposure(steps)
    expected = Z.T * exposure[0] - exposure[1:]
    tied = np.maximum(sets.ties.total(events.share), np.finfo(float).tiny)
    observed = sets.event * (Z.T - sets.ties.total(events.share * mean) / tied)
    value = -float(events.log_likelihood(eta, risk))
    return Quadratic(value, np.asarray(expected - observed).T, np.asarray(expected * weights) @ Z)
