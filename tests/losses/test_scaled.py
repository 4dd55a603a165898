"""The gamma and Huber losses, against statsmodels and a convex solver."""

import json

import cvxpy as cp
import jax
import numpy as np
import pandas as pd
import problems
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from problems import FOLDS, OFFSET, WEIGHTS, WIDE, N, X, Y

import fusedlogit as fl
from fusedlogit import assess, metrics
from fusedlogit._cli import main

DESIGN, GAMMA = sm.add_constant(X), sm.families.Gamma(sm.families.links.Log())
LASSO = fl.L1(fl.Grid(6, 0.05))


def test_gamma_matches_statsmodels():
    y = Y["gamma"]
    expected = sm.GLM(y, DESIGN, GAMMA, OFFSET, var_weights=WEIGHTS).fit(tol=1e-14)
    model = fl.fit(X, y, loss="gamma", weights=WEIGHTS, offset=OFFSET)
    assert_allclose([model.intercept, *model.coef], expected.params, atol=1e-7)
    assert_allclose(model.predict(X, offset=OFFSET), expected.mu, rtol=1e-6)
    eta = model.decision_function(X, offset=OFFSET)
    deviance = metrics.deviance(y, eta, WEIGHTS, loss="gamma")
    assert deviance * WEIGHTS.sum() == pytest.approx(expected.deviance)

    plain = sm.GLM(y, DESIGN, GAMMA).fit(tol=1e-14, use_t=True)
    found, model = assess.infer(X, y, loss="gamma"), fl.fit(X, y, loss="gamma")
    assert_allclose([found.se, found.p_value], [plain.bse[1:], plain.pvalues[1:]], rtol=1e-5)
    assert_allclose(model.residuals(X, y), plain.resid_deviance, atol=1e-6)
    exact = GAMMA.loglike(y, plain.mu, scale=plain.deviance / N)
    stirlings_error = plain.deviance / 12
    assert model.log_likelihood == pytest.approx(exact + stirlings_error, abs=0.01)
    assert "mean ratio" in str(found)


def by_cvxpy(features, y, strength, delta):
    coef, level = cp.Variable(features.shape[1]), cp.Variable()
    loss = cp.sum(cp.huber(y - features @ coef - level, delta)) / (2 * N)
    return cp.Problem(cp.Minimize(loss + strength * cp.norm1(coef))).solve(cp.CLARABEL)


@pytest.mark.parametrize("features", [X, WIDE], ids=["tall", "wide"])
@pytest.mark.parametrize(("scale", "delta"), [(0.01, 1), (1, 1), (1, 0.2), (100, 1), (1e4, 1e4)])
@pytest.mark.slow("100-1-wide")
def test_huber_reaches_the_convex_solvers_optimum(features, scale, delta):
    y, same = scale * (50 + Y["huber"]), {"loss": fl.Huber(delta), "standardize": False}
    path = fl.path(features, y, LASSO, **same)
    assert path.n_selected[0] == 0 < path.n_selected[1]
    for model in (path[2], path[5], fl.fit(features, y, path[5].penalty, **same)):
        best = by_cvxpy(features, y / scale, model.penalty.strength / scale, delta / scale)
        assert model.objective == pytest.approx(best * scale**2, rel=2e-6, abs=1e-9)


def test_hubers_intervals_with_a_large_delta_are_the_linear_models():
    y = Y["huber"]
    found, linear = (assess.infer(X, y, loss=loss) for loss in (fl.Huber(1e3), "gaussian"))
    assert_allclose([found.low, found.high], [linear.low, linear.high], rtol=1e-8)
    robust = assess.infer(X, y, loss="huber")
    assert_allclose(robust.estimate, fl.fit(X, y, loss="huber").coef, atol=1e-6)
    assert (robust.se < linear.se).all()  # the noise has heavy tails


@pytest.mark.parametrize("name", ["gamma", "huber"])
def test_every_call_takes_them(name, tmp_path, capsys):
    y, file = Y[name], tmp_path / "cv.npz"
    cv = fl.cross_validate(X, y, LASSO, loss=name, folds=FOLDS, offset=OFFSET)
    empty = fl.cross_validate(X, y, fl.L1(fl.Grid([9, 8])), loss=name, folds=FOLDS, offset=OFFSET)
    assert cv.baseline.mean == pytest.approx(empty.mean[0], rel=1e-4) and cv.gain.estimate > 0
    cv.save(file)
    assert str(fl.load(file)) == str(cv) and cv.plot().lines
    assert {"x0", "x1"} <= set(fl.select(X, y, LASSO, loss=name).best().selected)
    assert np.isfinite(fl.cross_validate(X, y, LASSO, loss=name, folds=3, metric="cvl").mean).all()

    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(file := tmp_path / "t.csv", index=False)
    flags = ["--loss", name, "--l1", "0.05", "--json", *["--delta", "2"] * (name == "huber")]
    assert main(["fit", str(file), "--response", "y", *flags]) == 0
    expected = fl.fit(X, y, fl.L1(0.05), loss=fl.Huber(2) if name == "huber" else name)
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(expected.objective)


def test_a_users_own_huber_still_saves_and_loads(tmp_path):
    model = fl.fit(X, Y["huber"], fl.L1(0.1), loss=problems.Huber())
    model.save(tmp_path / "own.npz")
    assert type(fl.load(tmp_path / "own.npz", [problems.Huber]).loss) is problems.Huber
    assert_allclose(model.coef, fl.fit(X, Y["huber"], fl.L1(0.1), loss="huber").coef, atol=1e-6)


def test_bad_input_is_named():
    with_zero = np.r_[Y["gamma"][:-1], 0]
    with pytest.raises(fl.InputError, match="0 in row 59.*above zero"):
        fl.fit(X, with_zero, loss="gamma")
    assert fl.fit(X, with_zero, loss="gamma", weights=1.0 * (with_zero > 0)).converged
    status = jax.jit(lambda y: fl.solve(X, y, loss=fl.Gamma()).status)(with_zero)
    assert status == fl.Status.INVALID_RESPONSE
    with pytest.raises(fl.InputError, match="one response"):
        fl.fit(X, Y["several"], loss="huber")
    for delta in (0, -1, np.inf, "a", [1, 2], fl.Grid([1, 2])):
        with pytest.raises(fl.InputError, match="one number above zero"):
            fl.Huber(delta)
