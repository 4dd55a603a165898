"""The plan for a GPU, run on the CPU, against a convex solver and the reference fits."""

import jax
import numpy as np
import pytest
import references
from convex import Optimum
from numpy.testing import assert_allclose
from problems import CHAINS, FOLDS, GROUPS, WIDE, X, Y, quick_jit, rounds
from scipy.special import expit

import fusedlogit as fl
from fusedlogit._engine import strategy
from fusedlogit._xla import devices

GRID = fl.Grid([0.2, 0.1, 0.05])
CASES = {
    "lasso-sets": (WIDE, "logistic", fl.L1(GRID)),
    "tall": (X, "poisson", fl.ElasticNet(GRID)),
    "groups": (X, "multinomial", fl.SparseGroup(GRID, 0.5, GROUPS)),
    "smooth": (WIDE[:, :80], "logistic", fl.Smooth(GRID) + fl.L2(0.1)),
    "fused": (X, "gaussian", fl.L1(GRID) + fl.Fused(0.1, CHAINS)),
}


@pytest.fixture(autouse=True)
def accelerator(monkeypatch):
    monkeypatch.setattr(devices, "is_accelerator", lambda platform: True)
    monkeypatch.setattr(strategy, "_CACHED_ENTRIES", 10_000)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow("fused")
def test_all_lanes_are_one_batch_and_reach_the_optimum(name, monkeypatch):
    data, loss, penalty = CASES[name]
    seen = rounds(monkeypatch, lambda plan, data, *_: (plan, data.sets is not None))
    same = {"loss": loss, "standardize": False}
    cv = fl.cross_validate(data, Y[loss], penalty, folds=FOLDS, **same)
    assert all(plan.together and plan.depth == 3 and not plan.listed for plan, _ in seen)
    assert any(has_sets for _, has_sets in seen) == (name == "lasso-sets")
    Optimum(data, Y[loss], cv.path[2].penalty, **same).check(cv.path[2], 1e-6)
    alone = Optimum(data[FOLDS > 0], Y[loss][FOLDS > 0], cv.path[2].penalty, **same)
    gap = cv.predictions[2][FOLDS == 0] - data[FOLDS == 0] @ alone.coef - alone.intercept
    assert_allclose(gap, gap.mean() * (loss == "multinomial"), atol=0.01)  # its level is free


@pytest.mark.slow
def test_paths_by_vmap_on_working_sets():
    data, masks = np.tile(WIDE, 2)[:, :-1], (FOLDS != np.arange(3)[:, None]) * 1.0
    with jax.enable_x64(True):
        paths = jax.vmap(lambda w: fl.solve_path(data, Y["logistic"], fl.L1(GRID), weights=w))
        fits = quick_jit(paths)(masks)
    assert fits.converged.all()
    shares, coef = masks[:, None] / 40, np.asarray(fits.coef)
    eta = coef @ data.T + np.asarray(fits.intercept)[..., None]
    pull, strengths = (shares * (expit(eta) - Y["logistic"])) @ data, np.c_[list(GRID.values)]
    assert np.max(np.abs(pull + strengths * np.sign(coef)) - strengths * (coef == 0)) < 2e-5


def test_a_small_memory_makes_smaller_batches(monkeypatch):
    seen = rounds(monkeypatch, lambda plan, data, round_, *_: round_.reach.shape)
    monkeypatch.setattr(devices, "memory_of", lambda device: 2**15 + 2**10)
    cv = fl.cross_validate(X, Y["poisson"], fl.ElasticNet(GRID), loss="poisson", folds=FOLDS)
    assert set(seen) == {(2, 1)} and not cv.fold_status.any()


@pytest.mark.parametrize(
    "name", ["gbsg_cox_enet_ties", "msgl_sim_sgl_alpha100", "nki70_logistic_fused"]
)
@pytest.mark.slow("msgl_sim_sgl_alpha100")
def test_reference_optima(shared, name, monkeypatch):
    monkeypatch.setattr(strategy, "_CACHED_ENTRIES", 2**16)
    references.check(name)
