"""Seeded problems that are hard on a stopping rule, with CVXPY as the referee.

`make sweep` runs them all and prints the counts; test_awkward.py runs a few.
"""

import argparse
import itertools
import multiprocessing
import sys
import warnings
from collections import Counter
from typing import NamedTuple

import convex
import cvxpy as cp
import numpy as np

import fusedlogit as fl
from fusedlogit._engine.sweep import sweep as sweep_grid
from fusedlogit._workflows.request import checked_call
from fusedlogit._workflows.setting_up import set_up

LOSSES = ("logistic", "gaussian", "poisson", "multinomial", "cox", "gamma", "huber")
PENALTIES = {
    "l1": lambda s, p: fl.L1(s),
    "l2": lambda s, p: fl.L2(s),
    "bounded net": lambda s, p: fl.ElasticNet(s, 0.8) + fl.Bounds(np.resize([0, -np.inf], p)),
    "sparse group": lambda s, p: fl.SparseGroup(s, 0.3, groups=np.arange(p) // 4),
    "fused": lambda s, p: fl.L1(s) + fl.Fused(0.02, np.arange(p) // 6),
    "smooth": lambda s, p: fl.L1(s) + fl.Smooth(0.3),
}
CALLS = ("fit", "path", "fold")
TROUBLES = ("powers", "collinear", "scales", "outlier", "lopsided")
# The problems of a family share their programs. Half of all the triples cover every pair.
FAMILIES = [
    (loss, kind, call)
    for (i, loss), (j, kind), (k, call) in itertools.product(
        *map(enumerate, (LOSSES, PENALTIES, CALLS))
    )
    if (i + j + k) % 2 == 0
]
POINTS = 30


class Problem(NamedTuple):
    X: np.ndarray
    y: object
    loss: str
    weights: np.ndarray
    unpenalized: list
    standardize: bool
    troubles: list

    def options(self):
        return {k: getattr(self, k) for k in ("loss", "weights", "unpenalized", "standardize")}


def problem(loss, seed, shape=(90, 14), troubles=None):
    rng, (n, p) = np.random.default_rng(seed), shape
    troubles = troubles or sorted(map(str, rng.choice(TROUBLES, rng.integers(1, 3), replace=False)))
    X, unpenalized, is_lopsided = rng.normal(size=shape), [], "lopsided" in troubles
    signal = X[:, 3:9] @ rng.normal(size=(6, 3)) / 2
    if "collinear" in troubles:
        for column in (4, 9):  # the difference between two near copies tells of the response
            X[:, column] = X[:, column + 1] + 10 ** rng.uniform(-6, -1) * X[:, column]
    if "outlier" in troubles:
        X[rng.integers(n), 3:] *= 10 ** rng.uniform(1, 4)
    if "scales" in troubles:
        X *= 10 ** rng.uniform(-6, 6, p)
    if "powers" in troubles:
        year, unpenalized = rng.integers(2010, 2021, n) * 1.0, [0, 1, 2]
        X[:, :3] = np.c_[year, year**2, year**3]
        signal += ((year[:, None] - 2015) / 5) ** 3

    eta = signal[:, 0]
    if loss == "gaussian":
        y = (eta + rng.normal(size=n)) * (10 ** rng.uniform(-4, 6) if is_lopsided else 1)
    elif loss == "huber":
        y = (eta + rng.standard_t(2, n)) * (10 ** rng.uniform(-2, 3) if is_lopsided else 1)
    elif loss == "gamma":
        y = rng.gamma(3, np.exp(eta / 2)) * (10 ** rng.uniform(-4, 6) if is_lopsided else 1)
    elif loss == "poisson":
        y = rng.poisson(np.exp(eta / 2) * (10 ** rng.uniform(2, 7) if is_lopsided else 1)) * 1.0
    elif loss == "cox":
        event = rng.permutation(n) < (7 if is_lopsided else 0.6 * n)
        y = fl.Surv(np.ceil(3 * rng.exponential(np.exp(-eta)).clip(max=4)), event)
    else:
        rank = np.argsort(np.argsort(eta + rng.logistic(size=n)))
        y = (rank >= (5 if is_lopsided else n // 3)) * 1
        y += (loss == "multinomial") & (y > 0) & (signal[:, 1] + rng.logistic(size=n) > 0)
    weights = rng.uniform(0.5, 2, n) if rng.random() < 0.3 else np.ones(n)
    standardize = "scales" not in troubles and rng.random() < 0.5
    return Problem(X, y, loss, weights, unpenalized, bool(standardize), troubles)


class Referee:
    """Solves on well-scaled columns, and evaluates any fit with η in extended precision."""

    def __init__(self, problem, weights):
        used = weights > 0
        self.X, self.y = problem.X[used].astype(np.longdouble), problem.y[used]
        self.loss, self.weights = problem.loss, weights[used]
        self.on = ~np.isin(np.arange(self.X.shape[1]), problem.unpenalized)
        centred = self.X - np.average(self.X, 0, self.weights)
        self.spread = np.sqrt(np.average(centred**2, 0, self.weights)).astype(float)
        self.scale = self.spread if problem.standardize else np.ones_like(self.spread)
        self.columns = centred / self.spread
        for j in problem.unpenalized:  # Gram-Schmidt: only their span matters
            for i in [*range(j)] * 2:
                earlier = self.columns[:, i]
                self.columns[:, j] -= earlier * np.mean(earlier * self.columns[:, j])
            self.columns[:, j] /= np.sqrt(np.mean(self.columns[:, j] ** 2))
        self.classes = 3 if self.loss == "multinomial" else 1

    def _objective(self, penalty, eta, coef):
        value, constraints = convex.penalty_value(penalty, coef, self.scale, self.on)
        rows = convex.row_losses(self.loss, eta, self.y, self.weights)
        return self.weights / self.weights.sum() @ rows + value, constraints

    def value(self, penalty, coef, intercept):
        coef = np.reshape(coef, (-1, self.classes))
        eta = self.X @ coef + intercept
        eta -= eta.mean() * (self.loss == "cox")
        objective, constraints = self._objective(
            penalty, *map(cp.Constant, (eta.astype(float), coef))
        )
        return objective.value if all(c.value(0) for c in constraints) else np.inf

    def optimum(self, penalty):
        unit = np.std(self.y) if self.loss == "gaussian" else 1
        size = unit**2 * (np.mean(self.y) if self.loss == "poisson" else 1)
        scaled, level = (cp.Variable((rows, self.classes)) for rows in (len(self.on), 1))
        eta = self.columns.astype(float) @ scaled * unit
        if self.loss != "cox":
            start = np.log(np.mean(self.y)) if self.loss in ("poisson", "gamma") else 0
            eta += np.ones((len(self.X), 1)) @ level * unit + start
        coef = cp.multiply(unit / self.spread[:, None], scaled)
        objective, constraints = self._objective(penalty, eta, coef)
        try:
            convex.solved(objective / size, constraints)
        except cp.SolverError:
            return np.inf
        if scaled.value is None:
            return np.inf
        for term in getattr(penalty, "terms", ()):
            if isinstance(term, fl.Bounds):
                lowest = np.where(self.on, term.lower, -np.inf)[:, None]
                scaled.value = np.maximum(scaled.value, lowest)
        return objective.value


def fits(problem, kind, call, rng):
    """The rows' weights, every status, and `(penalty, coef, intercept, status)` at a few points."""
    X, y, options, p = problem.X, problem.y, problem.options(), problem.X.shape[1]
    if call == "fit":
        model = fl.fit(X, y, PENALTIES[kind](10 ** rng.uniform(-3, -0.5), p), **options)
        point = (model.penalty, model.coef, model.intercept, model.status)
        return problem.weights, [model.status], [point]
    penalty, judged = PENALTIES[kind](fl.Grid(POINTS), p), [*rng.choice(POINTS - 1, 2), POINTS - 1]
    if call == "path":
        path = fl.path(X, y, penalty, **options)
        models = [path[i] for i in judged]
        points = [(m.penalty, m.coef, m.intercept, m.status) for m in models]
        return problem.weights, path.status, points
    # `cross_validate` keeps no fold's coefficients, so this takes them from its sweep.
    weights = [problem.weights * (np.arange(len(X)) % 5 != fold) for fold in range(-1, 5)]
    job, fold, found = set_up(*checked_call(X, y, penalty, options), 6), rng.integers(1, 6), {}
    strengths = getattr(job.penalty, "terms", [job.penalty])[0].strength.values
    for batch in sweep_grid(job, len(weights), weights.__getitem__):
        for lane in np.flatnonzero(batch.fold == fold):
            coef, point = np.zeros((p, *batch.coef.shape[2:])), batch.point[lane]
            coef[batch.columns] = batch.coef[lane]
            own = PENALTIES[kind](strengths[point], p)
            found[point] = (own, coef, batch.intercept[lane], batch.status[lane])
    return weights[fold], [point[3] for point in found.values()], [found[i] for i in judged]


def judge(family, seed):
    """Counts of what became of one problem, and a line about it if that is worth a look."""
    (loss, kind, call), number = family, FAMILIES.index(family)
    is_wide = number % 4 == 0
    posed = problem(loss, [number, seed], (45, 60) if is_wide else (90, 14))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weights, status, points = fits(posed, kind, call, np.random.default_rng(seed))
        referee, promise, gaps = Referee(posed, weights), 1e-9 if call == "fit" else 1e-6, []
        for penalty, coef, intercept, own in points:
            if own == fl.Status.CONVERGED:
                reached = referee.value(penalty, coef, intercept)
                gaps.append((reached - referee.optimum(penalty)) / max(1, abs(reached)) / promise)
    kinds = {fl.Status(int(each)).name for each in status} - {"CONVERGED"}
    counts = Counter(
        problems=1,
        separated="SEPARATED" in kinds,
        unconverged=bool(kinds) and "SEPARATED" not in kinds,
        points=len(gaps),
        missed=sum(not gap <= 1 for gap in gaps),
        referee_behind=sum(gap < -1 for gap in gaps),
    )
    note = f"{family} {seed} {posed.X.shape} {posed.troubles} {kinds or ''} gap/promise {gaps}"
    return counts, note if counts["missed"] or counts["unconverged"] else None


def judge_family(family, seeds):
    results = [judge(family, seed) for seed in seeds]
    print("".join(f"{note}\n" for _, note in results if note), end="", flush=True)
    return sum((counts for counts, _ in results), Counter())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 46), help="first and past last")
    options = parser.parse_args()
    jobs = [(family, range(*options.seeds)) for family in reversed(FAMILIES)]  # the slowest first
    with multiprocessing.get_context("spawn").Pool() as pool:
        total = sum(pool.starmap(judge_family, jobs, chunksize=1), Counter())
    print({name: int(count) for name, count in total.items()})
    finite = total["problems"] - total["separated"]
    sys.exit(bool(total["missed"]) or total["unconverged"] >= finite / 100)
