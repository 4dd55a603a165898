"""The cost of the held-out loss and its gradient in 7129 penalty weights, against the fit alone.

Target: at most twice.
"""

import jax
import jax.numpy as jnp

import fusedlogit as fl
from bench import cases
from bench.measure import timed
from bench.targets import Rows, main


def held_out_loss(log_weights, strength, X, y, train):
    fit = fl.solve(X, y, fl.L1(strength, weights=jnp.exp(log_weights)), weights=train)
    return fl.Logistic()(X @ fit.coef + fit.intercept, y, 1 - train)


def seconds(function, arguments) -> float:
    return timed(lambda: jax.block_until_ready(function(*arguments)))[0]


def measure(tiny: bool) -> Rows:
    jax.config.update("jax_enable_x64", True)
    case = cases.load("tiny_logistic" if tiny else "small")
    data = [jnp.asarray(array, float) for array in (case.X, case.y, case.folds > 1)]
    value, gradient = jax.jit(held_out_loss), jax.jit(jax.value_and_grad(held_out_loss))
    rows = []
    for strength in case.lambdas[[50] if tiny else [25, 50, 75]]:
        arguments = [jnp.zeros(case.X.shape[1]), strength, *data]
        fit, both = seconds(value, arguments), seconds(gradient, arguments)
        row = {"λ / λmax": strength / case.lambdas[0], "Fit (s)": fit}
        rows.append(row | {"Value and gradient (s)": both, "Ratio": both / fit})
    return rows


if __name__ == "__main__":
    main(measure)
