"""The documented objective written again in CVXPY, as an independent judge of fits and proxes."""

import warnings

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality
from scipy import sparse

import fusedlogit as fl


def _given(values, default):
    return default if values is None else np.asarray(values, float)


def _neighbours(term, on):
    """The matrix of differences, and the weight of each row."""
    identity, order = np.eye(len(on)), getattr(term, "order", 1)
    if getattr(term, "matrix", None) is not None:
        D = term.matrix @ identity
    elif term.edges is not None:
        D = identity[term.edges[:, 0]] - identity[term.edges[:, 1]]
    else:
        chains = np.zeros(len(on)) if term.chains is None else np.asarray(term.chains)
        runs = np.split(identity, np.flatnonzero(chains[1:] != chains[:-1]) + 1)
        D = np.vstack([np.diff(run, order, axis=0) for run in runs])
    weights = _given(term.weights, 1.0) * ~D[:, ~on].any(axis=1)
    if getattr(term, "ends", "free") == "zero":
        cuts = np.flatnonzero((chains[1:] != chains[:-1]) | (on[1:] != on[:-1])) + 1
        for run in np.split(identity * on, cuts):
            rows = np.diff(np.pad(run, ((order, order), (0, 0))), order, axis=0)
            rows = np.delete(rows, np.arange(order, len(run)), axis=0)
            D, weights = np.vstack([D, rows]), np.append(weights, np.ones(len(rows)))
    return sparse.csr_array(D), weights[:, None]


def _latent(term, B, on):
    """A copy of each feature for each of its sets, minimised over."""
    sets = [[j for j in members if on[j]] for members in term.sets.values()]
    sets += [[j] for j in np.setdiff1d(np.flatnonzero(on), np.concatenate(sets))]
    weights = np.sqrt([len(members) * B.shape[1] for members in sets])
    weights[: len(term.sets)] = _given(term.weights, weights[: len(term.sets)])
    value, total = 0, 0
    for members, weight in zip(sets, weights, strict=True):
        if members and weight < np.inf:
            part = cp.Variable((len(members), B.shape[1]))
            value += weight * cp.norm(part, "fro")
            total += sparse.eye_array(len(on), format="csc")[:, members] @ part
    return value, [total[np.flatnonzero(on)] == B[np.flatnonzero(on)]]


def _norms(B, groups, weights, on):
    labels = np.arange(len(on)) if groups is None else np.asarray(groups)
    total = 0
    for position, label in enumerate(np.unique(labels)):
        if len(rows := np.flatnonzero((labels == label) & on)):
            weight = np.sqrt(len(rows) * B.shape[1]) if weights is None else weights[position]
            total += weight * cp.norm(B[rows], "fro")
    return total


def _unit_value(term, B, on):
    kind = type(term).__name__
    if kind == "Group":
        return _norms(B, term.groups, term.weights, on)
    if kind in ("Smooth", "Fused", "GeneralizedLasso"):
        D, v = _neighbours(term, on)
        return cp.sum(cp.multiply(v, (D @ B) ** 2 / 2 if kind == "Smooth" else cp.abs(D @ B)))
    v = _given(getattr(term, "weights", None), np.ones(len(on))).reshape(len(on), -1) * on[:, None]
    ratio = {"L1": 1, "OwnLasso": 1, "L2": 0}.get(kind, getattr(term, "l1_ratio", None))
    value = ratio * cp.sum(cp.multiply(v, cp.abs(B))) if ratio else 0
    if kind == "SparseGroup":
        return value + (1 - ratio) * _norms(B, term.groups, term.group_weights, on)
    return value + ((1 - ratio) * cp.sum(cp.multiply(v, B**2)) / 2 if ratio < 1 else 0)


def penalty_value(penalty, B, scale, on):
    value, constraints = 0, []
    for term in () if penalty is None else getattr(penalty, "terms", (penalty,)):
        if isinstance(term, fl.Bounds):
            for sign, side in ((1, term.lower), (-1, term.upper)):
                side = np.broadcast_to(side, len(on))
                if len(rows := np.flatnonzero(np.isfinite(side) & on)):
                    constraints.append(sign * (B[rows] - side[rows, None]) >= 0)
        elif isinstance(term, fl.OverlappingGroup):
            norm, parts_add_up = _latent(term, cp.multiply(scale[:, None], B), on)
            value, constraints = value + float(term.strength) * norm, constraints + parts_add_up
        else:
            value += float(term.strength) * _unit_value(term, cp.multiply(scale[:, None], B), on)
    return value, constraints


def row_losses(loss, eta, y, weights):
    if loss == "multinomial":
        one_hot = np.eye(eta.shape[1])[y]
        return cp.log_sum_exp(eta, axis=1) - cp.sum(cp.multiply(one_hot, eta), axis=1)
    eta = eta[:, 0]
    if loss == "cox":
        times, tie = np.unique(y.time, return_inverse=True)
        risk = [cp.log_sum_exp((eta + np.log(weights))[y.time >= time]) for time in times]
        return cp.multiply(y.event * 1.0, cp.hstack(risk)[tie] - eta)
    if loss == "gamma":
        return cp.exp(np.log(y) - eta) + eta
    if loss in ("gaussian", "huber"):
        return (cp.square if loss == "gaussian" else cp.huber)(y - eta) / 2
    return {"logistic": cp.logistic, "poisson": cp.exp}[loss](eta) - cp.multiply(y, eta)


def solved(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(
            cp.CLARABEL, canon_backend="SCIPY", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
        )
    return objective.value


def prox(penalty, v, step=1.0):
    rows = v.reshape(len(v), -1)
    B = cp.Variable(rows.shape)
    value, constraints = penalty_value(penalty, B, np.ones(len(v)), np.ones(len(v), bool))
    solved(cp.sum_squares(B - rows) / 2 + step * value, constraints)
    return B.value.reshape(v.shape)


class Optimum:
    """The solution of the problem that `fit` is given with these arguments."""

    def __init__(
        self, X, y, penalty, *, loss="logistic", weights=None, offset=None, unpenalized=(),
        intercept=True, standardize=True,
    ):  # fmt: skip
        n, p = X.shape
        weights, classes = _given(weights, np.ones(n)), y.max() + 1 if loss == "multinomial" else 1
        spread = np.sqrt(np.average((X - np.average(X, 0, weights)) ** 2, 0, weights))
        scale = np.where(standardize & (spread > 1e-12), spread, 1)
        self._coef, self._level = cp.Variable((p, classes)), cp.Variable((1, classes))
        eta = X @ self._coef + _given(offset, np.zeros(n)).reshape(n, -1)
        has_level = intercept and loss != "cox"
        eta = eta + np.ones((n, 1)) @ self._level if has_level else eta
        on = ~np.isin(np.arange(p), unpenalized)
        self._penalty, self._constraints = penalty_value(penalty, self._coef, scale, on)
        self._objective = (
            weights / weights.sum() @ row_losses(loss, eta, y, weights) + self._penalty
        )
        self.objective = solved(self._objective, self._constraints)
        self.coef = self._coef.value if classes > 1 else self._coef.value[:, 0]
        self.intercept = self._level.value[0].squeeze() if has_level else 0.0

    def check(self, model, tol=1e-9):
        """The model is feasible, reports its true objective, and is no worse than this optimum."""
        coef = np.reshape(np.asarray(model.coef, float), self._coef.shape)
        bounds = [each for each in self._constraints if not isinstance(each, Equality)]
        if len(bounds) < len(self._constraints):  # the best latent parts for these coefficients
            solved(self._penalty, [*self._constraints, self._coef == coef])
        self._coef.value = coef
        self._level.value = np.reshape(np.asarray(model.intercept, float), self._level.shape)
        reached, slack = self._objective.value, tol * max(1, abs(self.objective))
        assert model.converged
        assert all(np.all(constraint.violation() == 0) for constraint in bounds)
        assert abs(model.objective - reached) <= slack, (model.objective, reached)
        assert reached <= self.objective + slack, (reached, self.objective)


def checked_fit(X, y, penalty, **options):
    """`fl.fit`, held against the convex solver."""
    model = fl.fit(X, y, penalty, **options)
    compares = any(kind in repr(penalty) for kind in ("Smooth", "Fused", "Generalized"))
    options.setdefault("standardize", not compares)
    options = {key: value for key, value in options.items() if key not in ("solver", "init")}
    Optimum(X, y, penalty, **options).check(model)
    return model
