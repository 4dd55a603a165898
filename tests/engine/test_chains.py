"""Newton's method over the rows, which wide chains take, reaches the optimum alone."""

import convex
import jax
import numpy as np
import pytest
from problems import N, Y, rounds
from scipy.ndimage import gaussian_filter1d

import fusedlogit as fl
from fusedlogit._engine import strategy
from fusedlogit._penalties.separable import AbsoluteTerm
from fusedlogit._penalties.smooth import ChainTerm
from fusedlogit._penalties.summed import Terms
from fusedlogit._solvers.chain import Chain, Minimum

P = 6 * N + 2
CHAINS = np.arange(P) // 50
PROBES = gaussian_filter1d(np.random.default_rng(0).normal(size=(N, P)), 3) * 3


@pytest.fixture
def methods(monkeypatch):
    return rounds(monkeypatch, lambda plan, *_: type(plan.solver).__name__)


@pytest.mark.slow("cox-penalty2")
@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        ("logistic", fl.L1(0.02) + fl.Fused(0.03, CHAINS)),
        ("gaussian", fl.Fused(0.05, CHAINS) + fl.L2(0.1) + fl.Bounds(-0.02, 0.05)),
        ("cox", fl.L1(0.03) + fl.Smooth(5.0, CHAINS) + fl.Bounds(-0.03, np.inf)),
        ("multinomial", fl.L1(0.02, np.linspace(0, 2, P)) + fl.Smooth(2.0, CHAINS)),
    ],
)
def test_a_wide_chain_reaches_the_optimum(methods, loss, penalty):
    model = convex.checked_fit(PROBES, Y[loss], penalty, loss=loss, unpenalized=[70])
    assert set(methods) == {"RowNewton"}
    assert 5 < model.n_selected


@pytest.mark.slow
def test_it_takes_over_a_grid_whose_first_order_steps_multiply(methods, monkeypatch):
    monkeypatch.setattr(strategy, "_FEW_ROWS", 0)
    monkeypatch.setattr(strategy, "_STEPS_PER_ROW", 1)
    y, penalty = Y["logistic"], fl.L1(fl.Grid([0.1, 0.01, 0.001])) + fl.Fused(0.003, CHAINS)
    path = fl.path(PROBES, y, penalty)
    assert methods == ["ProximalGradient", "RowNewton"]
    assert path.objective[-1] == pytest.approx(
        fl.fit(PROBES, y, path[-1].penalty, solver=fl.ProximalGradient()).objective, abs=1e-6
    )


def test_the_smoothed_lasso_on_a_chain_meets_its_optimality_conditions():
    """Stiff links and little else, where deciding every slot freely would cycle."""
    rng, links = np.random.default_rng(0), 1.0 * (np.arange(300) % 100 < 99)

    @jax.jit
    def solved(smooth, own, gradient):
        lasso = AbsoluteTerm(np.array(1.0), np.ones((1, 300)))
        terms = Terms([lasso, ChainTerm(smooth, links, 0 * links)])
        zeros = 0 * gradient
        chain = Chain.of(terms, own + zeros[0])
        theta = chain.minimum(zeros, gradient, Minimum(zeros, None)).theta
        return theta, terms.add_gradient(gradient + own * theta, theta)

    with jax.enable_x64(True):
        for _ in range(100):
            gradient = gaussian_filter1d(rng.normal(size=(1, 300)), rng.choice([0.1, 1, 5, 20]))
            gradient *= rng.uniform(0.5, 3) / gradient.std()
            found = solved(10 ** rng.uniform(-1, 3), 10 ** rng.uniform(-4, -1), gradient)
            theta, slope = map(np.asarray, found)
            assert (np.abs(slope + np.sign(theta)) - (theta == 0)).max() < 1e-6
