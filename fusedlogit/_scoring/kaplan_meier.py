"""Counts of rows at risk, and the estimates and the test that follow from them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fusedlogit._losses import Surv
from fusedlogit._scoring.inputs import are_counts

Rows = Float[np.ndarray, " n"]
Times = Float[np.ndarray, " times"]

_Z95 = 1.959963984540054


class LogRank(NamedTuple):
    """The log-rank test of equal hazards in all groups."""

    chi_squared: float
    df: int
    p_value: float


def at_risk(y: Surv, time: Times, weights: Rows) -> Times:
    """The weight of the rows with `start < t <= time`, at each of the sorted times."""

    def reaching(values: Rows) -> Times:
        reached = np.bincount(np.searchsorted(time, values, "right"), weights, len(time) + 1)
        return reached[::-1].cumsum()[::-1][1:]

    return reaching(y.time) - (0 if y.start is None else reaching(y.start))


def ending(y: Surv, time: Times, weights: Rows) -> Times:
    """The weight that ends at each time. `time` must hold the times of all rows with weight."""
    return np.bincount(np.searchsorted(time, y.time), weights, len(time) + 1)[:-1]


def is_seen(y: Surv) -> Bool[np.ndarray, " n"]:
    """The rows that end by an event of any cause."""
    return (y.event if y._competing is None else y.event + y._competing) > 0


def curve_name(y: Surv) -> str:
    return "survival" if y._competing is None else "share without this cause"


def event_times(y: Surv, weights: Rows) -> Times:
    return np.unique(y.time[(y.event > 0) & (weights > 0)])


def estimate(y: Surv, time: Times, weights: Rows) -> tuple[Times, Times, Times]:
    """Kaplan and Meier's `S = Π (1 − d/n)`, and the ends of its pointwise 95% interval.

    There are d events among n rows at risk. The interval is symmetric in log(−log S), with
    Greenwood's `Var log S = Σ d / (n (n − d))`. It is NaN where S is 0, and for weights that are
    not counts.

    With competing risks, `1 − S` is Aalen and Johansen's cumulative incidence. It has the same form
    if rows linger in the risk set as they do in Fine and Gray's model: Geskus (2011),
    "Cause-specific cumulative incidence estimation and the Fine and Gray model".
    """
    n, d = at_risk(y, time, weights), ending(y, time, weights * y.event)
    if y._competing is not None:
        own, now = (censoring_survival(y, weights, at)[0] for at in (y.time, time))
        lingering = np.divide(weights * y._competing, own, out=np.zeros(len(own)), where=own > 0)
        n = n + now * (lingering.sum() - at_risk(Surv(y.time, y.event), time, lingering))
    hazard = np.minimum(np.divide(d, n, out=np.zeros(len(time)), where=d > 0), 1)
    survival = np.cumprod(1 - hazard)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        variance = np.cumsum(np.where(d > 0, hazard / (n - d), 0))
        reach = np.where(survival < 1, _Z95 * np.sqrt(variance) / -np.log(survival), 0)
        reach = np.where((survival > 0) & are_counts(weights), reach, np.nan)
        ends = np.where(np.isnan(reach), np.nan, survival ** np.exp([reach, -reach]))
    return survival, ends[0], ends[1]


def censoring_survival(y: Surv, weights: Rows, at: Times) -> tuple[Times, Times]:
    """G(t−) and G(t): the chance of being uncensored just before t, and after it.

    At a tie, events come first.
    """
    time, seen = np.unique(y.time), is_seen(y)
    censored = ending(y, time, weights * ~seen)
    exposed = at_risk(y, time, weights) - ending(y, time, weights * seen)
    hazard = np.divide(censored, exposed, out=np.zeros(len(time)), where=censored > 0)
    curve = np.r_[1, np.cumprod(1 - np.minimum(hazard, 1))]
    return curve[np.searchsorted(time, at, "left")], curve[np.searchsorted(time, at, "right")]


def log_rank(y: Surv, members: Float[np.ndarray, "groups n"]) -> LogRank:
    """Mantel's (1966) `(O − E)ᵀ V⁻ (O − E)`, summed within strata; a row of weights per group.

    At a time with d events among n at risk, of which the groups have the shares s, `E = d·s` and
    `V = d (n − d)/(n − 1) · (diag s − s sᵀ)`.
    """
    from scipy.special import chdtrc

    excess, variance = np.zeros(len(members)), np.zeros((len(members), len(members)))
    strata = np.zeros(len(y), int) if y.strata is None else y.strata
    for stratum in np.unique(strata):
        rows, within = y[strata == stratum], members[:, strata == stratum]
        time = event_times(rows, within.sum(0))
        risk = np.array([at_risk(rows, time, own) for own in within])
        events = np.array([ending(rows, time, own * rows.event) for own in within])
        n, d = risk.sum(0), events.sum(0)
        shares, size = risk / n, d * (n - d) / np.maximum(n - 1, 1)
        excess += events.sum(1) - shares @ d
        variance += np.diag(shares @ size) - (shares * size) @ shares.T
    values, vectors = np.linalg.eigh(variance)
    kept = values > 1e-10 * max(values.max(), 1)
    statistic, df = float(((excess @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())
    return LogRank(statistic, df, float(chdtrc(df, statistic)) if df else 1.0)
