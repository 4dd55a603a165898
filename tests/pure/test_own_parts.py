"""A user's own loss and penalty go through every call, and `tune` returns what it found."""

import awkward
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from convex import Optimum
from numpy.testing import assert_allclose
from problems import FEATURE_WEIGHTS, FOLDS, WEIGHTS, WIDE, Huber, OwnLasso, X, Y

import fusedlogit as fl

y = Y["gaussian"]


class Probit(fl.Loss):
    def __call__(self, eta, y, weights=None):
        return -jnp.average(jax.scipy.stats.norm.logcdf((2 * y - 1) * eta), weights=weights)


class Ball(fl.Penalty):
    """A constraint, with no strength, that does not separate over features."""

    radius: float

    def __call__(self, coef):
        return jnp.where(jnp.linalg.norm(coef) <= self.radius * (1 + 1e-6), 0.0, jnp.inf)

    def prox(self, v, step):
        return v * self.radius / jnp.maximum(jnp.linalg.norm(v), self.radius)


def test_a_probit_loss_takes_labels():
    model = fl.fit(X, np.where(Y["logistic"], "yes", "no"), loss=Probit())
    expected = sm.Probit(Y["logistic"], sm.add_constant(X)).fit(disp=0)
    assert_allclose(np.r_[model.intercept, model.coef], expected.params, atol=1e-6)
    assert model.log_likelihood == pytest.approx(expected.llf)


def test_solve_and_a_wide_path_with_an_automatic_grid():
    with jax.enable_x64(True):
        fit = fl.solve(X, y, OwnLasso(0.05), loss=Huber(), solver=fl.ProximalNewton())
        Optimum(X, y, OwnLasso(0.05), loss="huber", standardize=False).check(fit)
    path = fl.path(WIDE, y, OwnLasso(fl.Grid(4, 0.3)), loss=Huber(), unpenalized=[2])
    assert path.n_selected[0] == 1 < path.n_selected[1]
    Optimum(WIDE, y, path[3].penalty, loss="huber", unpenalized=[2]).check(path[3], 1e-6)


def test_cross_validation_and_tuning():
    same = {"loss": Huber(), "folds": FOLDS, "weights": WEIGHTS}
    cv = fl.cross_validate(X, y, OwnLasso(fl.Grid(40, 0.01)), **same)
    train = FOLDS != 2
    alone = Optimum(X[train], y[train], cv.path[20].penalty, loss="huber", weights=WEIGHTS[train])
    size = np.abs(y - X @ alone.coef - alone.intercept)
    deviance = np.average(np.where(size < 1, size**2, 2 * size - 1), weights=WEIGHTS * ~train)
    assert cv.fold_scores[2, 20] == pytest.approx(deviance, abs=1e-4)

    tuned = fl.tune(X, y, OwnLasso(2 * float(cv.best().penalty.strength)), **same)
    assert tuned.history["loss"].min() == pytest.approx(cv.mean.min(), rel=2e-3)
    Optimum(X, y, tuned.penalty, loss="huber", weights=WEIGHTS).check(tuned.best())


def test_a_constraint_without_a_strength():
    model = fl.fit(X, y, Ball(0.5), loss="gaussian", standardize=False)
    pull = X.T @ (y - model.predict(X))
    assert_allclose(model.coef, 0.5 * pull / np.linalg.norm(pull), atol=1e-7)


def test_the_tuned_model_is_fitted_with_the_tuned_weights():
    tuned = fl.tune(X, Y["logistic"], fl.L1(0.03, FEATURE_WEIGHTS), folds=FOLDS, steps=6)
    assert np.abs(np.log(tuned.penalty.weights / FEATURE_WEIGHTS)).max() > 0.3
    Optimum(X, Y["logistic"], tuned.penalty).check(tuned.best())
    cv = fl.cross_validate(X, Y["logistic"], tuned.penalty, folds=FOLDS)
    assert tuned.history["loss"].min() == pytest.approx(cv.mean, abs=1e-4)
    assert cv.mean < tuned.history["loss"][0]


def test_a_subclass_of_a_loss_takes_its_own_fields_by_position():
    class Focal(fl.Multinomial):
        focus: float

    assert Focal(2.0).focus == 2.0 and Focal(2.0, n_classes=3).n_classes == 3


class BoundedHuber(Huber):
    @property
    def curvature_bound(self):
        return 1.0


@pytest.mark.parametrize(
    ("loss", "seed"), [(Huber(), 542), (BoundedHuber(), 22)], ids=["unconfirmed", "stalled"]
)
@pytest.mark.slow
def test_a_loss_whose_curvature_jumps_reaches_the_optimum(loss, seed, monkeypatch):
    options = awkward.Problem.options
    monkeypatch.setattr(awkward.Problem, "options", lambda posed: options(posed) | {"loss": loss})
    counts, note = awkward.judge(("huber", "l1", "fold"), seed)
    assert (counts["points"], note) == (3, None)


@pytest.mark.parametrize("call", [fl.fit, fl.solve])
def test_a_fit_does_not_silently_ignore_an_override_of_cox(call):
    class Doubled(fl.Cox):
        def __call__(self, eta, y, weights=None):
            return 2 * super().__call__(eta, y, weights)

    with pytest.raises(fl.InputError, match="Doubled overrides"):
        call(X, Y["cox"], fl.L1(0.05), loss=Doubled())


@pytest.mark.parametrize("method", ["__call__", "prox"])
@pytest.mark.parametrize("call", [fl.fit, fl.solve])
def test_an_override_of_a_built_in_penalty_is_not_ignored(call, method):
    doubled = type("Doubled", (fl.L1,), {method: lambda self, v, *step: 2 * v})
    with pytest.raises(fl.InputError, match="Doubled overrides"):
        call(np.eye(4), np.arange(4) % 2, doubled(0.1) + fl.L2(0.1))
