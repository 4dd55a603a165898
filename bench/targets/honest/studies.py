"""Simulated studies in which no penalized feature has an effect, unless `effect` gives it one."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

import fusedlogit as fl

WIDE, TALL = (60, 200), (201, 10)
# Against event times of rate 1, censoring at this rate leaves 70% of events.
_CENSORING = 3 / 7


class Study(NamedTuple):
    X: np.ndarray
    y: np.ndarray | fl.Surv
    keywords: dict[str, object]


@dataclass(frozen=True)
class Design:
    outcome: Literal["logistic", "rare", "linear", "count", "overdispersed", "cox"]
    shape: tuple[int, int]
    loss: str | None = None
    weights: str | None = None
    rows_each: int = 1
    effect: float = 0.0  # of the first column
    is_adjusted: bool = False  # that column is unpenalized

    def study(self, seed: int) -> Study:
        rng, (n, p) = np.random.default_rng(seed), self.shape
        patient = np.arange(n) // self.rows_each
        X = rng.normal(size=(patient[-1] + 1, p))[patient]
        keywords: dict[str, object] = {"loss": self.loss, "weights": self.weights}
        if self.rows_each > 1:
            X, keywords["groups"] = X + 0.5 * rng.normal(size=X.shape), patient
        if self.is_adjusted:
            keywords["unpenalized"] = [0]
        y = self._response(self.effect * X[:, 0], patient, rng)
        return Study(X, y, keywords | {"progress": False, "seed": seed})

    def _response(
        self, eta: np.ndarray, patient: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray | fl.Surv:
        """A patient's rows share a class or a survival time, or the level of their numbers."""
        count, is_repeated = patient[-1] + 1, self.rows_each > 1
        match self.outcome:
            case "logistic":
                return rng.random(count)[patient] < expit(eta)
            case "rare":
                return rng.permutation(count)[patient] < count / 10
            case "linear":
                return eta + rng.normal(size=count)[patient] + 0.5 * rng.normal(size=len(eta))
            case "count":
                level = 0.5 * is_repeated * rng.normal(size=count)[patient]
                return rng.poisson(3 * np.exp(eta + level))
            case "overdispersed":
                return rng.poisson(5 * np.exp(eta) * rng.exponential(size=count)[patient])
            case "cox":
                event = rng.exponential(size=count)[patient] * np.exp(-eta)
                censoring = rng.exponential(1 / _CENSORING, count)[patient]
                return fl.Surv(np.minimum(event, censoring), event <= censoring)


NOISE = {
    "Logistic, wide": Design("logistic", WIDE),
    "Logistic, tall": Design("logistic", TALL),
    "Linear, wide": Design("linear", WIDE, "gaussian"),
    "Linear, tall": Design("linear", TALL, "gaussian"),
    "Counts, wide": Design("count", WIDE, "poisson"),
    "Counts, tall": Design("count", TALL, "poisson"),
    "Cox, wide": Design("cox", WIDE),
    "Cox, tall": Design("cox", TALL),
    "Rare class, wide": Design("rare", WIDE),
    "Rare class, tall": Design("rare", TALL),
    "Rare class, balanced, tall": Design("rare", TALL, weights="balanced"),
    "Overdispersed, Poisson, wide": Design("overdispersed", WIDE, "poisson"),
    "Overdispersed, Poisson, tall": Design("overdispersed", TALL, "poisson"),
    "Overdispersed, negative binomial, wide": Design("overdispersed", WIDE, "negative_binomial"),
    "Patients, logistic, wide": Design("logistic", WIDE, rows_each=3),
    "Patients, linear, wide": Design("linear", WIDE, "gaussian", rows_each=3),
    "Patients, counts, tall": Design("count", TALL, "poisson", rows_each=3),
    "Patients, Cox, tall": Design("cox", TALL, rows_each=3),
    "Beside a true covariate, logistic, wide": Design("logistic", WIDE, effect=1, is_adjusted=True),
}
HAZARD_RATIO = Design("cox", (200, 20), effect=np.log(1.65))
ODDS_RATIO = Design("logistic", (120, 40), effect=1.5)
