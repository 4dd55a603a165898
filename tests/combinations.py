"""The losses, penalties and solvers that the tests of JAX's transformations run over.

Each appears at least once. A new one joins those tests by being listed here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import problems
from problems import CHAINS, EDGES, GROUPS, Huber, N, OwnLasso, P

import fusedlogit as fl


class Combination(NamedTuple):
    loss: fl.Loss
    response: str
    penalty: Callable[[Any, Any], fl.Penalty]  # from a strength and a weight per feature
    solver: Any
    features: int = P

    def inputs(self):
        """Everything that a fit can be differentiated in."""
        y = problems.Y[self.response]
        y = np.eye(3)[y] if self.response == "multinomial" else y
        return {
            "strength": np.float64(0.03),
            "feature_weights": np.resize(problems.FEATURE_WEIGHTS, self.features),
            "X": problems.WIDE[:, : self.features],
            "weights": problems.WEIGHTS,
            "offset": np.outer(problems.OFFSET, [1, -1, 0]) if np.ndim(y) == 2 else problems.OFFSET,
        } | ({} if self.response in ("cox", "ordinal") else {"y": y})

    def solve(self, inputs):
        cox = problems.Y["cox"]
        fixed = problems.Y | {"cox": fl.Surv(cox.time, cox.event, strata=np.arange(N) % 2)}
        y = inputs.get("y", fixed[self.response])
        penalty = self.penalty(inputs["strength"], inputs["feature_weights"])
        return fl.solve(
            inputs["X"], y, penalty,
            loss=self.loss, weights=inputs["weights"], offset=inputs["offset"], solver=self.solver,
        )  # fmt: skip

    def summary(self, inputs):
        """One number that depends on every float that `solve` returns, and the fit."""
        fit = self.solve(inputs)
        numbers = jnp.concatenate([fit.coef.ravel(), fit.intercept.ravel()])
        probe = np.cos(np.arange(len(numbers))).astype(numbers.dtype)
        return probe @ jnp.sin(numbers) + fit.loss + fit.objective / 2, fit


COMBINATIONS = {
    "logistic-l1-ProximalNewton": Combination(
        fl.Logistic(), "logistic", fl.L1, fl.ProximalNewton()
    ),
    "logistic-l2+smooth-Newton-wide": Combination(
        fl.Logistic(), "logistic", lambda s, v: fl.L2(s, v) + fl.Smooth(9 * s), fl.Newton(), 80
    ),
    "logistic-fused+l1-ProximalGradient": Combination(
        fl.Logistic(),
        "logistic",
        lambda s, v: fl.Fused(s, CHAINS, weights=v[1:]) + fl.L1(s / 2),
        fl.ProximalGradient(),
    ),
    "multinomial-sparse_group-default": Combination(
        fl.Multinomial(), "multinomial", lambda s, v: fl.SparseGroup(s, 0.4, weights=v), None
    ),
    "gaussian-elastic_net+bounds-MM": Combination(
        fl.Gaussian(),
        "gaussian",
        lambda s, v: fl.ElasticNet(4 * s, 0.7, v) + fl.Bounds(-0.3 * v, 0.8),
        fl.MM(),
    ),
    "poisson-group-ProximalNewton": Combination(
        fl.Poisson(), "poisson", lambda s, v: fl.Group(9 * s, GROUPS, v[:4]), fl.ProximalNewton()
    ),
    "cox-l1+graph-ProximalGradient": Combination(
        fl.Cox("efron"),
        "cox",
        lambda s, v: fl.L1(2 * s) + fl.Smooth(s, edges=EDGES, weights=v[:5]),
        fl.ProximalGradient(),
    ),
    "l2e-l2-MM": Combination(fl.L2E(0.9), "l2e", fl.L2, fl.MM()),
    "l2e_estimated-l1-default": Combination(fl.L2E("estimate"), "l2e", fl.L1, None),
    "ordinal-l1-default": Combination(fl.Ordinal(), "ordinal", fl.L1, None),
    "negative_binomial-l1-default": Combination(
        fl.NegativeBinomial(), "negative_binomial", fl.L1, None
    ),
    "gamma-l1-default": Combination(fl.Gamma(), "gamma", fl.L1, None),
    "huber-l2-default": Combination(fl.Huber(1.5), "huber", fl.L2, None),
    "several-group-default": Combination(
        fl.Gaussian(), "several", lambda s, v: fl.Group(3 * s, weights=v), None
    ),
    "multinomial_l2e-elastic_net-default": Combination(
        fl.L2E(0.95), "multinomial", lambda s, v: fl.ElasticNet(s, 0.5, v), None
    ),
    "logistic-graph+l1-default": Combination(
        fl.Logistic(),
        "logistic",
        lambda s, v: fl.Fused(s / 4, edges=EDGES, weights=v[:5]) + fl.L1(s / 2),
        None,
    ),
    "gaussian-sets-default": Combination(
        fl.Gaussian(),
        "gaussian",
        lambda s, v: fl.OverlappingGroup(9 * s, {0: [0, 1, 2], 1: [2, 3, 5], 2: [5, 6]}, v[:3]),
        None,
    ),
    "gaussian-mcp-default": Combination(
        fl.Gaussian(), "gaussian", lambda s, v: fl.MCP(3 * s, 12.0, v), None
    ),
    "own-own+l2-default": Combination(
        Huber(), "gaussian", lambda s, v: OwnLasso(3 * s) + fl.L2(s, v), None
    ),
}
