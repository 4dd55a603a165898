"""Reference optima of the lasso family, at default settings and with each solver."""

import pytest
from references import CLASSES, NAMES, ORDERED, check, load

import fusedlogit as fl

WDBC = ["wdbc_lasso", "wdbc_lasso_weak", "wdbc_enet_unscaled", "wdbc_enet_weights_offset"]


@pytest.mark.parametrize("name", [n for n in NAMES if not n.startswith(ORDERED + CLASSES)])
def test_fit_reaches_the_optimum(shared, name):
    check(name)


@pytest.mark.parametrize(
    "name", [*WDBC, "wdbc_ridge", "leukemia_enet", "leukemia_lasso_l1_weights"]
)
@pytest.mark.parametrize("solver", [fl.ProximalNewton(), fl.ProximalGradient(), fl.MM()], ids=repr)
def test_each_solver_reaches_the_optimum(shared, name, solver):
    given = load(name).penalty
    check(name, fl.L1(given.l1, weights=given.l1_weights) + fl.L2(given.l2), solver)


@pytest.mark.parametrize("solver", [fl.Newton(), fl.MM()], ids=repr)
def test_least_squares_steps_reach_the_ridge_optimum(shared, solver):
    check("wdbc_ridge", solver=solver)
