"""A negative binomial dispersion that penalized fits can hold fixed.

Estimated together with the coefficients, the dispersion falls as features enter, which lets more
of them in, until the counts are fitted exactly and it is zero. So it is taken from an unpenalized
pilot model that is too small for that:

- With many rows for each feature, the pilot has all the features, and the estimate is that of
  maximum likelihood.
- Otherwise features are added in the order of their scores, and the pilot is the model with the
  lowest extended BIC, `−2·log-likelihood + k·log n + 2·log C(p, k)`. Chen and Chen (2008),
  "Extended Bayesian information criteria for model selection with large model spaces". Its
  cost is raised for small samples, as a linear model's is. The estimate then allows for the fitted
  coefficients, by adding `½·log det ZᵀWZ` to the negative log-likelihood. Cox and Reid (1987),
  "Parameter orthogonality and approximate conditional inference".

The pilots are small, and NumPy fits them without compiling anything.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from .._families import family_of
from .._inference.criteria import search_cost, small_sample_factor
from .._losses import NegativeBinomial
from .._xla.devices import fetch
from .job import Job

PerRow = Float[np.ndarray, " rows"]
Chosen = Int[np.ndarray, " k"]
Unknown = TypeVar("Unknown", float, np.ndarray)

_ROWS_PER_FEATURE = 10
# These bound the pilot's cost. So many rows give the dispersion to within a few percent.
_MOST_ROWS, _MOST_FEATURES = 20_000, 300
_MOST_STEPS = 60
_LOG_RANGE = (-25.0, 10.0)


class _Pilot(NamedTuple):
    features: Chosen
    basis: Float[np.ndarray, "rows rank"]  # orthonormal, of its columns and the intercept's
    eta: PerRow
    log_dispersion: float
    loss: float


def pilot_dispersion(job: Job) -> float:
    """Rows of one group are not independent, so the extended BIC counts each group once."""
    unpenalized, groups = job.dataset.unpenalized, job.dataset.groups
    counts = _Counts(job)
    is_offered = (counts.spread > 0) & ~job.excluded
    free, others = (np.flatnonzero(is_offered & side) for side in (unpenalized, ~unpenalized))
    if is_offered.sum() <= min(len(counts.rows) / _ROWS_PER_FEATURE, _MOST_FEATURES):
        full = counts.fit(np.flatnonzero(is_offered), least_gain=1e-10)
        return float(np.exp(full.log_dispersion))

    n = len(counts.rows) if groups is None else len(np.unique(groups[counts.rows]))
    most = min((n - len(free)) // 4, len(others), _MOST_FEATURES)
    pilots = counts.forward(free, others, most)
    best, best_size = next(pilots), 0
    lowest = 2 * n * best.loss
    for pilot in pilots:
        size = len(pilot.features) - len(free)
        cost = size * np.log(n) + search_cost(size, len(others))
        score = 2 * n * pilot.loss + cost * small_sample_factor(len(pilot.features), n)
        if score < lowest:
            best, best_size, lowest = pilot, size, score
        elif size > 2 * best_size + 15:
            break
    return counts.adjusted_dispersion(best)


class _Counts:
    """The rows on which pilots are fitted."""

    def __init__(self, job: Job):
        weights, rows = job.dataset.weights, np.flatnonzero(job.dataset.weights)
        if len(rows) > _MOST_ROWS:
            rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
        self.job, self.rows, self.shares = job, rows, weights[rows] / weights[rows].sum()
        self.y, self.offset = np.asarray(job.y, float)[rows], job.offset[0, rows].astype(float)
        mean, square = (m[0, : job.design.p] for m in job.design.moments(self._all(self.shares)))
        variance = square - mean**2 * job.intercept
        self.spread = np.sqrt(np.where(variance > 1e-12 * square, variance, 0))

    def forward(self, free: Chosen, others: Chosen, most: int) -> Iterator[_Pilot]:
        """Models with up to `most` of the `others`. Larger ones grow by several at a time."""
        yield (pilot := self.fit(free))
        while (size := len(pilot.features) - len(free)) < most:
            slope = self._derivatives(pilot.eta, pilot.log_dispersion)[0]
            product = fetch(self.job.design.product(self._all(slope).astype(self.job.dtype)))
            order = np.argsort(-np.abs(product[0, others]) / self.spread[others])
            added, others = np.split(others[order], [min(1 + size // 6, most - size)])
            yield (pilot := self.fit(np.append(pilot.features, added), pilot))

    def fit(
        self, features: Chosen, smaller: _Pilot | None = None, least_gain: float = 1e-3
    ) -> _Pilot:
        """Maximum likelihood, by Newton steps in the coefficients and the dispersion in turn.

        It ends once they lower the mean loss by less than `least_gain`. The default is enough to
        compare models, as the error that a Newton step leaves is far below its gain.
        """
        basis, loss = self._basis(features), np.inf
        if smaller is None:
            level = NegativeBinomial()._null_intercept(self.y, self.shares, self.offset)
            eta, log_dispersion = self.offset + float(level) * self.job.intercept, 0.0
        else:
            eta, log_dispersion = smaller.eta, smaller.log_dispersion
        for _ in range(_MOST_STEPS):
            before, eta = loss, self._better_eta(basis, eta, log_dispersion)
            log_dispersion, loss = _better_log(partial(self._loss, eta), log_dispersion)
            if before - loss < least_gain:
                break
        return _Pilot(features, basis, eta, log_dispersion, loss)

    def adjusted_dispersion(self, pilot: _Pilot) -> float:
        """By Cox and Reid's adjusted likelihood, with the pilot's means held."""

        def adjusted(log_dispersion: float) -> float:
            expected = self.shares / (np.exp(-pilot.eta.clip(-30)) + np.exp(log_dispersion))
            volume = np.linalg.slogdet(pilot.basis.T * expected @ pilot.basis)[1]
            return self._loss(pilot.eta, log_dispersion) + volume / (2 * len(self.rows))

        found = 0.0
        for _ in range(_MOST_STEPS):
            before, found = found, _better_log(adjusted, found)[0]
            if abs(found - before) < 1e-4:
                break
        return float(np.exp(found))

    def _basis(self, features: Chosen) -> Float[np.ndarray, "rows rank"]:
        """Orthonormal, so that copies among the columns do no harm."""
        columns = [np.ones((len(self.rows), int(self.job.intercept)))]
        # A few are read at a time, as each comes with all of its rows.
        for part in (features[i : i + 16] for i in range(0, len(features), 16)):
            columns.append(self.job.design.read(part)[self.rows] / self.spread[part])
        basis, sizes, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
        return basis[:, sizes > 1e-7 * sizes.max(initial=0)]

    def _better_eta(self, basis: np.ndarray, eta: PerRow, log_dispersion: float) -> PerRow:
        slope, curvature = self._derivatives(eta, log_dispersion)
        # The small ridge is for features that separate the zeros, where the curvature vanishes.
        hessian = basis.T * (curvature + 1e-12 * curvature.max()) @ basis
        step = -basis @ np.linalg.solve(hessian, basis.T @ slope)
        loss = partial(self._loss, log_dispersion=log_dispersion)
        return _downhill(loss, eta, loss(eta), step)[0]

    def _loss(self, eta: PerRow, log_dispersion: float) -> float:
        return float(
            family_of(NegativeBinomial(np.exp(log_dispersion))).mean_loss(eta, self.y, self.shares)
        )

    def _derivatives(self, eta: PerRow, log_dispersion: float) -> tuple[PerRow, PerRow]:
        slope, curvature = NegativeBinomial(np.exp(log_dispersion))._derivatives(eta, self.y)
        return self.shares * np.asarray(slope), self.shares * np.asarray(curvature)

    def _all(self, values: PerRow) -> Float[np.ndarray, "1 all_rows"]:
        """With zeros for the design's other rows."""
        return np.bincount(self.rows, values, self.job.design.rows)[None]


def _better_log(loss: Callable[[float], float], at: float) -> tuple[float, float]:
    """A Newton step of at most 2 in the log of the dispersion, by central differences."""
    width = 1e-3
    below, here, above = loss(at - width), loss(at), loss(at + width)
    slope, curvature = (above - below) / (2 * width), (above - 2 * here + below) / width**2
    step = -slope / max(curvature, abs(slope) / 2, 1e-300)
    return _downhill(loss, at, here, float(np.clip(at + step, *_LOG_RANGE)) - at)


def _downhill(
    loss: Callable[[Unknown], float], at: Unknown, here: float, step: Unknown
) -> tuple[Unknown, float]:
    """The next point and its loss. The step is halved until the loss is no higher than `here`."""
    for _ in range(20):
        if (there := loss(at + step)) <= here + 1e-13:
            return at + step, there
        step = step / 2
    return at, here
